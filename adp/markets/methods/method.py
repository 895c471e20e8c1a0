"""The former name of `request.py`."""

from adp.markets.methods.request import RADII as RADII
from adp.markets.methods.request import MarketRequest

Method = MarketRequest
