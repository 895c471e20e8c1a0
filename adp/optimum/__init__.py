"""The exact optimum of a small market."""
