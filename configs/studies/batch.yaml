# The Six Cities model, for the children of smokers and of non-smokers apart.
#   orth batch configs/studies/batch.yaml --set "mean.formula=wheeze ~ age"
configs: [../six_cities.yaml]
files: [../../sample_data/six_cities.csv]
outcomes: [wheeze]
by: [smoke]
