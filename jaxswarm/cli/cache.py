"""JAX's own cache, for the commands whose programs are not those of our engine."""

import contextlib
import glob
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import jax

from jaxswarm.base.cache.folder import root

UNREADABLE = r"Error reading persistent compilation cache entry for '(.*?)'"
COMMANDS = ("tune", "audit", "animate")


def use_cache(command: str) -> None:
    """For a process that is ours alone: this changes JAX's settings and Python's warnings."""
    folder = root()
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and folder and command in COMMANDS:
        with contextlib.suppress(OSError):  # without a cache, it only compiles again
            (folder / "compiled").mkdir(mode=0o700, parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    show = warnings.showwarning

    def mend_or_show(message: Any, *details: Any, **options: Any) -> None:
        if not ((unreadable := re.match(UNREADABLE, str(message))) and _remove(unreadable[1])):
            show(message, *details, **options)

    warnings.filterwarnings("always", UNREADABLE)
    warnings.showwarning = mend_or_show


def _remove(program: str) -> bool:
    """JAX never replaces an entry that it cannot read, and names only its program."""
    folder = Path(jax.config.jax_compilation_cache_dir)  # type: ignore[attr-defined]
    try:
        for path in folder.glob(f"{glob.escape(program)}-*"):
            path.unlink(missing_ok=True)
    except OSError:
        return False
    print(f"Note: a damaged program in {folder} is compiled again.", file=sys.stderr)
    return True
