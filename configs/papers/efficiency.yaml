# Figures 1 and 2 of Qaqish, Zink and Preisser (2012).
mean: 0.2
sizes: [5, 25]                   # equally many clusters of each size
correlations: {from: 0.01, to: 0.95, step: 0.01}
