"""Bounds, policies and simulation for a user's own process."""
