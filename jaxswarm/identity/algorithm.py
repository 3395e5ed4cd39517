"""The identity of an algorithm: its parameters, its schedules, and the code of a user's parts."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxswarm.base.cache.names import source_digest
from jaxswarm.base.cache.patches import patches
from jaxswarm.base.digests import digest, name_of, plain
from jaxswarm.base.networks import Network
from jaxswarm.base.pytree import Pytree
from jaxswarm.base.tracing.trace import Trace
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.schedule import StepFunction, TracedSchedule, step_functions
from jaxswarm.identity.behaviour import Behaviour, behaviours_of
from jaxswarm.identity.code import USUAL_PACKAGES, package_of
from jaxswarm.identity.contents import Contents
from jaxswarm.identity.identity import Difference, Identity, Record, tracing_versions
from jaxswarm.identity.values import identity_of_traces, identity_of_values
from jaxswarm.problem.problem import Problem

# What decides a run's result. A patch elsewhere, say of how work is saved, is no change.
_OUR_METHODS = (
    *("algorithms", "benchmarks", "core", "fronts", "parts", "evaluation.pure"),
    *("base.elementary", "base.random", "base.sorting", "engine.finish", "engine.limits"),
    *("problem.box", "problem.constraints", "problem.problem", "problem.scales"),
)
NETWORK_LIBRARIES = ("equinox", "flax", "jax")
_METHODS = ("jax.", *(f"jaxswarm.{name}." for name in _OUR_METHODS))


def identity_of_parameters(algorithm: AnyAlgorithm) -> Identity:
    """Its classes' names and its numbers. A schedule is known by its values."""
    schedules = step_functions(algorithm)

    def describe(value: object) -> object:
        is_schedule = callable(value) and any(value is schedule for schedule in schedules)
        return schedule_digest(value) if is_schedule and callable(value) else plain(value)

    return identity_of_values({"parameters": algorithm}, describe)


def users_code(algorithm: AnyAlgorithm) -> dict[str, object]:
    """The classes and functions in it that are not ours, by name."""
    found: dict[str, object] = {}
    for part in _code_in(algorithm):
        name = name_of(part)
        while found.get(name, part) is not part:  # as two lambdas have
            name += "'"
        found[name] = part
    return found


def patched_methods() -> dict[str, object]:
    """What has been replaced at run time in the code that computes a run, by name."""
    return {name: value for name, value in patches().items() if name.startswith(_METHODS)}


def other_patches() -> Difference:
    now = ", ".join(patched_methods()) or "none"
    return Difference("patches", f"it was begun under other patches; now they are: {now}")


def behaviour_of(algorithm: AnyAlgorithm, problem: Problem) -> Behaviour | None:
    """`None` if all its code is ours, which cannot change in a process without a patch."""
    if not (users_code(algorithm) or patched_methods()):
        return None
    return behaviours_of([(algorithm, problem)])[0]


class CodeIdentity:
    """Of an algorithm's code that is not ours: what can be read of it, and what it does."""

    def __init__(self, parts: dict[str, object], behaviour: Behaviour | None) -> None:
        """`parts` are by `users_code`."""
        self.behaviour, self._parts, self._traced = behaviour, parts, Identity()
        self._is_all_traced = False
        if behaviour is not None and (trace := behaviour.trace) is not None:
            # Other versions trace otherwise. Then the paths differ, and are not compared.
            path = f"operations.{digest([tracing_versions(), source_digest()])[:8]}"
            self._traced = identity_of_traces({path: [trace]})
            self._is_all_traced = not trace.graph.calls_back
        self._identity = self._now()

    @functools.cached_property
    def key(self) -> str:
        return digest(self.record)

    @property
    def record(self) -> Record:
        return self._identity.record

    def after_running(self, stored: Record) -> Record:
        return Identity.read(stored).after_running(self._now()).record

    def continuing(self, stored: Record) -> Record:
        return self.record | {"volatile": stored.get("volatile", [])}

    def difference(self, stored: Record) -> Difference | None:
        old = Identity.read(stored)
        is_compared = self._is_all_traced and self._traced.data.keys() <= old.data.keys()
        difference = old.difference(self._identity, lambda: is_compared or None)
        if difference is not None and difference.path.startswith("operations"):
            return Difference("operations", "it has other operations or data")
        if difference is not None and difference.path == "patches":
            return other_patches()
        return difference

    def _now(self) -> Identity:
        """Its packages count as the user's, wherever they are installed."""
        patched = patched_methods()
        parts = self._parts | patched
        read = Identity.of(Contents(parts, set(map(package_of, parts.values())) - USUAL_PACKAGES))
        return dataclasses.replace(
            read,
            data=read.data | {"patches": digest(sorted(patched))} | self._traced.data,
            sketches=read.sketches | self._traced.sketches,
            hints={},  # an upgrade of JAX would change them
        )


def identity_of_measure(name: str, function: object, trace: Trace) -> CodeIdentity:
    return CodeIdentity({name: function}, Behaviour.of_trace(trace))


def _code_in(value: object) -> Iterator[object]:
    if isinstance(value, StepFunction):
        return
    if isinstance(value, Network):
        yield from _code_of(value)
        return
    if isinstance(value, Pytree):
        if package_of(value) != "jaxswarm":
            yield type(value)
        value = tuple(value.stored_fields().values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _code_in(item)
    elif callable(value) and package_of(value) != "jaxswarm":
        yield value


def _code_of(network: Network) -> Iterator[object]:
    """Its class, unless a library has it. What it does shows in the trace of its part."""
    module = network.module
    if package_of(module) not in NETWORK_LIBRARIES:
        yield type(module)


def schedule_digest(schedule: Callable[[jax.Array], ArrayLike]) -> str:
    """Changes with the value at any of the first million steps, or over a later stretch."""
    with jax.enable_x64():
        return _digest_of_values(TracedSchedule.of(schedule, np.int64))


@functools.lru_cache(maxsize=256)
def _digest_of_values(schedule: TracedSchedule) -> str:
    later = np.geomspace(2**20, 2**31 - 1, 2**14).astype(np.int64)
    steps = np.concatenate([np.arange(2**20), later])
    values = np.nan_to_num(jax.jit(jax.vmap(schedule))(steps), posinf=1e30, neginf=-1e30)
    # Sums of ten digits, since another machine may round single values differently.
    weights = 1 + steps * 0.6180339887498949 % 1
    stops = 4 ** np.arange(2, 12)
    return digest([f"{np.sum((values * weights)[:stop]):.9e}" for stop in stops])[:8]
