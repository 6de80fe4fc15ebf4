# Coverage in a cluster-randomized trial with few, unequal clusters.
seed: 5
replicates: 2000
design:
  clusters: 10
  size: [10, 20, 40]
  covariates:
    arm: {balanced: [0, 1], level: cluster}
    x: {normal: [0, 1]}
model:
  mean: {formula: y ~ arm + x}
  association: {structure: exchangeable}
parameters:
  mean: [-0.8, 0.5, 0.3]
  association: [0.4]
scenarios:
  10 clusters: {design.clusters: 10}
  20 clusters: {design.clusters: 20}
  40 clusters: {design.clusters: 40}
analyses:
  robust, normal: {inference: {covariance: robust}}
  robust, t: {inference: {covariance: robust, df: clusters}}
  kauermann-carroll, t: {inference: {covariance: kauermann-carroll, df: clusters}}
  fay-graubard, t: {inference: {covariance: fay-graubard, df: clusters}}
  mancl-derouen, t: {inference: {covariance: mancl-derouen, df: clusters}}
