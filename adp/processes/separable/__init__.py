"""The separable basis: a table for each queue, with a certified bound at any size."""
