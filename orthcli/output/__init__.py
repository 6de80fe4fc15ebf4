"""Tables, plots, the report, and the output directory."""
