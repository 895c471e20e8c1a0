"""What the jobs return for a market: its money, its verdict and its tables."""
