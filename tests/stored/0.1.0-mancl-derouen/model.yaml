cluster: patient
time: visit
mean: {formula: outcome ~ treatment + baseline, event: good}
association: {formula: ~ lag(visit)}
tests: ["baseline = 1"]
inference: {covariance: mancl-derouen, df: clusters}
