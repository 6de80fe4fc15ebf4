cluster: patient
time: visit
mean: {formula: outcome ~ treatment + C(visit), event: good}
association: {structure: exchangeable}
inference: {small_sample: true}
contrasts: [{compare: visit, adjust: holm}]
