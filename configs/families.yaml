# Blood pressure in families, some with one parent or none. The data are simulated.
#   orth fit configs/families.yaml sample_data/families_simulated.csv
cluster: family

mean:
  formula: pressure ~ I(age - 40) + male
  family: gaussian

association:
  structure: familial            # a correlation for each pair of roles
  role: role
  zero: [[father, mother]]       # the parents are unrelated

method: qls
