"""How often the 95% intervals hold the truth, by simulation. `make coverage` runs it."""
