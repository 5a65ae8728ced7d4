"""Queues whose arrival rate changes over time: when congestion peaks, and how high.

The public names are listed in `__init__.pyi`. Each loads on first use (Scientific Python's SPEC 1).
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
