"""Dropout: the planned visits, the model of who is seen again, and its weights."""
