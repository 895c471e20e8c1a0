"""A market's part of the report."""
