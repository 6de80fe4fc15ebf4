"""Orthogonalized residuals, and the estimators that are special cases of their equation."""
