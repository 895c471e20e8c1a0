"""What every computation shares: its clock, limits, workers and progress."""
