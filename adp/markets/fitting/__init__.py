"""Demand and supply curves estimated from a log of prices and sales."""
