"""Fitted means: for single rows, and averaged over the population."""
