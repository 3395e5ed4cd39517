"""The only folder that touches JAX's internals: jaxprs, primitives and executables.

JAX may change those in any release. So the rest of the package has a plain form of everything
here, which uses only JAX's stable interface. A module of this folder is imported at its first use,
and takes the plain form's place only if its `trial()` gives the known answers.
"""

import contextlib
import functools
import importlib
import itertools
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from types import ModuleType
from typing import ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_warnings = itertools.count()


class SlowerWarning(RuntimeWarning):
    """A speed-up has had to be left out."""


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
        _in_a_new_thread(found.trial)
    except Exception as fault:  # no one can foresee how a later JAX fails
        cause = f"internals.{module} fails with {fault!r}"
    else:
        return found
    warn_once(cause)
    return None


def _in_a_new_thread(trial: Callable[[], None]) -> None:
    """That is outside the caller's trace, and has none of the caller's settings.

    An executor would refuse work once the main thread has ended.
    """
    outcome = Future[None]()

    def work() -> None:
        try:
            trial()
            outcome.set_result(None)
        except BaseException as fault:
            outcome.set_exception(fault)

    threading.Thread(target=work).start()
    outcome.result()


def warn_once(cause: str) -> None:
    """For the first speed-up of a process that has to be left out."""
    if next(_warnings) == 0:
        warnings.warn(
            f"With JAX {jax.__version__}, jaxswarm takes a slower way, because {cause}. "
            "Results stay correct, but may be rounded differently. The manual's page on the "
            "architecture says what else is lost. Please upgrade jaxswarm, or report this.",
            SlowerWarning,
            stacklevel=1,
        )


@contextlib.contextmanager
def other_warnings_ignored() -> Iterator[None]:
    """That of `warn_once` would never come again, so it is given afterwards."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True, action="ignore") as caught:
            warnings.simplefilter("always", SlowerWarning)
            yield
    finally:
        for warning in caught:
            warnings.warn(warning.message, stacklevel=1)
