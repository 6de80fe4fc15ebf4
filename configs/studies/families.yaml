# Draws the outcome of sample_data/families_simulated.csv, on that file's own rows.
#   orth simulate configs/studies/families.yaml --format csv
seed: 2026
design:
  file: ../../sample_data/families_simulated.csv
model: ../families.yaml
parameters:
  mean: [120, 0.5, 5]
  association: [0.4, 0.25, 0.3]  # child–child, child–father, child–mother
  scale: 100                     # the variance
