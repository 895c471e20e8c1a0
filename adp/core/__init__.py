"""The engine that solves every kind of problem. It imports none of them."""
