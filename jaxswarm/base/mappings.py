"""Room for more compiled programs.

Each kernel takes a few memory mappings, of which Linux gives a process only so many. XLA crashes
when they run out, so old programs are dropped well before that.
"""

import functools
import gc
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import TypeVar

import jax

Made = TypeVar("Made")
_clears: list[Callable[[], None]] = []  # one for each cache


def program_cache(
    make: Callable[..., Made], size: int = 64
) -> "functools._lru_cache_wrapper[Made]":
    """Keep the recent results of `make`, for as long as there is room."""

    @functools.lru_cache(maxsize=size)
    def cached(*key: Hashable) -> Made:
        make_room()
        return make(*key)

    _clears.append(cached.cache_clear)
    return cached


def make_room(most: float = 0.6) -> None:
    """Drop our programs if more than this share is used, and JAX's if that is not enough."""
    for drop in (drop_programs, jax.clear_caches):
        if share_used() <= most:
            return
        drop()
        gc.collect()


def share_used() -> float:
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_bytes())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / limit
    except OSError:  # another system
        return 0.0


def drop_programs() -> None:
    for clear in _clears:
        clear()
