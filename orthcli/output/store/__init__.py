"""The output directory: writing it whole, reading it back, and verifying it."""
