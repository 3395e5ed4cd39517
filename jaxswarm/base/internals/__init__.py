"""The only folder that touches JAX's internals: jaxprs, primitives and executables.

JAX may change those in any release. So the rest of the package has a plain form of everything
here, which uses only JAX's stable interface. A module of this folder is imported at its first use,
and takes the plain form's place only if its `trial()` gives the known answers.
"""

import functools
import importlib
import itertools
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_warnings = itertools.count()


def replaced_by(
    module: str,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Decorate the plain form of a function that this folder's `module` has under the same name."""

    def decorate(plain: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(plain)
        def best(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            found = tried(module)
            chosen = plain if found is None else getattr(found, plain.__name__)
            return chosen(*arguments, **keywords)

        return best

    return decorate


@functools.cache
def tried(module: str) -> ModuleType | None:
    """`None` if the module does not work with this JAX."""
    try:
        found = importlib.import_module(f"{__name__}.{module}")
        # A new thread is outside the caller's trace, and has none of the caller's settings.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(found.trial).result()
    except Exception as fault:  # no one can foresee how a later JAX fails
        warn_once(f"its module internals.{module} fails with {fault!r}")
        return None
    return found


def warn_once(cause: str) -> None:
    """For the first speed-up of a process that has to be left out."""
    if next(_warnings) == 0:
        warnings.warn(
            f"With JAX {jax.__version__}, jaxswarm is slower than it could be: {cause}. "
            "Results stay correct, but may be rounded differently. "
            "Please upgrade jaxswarm, or report this.",
            RuntimeWarning,
            stacklevel=2,
        )
