"""Covariances, intervals, tests, criteria and predictions."""
