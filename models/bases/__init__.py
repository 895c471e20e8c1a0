"""Families of functions from which a bias is chosen."""
