"""Pricing and matching in two-sided markets. Start with `problem.py`."""
