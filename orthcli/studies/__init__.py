"""Many fits at once: comparisons, batches, simulation studies; and asymptotic efficiency."""
