"""Queues whose arrival rate changes over time: when congestion peaks, and how high."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._api import *  # noqa: F403

__version__ = "0.1.0"

if not TYPE_CHECKING:  # the names load on first use, so that `qsym --help` starts at once

    def __getattr__(name: str) -> object:
        if name.startswith("_") and name != "__all__" or name in ("cli", "publish"):
            raise AttributeError(f"module 'qsym' has no attribute {name!r}")
        api = importlib.import_module("._api", __name__)
        globals().update({key: getattr(api, key) for key in api.__all__}, __all__=api.__all__)
        if name not in globals():
            raise AttributeError(f"module 'qsym' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
