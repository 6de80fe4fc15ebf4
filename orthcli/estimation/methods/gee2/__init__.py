"""Second-order GEE."""
