"""Deletion diagnostics, leverage, Cook's distances and residual correlations."""
