"""The formats of `adp.models.figures`, for the modules that import them from here."""

from adp.models.figures import count, figure, interval, percent

__all__ = ["count", "figure", "interval", "percent"]
