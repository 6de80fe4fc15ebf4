"""Degrees of freedom, and the intervals that are not Wald's."""
