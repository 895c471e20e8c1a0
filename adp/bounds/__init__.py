"""Bounds on every policy's profit that hold at any size."""
