# A two-centre trial of a treatment for respiratory illness, with four visits.
#   orth fit configs/respiratory.yaml sample_data/respiratory.csv
cluster: [center, patient]       # patient numbers start again in each centre
time: visit

mean:
  formula: outcome ~ C(center) + C(treatment, ref="placebo") + C(sex, ref="M") + age + baseline
  event: good                    # the outcome value to model

association:
  structure: unstructured        # an odds ratio for each pair of visits

method: alr
