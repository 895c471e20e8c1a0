"""A user's own MDP, as `adp.toolkit` takes it."""
