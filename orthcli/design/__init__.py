"""Formulas, pair terms and structures, made into blocks of clusters as arrays."""
