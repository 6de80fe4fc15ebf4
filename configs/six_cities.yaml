# Wheeze in 537 children, each seen at ages 7 to 10.
#   orth fit configs/six_cities.yaml sample_data/six_cities.csv
cluster: child
time: age

mean:
  formula: wheeze ~ age + smoke  # smoke: the mother smoked when the study began

association:
  structure: exchangeable        # one odds ratio for any two visits of a child

method: orth
lambda: moment                   # estimated from the data; 0 gives alternating logistic regressions
