"""The rows that a model uses, in clusters, with their outcome and their weights."""
