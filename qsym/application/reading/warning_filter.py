"""Ignore the warnings of one thread, while those of other threads are still shown."""

import contextlib
import re
import threading
import warnings
from collections.abc import Iterator
from typing import Any


class _ThreadLocalPattern(threading.local):
    """A filter's pattern, of which `warnings` calls only `match`. Each thread may set its own `match`."""

    match = re.compile("(?!)").match  # which never matches


@contextlib.contextmanager
def ignore_warnings_on_this_thread() -> Iterator[None]:
    """Ignore the warnings of the calling thread, and of no other.

    `warnings.catch_warnings` replaces the filters of the whole process and later puts the old ones back,
    so threads that overlap restore each other's. Here one filter is added in place, and the same is removed.
    """
    any_message: Any = _ThreadLocalPattern()
    any_message.match = re.compile("").match
    ignore = ("ignore", any_message, Warning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, ignore)
    try:
        yield
    finally:
        del any_message.match  # for any copy that another thread has made of the filters
        with contextlib.suppress(ValueError):  # another thread may have reset the filters
            filters.remove(ignore)
