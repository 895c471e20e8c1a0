"""The Bellman operator and the exact methods, for states that can be listed."""
