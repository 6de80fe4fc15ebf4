# Our own study: ALR against ORTH on clusters of 5 and 25 rows, under three true distributions.
seed: 4
replicates: 1000
design:
  clusters: 100
  size: [5, 25]
model:
  mean: {formula: y ~ 1}
  association: {structure: exchangeable}
parameters:
  mean: [-1.3862944]             # a risk of 0.2
  association: [1.5]             # a correlation of about 0.29
scenarios:
  beta-binomial: {generator: beta-binomial}
  morel-neerchal: {generator: morel-neerchal}
  madsen: {generator: madsen}
analyses:
  alr: {method: alr}
  moment: {lambda: moment}
  morel-neerchal: {lambda: morel-neerchal}
  two-parameter: {lambda: two-parameter}
