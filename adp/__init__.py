"""Dynamic pricing and matching for two-sided markets, with certified bounds."""
