"""The steps between a file and a model's rows. Each takes a table and gives a table."""
