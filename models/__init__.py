"""What the problem is: markets, bases, and the builders of their Pyomo models.

Each builder returns an ordinary model, to inspect, extend or write to a file.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
