"""The covariance of the estimates, their degrees of freedom, and intervals that are not Wald's."""
