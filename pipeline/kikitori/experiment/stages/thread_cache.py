"""Keeping a worker's models loaded from one stage to the next."""

import threading
from collections.abc import Callable
from typing import TypeVar

Loaded = TypeVar("Loaded")
_per_thread = threading.local()


def thread_cached(slot: str, key: object, load: Callable[[], Loaded]) -> Loaded:
    """Return what `load` gave last time in this thread's `slot`, if the `key` is the same. Otherwise load anew."""
    if getattr(_per_thread, slot, (None,))[0] != key:
        setattr(_per_thread, slot, (None,))  # first, so that two models are never in memory together
        setattr(_per_thread, slot, (key, load()))
    return getattr(_per_thread, slot)[1]
