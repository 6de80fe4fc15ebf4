"""From rows to the engine's blocks of arrays."""
