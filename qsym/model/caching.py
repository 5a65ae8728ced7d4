"""A `cached_property` that cannot deadlock.

Up to Python 3.11, `functools.cached_property` holds one lock for all instances of a class while it
computes (CPython issue 87634). Together with the lock of `numerics.precision`, that can stop two
threads for good. Without the lock, two threads at worst compute the same value twice.
"""

import functools
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    cached_property = functools.cached_property  # noqa: TID251
else:

    class cached_property(functools.cached_property):  # noqa: TID251
        """The standard decorator, as it behaves from Python 3.12 on."""

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))
