"""What the association's model reads of each pair: a named structure, a formula or a file."""
