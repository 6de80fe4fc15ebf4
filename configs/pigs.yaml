# A continuous outcome: weekly weights of 72 pigs on three doses of copper.
#   orth fit configs/pigs.yaml sample_data/pigs.csv
cluster: pig
time: week

mean:
  formula: weight ~ week + copper
  family: gaussian

association:
  structure: ar1                 # the correlation is α to the power of the weeks apart

method: yan-fine                 # as geepack; add `scale: {formula: ~ week, link: log}` to let the variance grow
