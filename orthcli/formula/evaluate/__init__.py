"""From a checked tree to its values on rows or on pairs."""
