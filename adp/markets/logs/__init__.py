"""From a log of trips to a market."""
