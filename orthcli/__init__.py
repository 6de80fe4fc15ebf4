"""Marginal regression for clustered and longitudinal data."""
