"""A reader for each format, from the bytes that were saved to untyped columns."""
