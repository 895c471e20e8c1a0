"""Rules that set prices and matches from the queues now waiting."""
