# What a simpler working correlation would cost the families' analysis.
#   orth efficiency configs/studies/working_correlation.yaml sample_data/families_simulated.csv
model: ../families.yaml
parameters:
  association: [0.4, 0.25, 0.3]  # the truth: child–child, child–father, child–mother
working: [independence, exchangeable]
