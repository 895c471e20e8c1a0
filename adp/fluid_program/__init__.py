"""Solving the fluid program."""
