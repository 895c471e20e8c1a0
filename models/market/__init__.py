"""A two-sided market: its fields, curves and graph, and its fluid solution."""
