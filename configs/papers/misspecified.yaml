# Zhang and Chan's misspecified simulation: the margins are logistic, and there are no frailties.
seed: 3
replicates: 1000
generator: shared-logistic
design:
  clusters: 200
  size: [5, 6, 7]
  covariates:
    x: {normal: [0, 2]}
model:
  mean: {formula: y ~ x}
  association: {structure: exchangeable, link: frailty}
parameters:
  mean: [1, -1.2]
analyses:
  frailty: {method: frailty}
  frailty-ml: {method: frailty-ml}
