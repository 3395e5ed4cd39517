"""Evaluations that raise an error or hang."""

import pickle
import re
import signal
import threading
from collections.abc import Callable
from typing import TypeVar

from jaxswarm.base.jax_settings import JaxSettings

Value = TypeVar("Value")

# As SQLite, signal handlers and graphical toolkits say it.
BOUND_TO_A_THREAD = re.compile(r"\b(same|main|different|another|current) thread\b", re.IGNORECASE)


class EvaluationTimeoutError(TimeoutError):
    """An evaluation took longer than `timeout`."""


class StoredError(RuntimeError):
    """Stands for an error of which only the text is left: from a checkpoint, or a process."""


def described(error: Exception) -> str:
    if isinstance(error, StoredError):
        return str(error)
    try:
        return f"{type(error).__name__}: {error}"
    except Exception:  # from the `__str__` of a user's class
        return type(error).__name__


def portable(error: Exception) -> Exception:
    """The error, or a stand-in if it would not survive the way to another process."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:  # pickling runs the code of a user's class
        return StoredError(described(error))
    return error


class TimeLimiter:
    """Makes each call in a new thread, unless the calls prove to need the main one."""

    def __init__(self) -> None:
        self._needs_main_thread = False

    def within(self, seconds: float, call: Callable[[], Value]) -> Value:
        has_alarm = (
            hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()
        )
        if self._needs_main_thread and has_alarm:
            return _under_an_alarm(seconds, call)
        try:
            return _in_a_thread(seconds, call)
        except Exception as error:
            if not BOUND_TO_A_THREAD.search(str(error)):
                raise
            if not has_alarm:
                error.add_note(
                    "timeout makes each evaluation in a new thread. If the objective refuses that, "
                    "open its resource inside the objective, or drop timeout."
                )
                raise
        # Those words are only a hint, since a crash report has them too. This call is the test.
        value = _under_an_alarm(seconds, call)
        self._needs_main_thread = True
        return value


class _Alarm(BaseException):
    """No `except Exception` in the objective catches it."""


def _under_an_alarm(seconds: float, call: Callable[[], Value]) -> Value:
    def ring(number: int, frame: object) -> None:
        raise _Alarm

    before = signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        try:
            return call()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    except _Alarm:
        raise _timed_out(seconds) from None
    finally:
        signal.signal(signal.SIGALRM, before)


def _timed_out(seconds: float) -> EvaluationTimeoutError:
    return EvaluationTimeoutError(f"An evaluation took longer than timeout={seconds:g} seconds.")


def _in_a_thread(seconds: float, call: Callable[[], Value]) -> Value:
    """Python cannot end a thread, so one that hangs is left behind. It does not delay the exit."""
    values: list[Value] = []
    errors: list[BaseException] = []
    settings = JaxSettings.current()

    def attempt() -> None:
        try:
            with settings.applied():
                values.append(call())
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(seconds)
    if errors:
        raise errors[0]
    if not values:
        raise _timed_out(seconds)
    return values[0]
