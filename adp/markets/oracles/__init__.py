"""Oracles that find violated rows of a market's master LP, and certify bounds."""
