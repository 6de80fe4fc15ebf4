"""From R's notation to a checked tree."""
