"""Evaluations that raise an error or hang."""

import threading
from collections.abc import Callable
from typing import Any

from jaxswarm.base.jax_settings import JaxSettings


class EvaluationTimeoutError(TimeoutError):
    """An evaluation took longer than `timeout`."""


def within(seconds: float, call: Callable[[], Any]) -> Any:
    """Python cannot end a thread, so one that hangs is left behind. It does not delay the exit."""
    outcome: dict[str, Any] = {}
    settings = JaxSettings.current()

    def attempt() -> None:
        try:
            with settings.applied():
                outcome["value"] = call()
        except BaseException as error:
            outcome["error"] = error

    (thread := threading.Thread(target=attempt, daemon=True)).start()
    thread.join(seconds)
    if "error" in outcome:
        raise outcome["error"]
    if "value" not in outcome:
        raise EvaluationTimeoutError(f"An evaluation took longer than timeout={seconds:g} seconds.")
    return outcome["value"]
