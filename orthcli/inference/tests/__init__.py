"""Hypotheses about the parameters, and their Wald and score tests."""
