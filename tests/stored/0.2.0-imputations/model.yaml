cluster: patient
time: visit
imputation: imp
mean: {formula: outcome ~ treatment + visit, event: good}
association: {structure: exchangeable}
