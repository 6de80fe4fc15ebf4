"""The designs. Each file has a list `DESIGNS`, and its summary heads their part of the plot."""
