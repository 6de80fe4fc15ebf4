# Attitudes to abortion: yearly answers from people who live in 54 districts.
#   orth diagnose configs/attitudes.yaml sample_data/attitudes.csv
cluster: district
time: year

mean:
  formula: allow ~ C(year) + C(class, ref="middle") + C(gender, ref="male") + C(religion, ref="Protestant")

association:
  # One log odds ratio for any two answers in a district, and one more if one person gave both.
  formula: ~ 1 + same(person)

method: orth
lambda: moment
