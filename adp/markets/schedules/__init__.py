"""Volumes that change: by a schedule that repeats, or against a forecast that was wrong."""
