"""Many solves side by side: comparisons, scaling laws and the paper's experiments."""
