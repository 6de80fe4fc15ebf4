# Counts: seizures in four two-week periods, in a trial of progabide.
#   orth fit configs/epilepsy.yaml sample_data/epilepsy.csv
cluster: patient
time: period

mean:
  formula: seizures ~ period + progabide + age
  family: poisson
  offset: log(baseline / 4)      # the baseline count covers eight weeks

association:
  structure: exchangeable

method: gee

tests:                           # each gets a Wald test and a score test
  - progabide = 0, age = 0
