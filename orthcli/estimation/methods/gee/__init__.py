"""Estimators with a working correlation: GEE, Yan and Fine's equations, and quasi-least squares."""
