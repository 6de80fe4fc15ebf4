"""The restricted (REML) likelihood of marginal quasi-likelihood, for exchangeable and nested correlations.

It is Breslow and Clayton's (1993), and is no method of its own: the profile interval and the design-effect weights
rest on it. `cell_means` has the data and the deviance, `region` the valid correlations, and `likelihood` the fit.
"""
