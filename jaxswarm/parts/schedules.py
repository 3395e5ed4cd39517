"""Ready-made schedules."""

from typing import Any

from jaxswarm.base import checks
from jaxswarm.core.schedule import Schedule
from jaxswarm.core.state import State


class Linear(Schedule):
    start: Any
    end: Any

    def value(self, state: State) -> Any:
        return self.start + (self.end - self.start) * state.progress

    def known_values(self) -> tuple[Any, ...]:
        return self.start, self.end

    def __repr__(self) -> str:
        return f"linear({self.start}, {self.end})"


def linear(start: Any, end: Any) -> Schedule:
    """A coefficient that goes from `start` to `end` over the run's horizon, then stays there.

    Both ends are leaves, so they can be vmapped and differentiated.
    """
    return Linear(checks.number("linear start", start), checks.number("linear end", end))
