"""What all presets share: their registry, and the options of every swarm."""

import functools
import inspect
import weakref
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeAlias, TypedDict, TypeVar, Unpack

from jaxswarm.algorithms.auto.restarts import Restarts
from jaxswarm.algorithms.auto.search import Search
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.random import GENERATORS
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.interfaces import Boundary, Control, Motion, Topology
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.swarm import Swarm
from jaxswarm.core.trials.swarm import SwarmWithTrials
from jaxswarm.parts.boundaries import DEFAULT_BOUNDARY, as_boundary
from jaxswarm.parts.frame import LearnedFrame
from jaxswarm.parts.topologies import as_topology

P = ParamSpec("P")
A = TypeVar("A", bound=AnyAlgorithm)

# A preset, with the positional and the named arguments of one call of it.
Recipe: TypeAlias = tuple[Callable[..., AnyAlgorithm], tuple[object, ...], dict[str, object]]

PRESETS: dict[str, Callable[..., AnyAlgorithm]] = {}  # `swarm` among them
# The preset and arguments behind each algorithm that a user built, so that `tune` can build its
# like. A study builds its many variants from PRESETS, which keep no such record.
RECIPES: weakref.WeakKeyDictionary[object, Recipe] = weakref.WeakKeyDictionary()

FRONT_PRESETS = ("nsga2", "nsga3", "smpso")  # for several objectives

# Clerc and Kennedy's constriction, written as an inertia and a pull.
STABLE_INERTIA, STABLE_PULL = 0.7298, 1.49618


class SwarmOptions(TypedDict, total=False):
    """Keywords that every swarm preset takes."""

    v_max: Coefficient | None
    topology: str | Topology
    boundary: str | Boundary
    update: str
    ties: str
    controls: Sequence[Control | Search]
    rng: str


SWARM_DEFAULTS: SwarmOptions = {
    "v_max": 0.5,
    "topology": "star",
    "boundary": DEFAULT_BOUNDARY,
    "update": "synchronous",
    "ties": "keep",
    "controls": (),
    "rng": "hash",
}


def preset(**changed_defaults: Unpack[SwarmOptions]) -> Callable[[Callable[P, A]], Callable[P, A]]:
    """Register an algorithm by name, with the swarm options whose defaults it changes."""

    def register(build: Callable[P, A]) -> Callable[P, A]:
        signature = inspect.signature(build)
        listed = dict(signature.parameters)
        shared = {**SWARM_DEFAULTS, **changed_defaults} if listed.pop("options", None) else {}
        for name, default in shared.items():
            listed[name] = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)

        @functools.wraps(build)
        def checked(*args: P.args, **kwargs: P.kwargs) -> A:
            for name in kwargs:
                if name not in listed:
                    raise checks.unknown_name(f"{build.__name__} parameter", name, listed)
            return build(*args, **(shared | kwargs))  # type: ignore[arg-type]

        checked.__signature__ = signature.replace(parameters=list(listed.values()))  # type: ignore[attr-defined]
        PRESETS[build.__name__] = checked

        @functools.wraps(checked)
        def remembered(*args: P.args, **kwargs: P.kwargs) -> A:
            algorithm = checked(*args, **kwargs)
            RECIPES[algorithm] = checked, args, kwargs
            return algorithm

        return remembered

    return register


@preset()
def swarm(motion: Motion, particles: int = 20, **options: Unpack[SwarmOptions]) -> Swarm:
    """A swarm with your own motion rule. It takes the options of every swarm preset.

    >>> import jaxswarm as js
    >>> class Scatter(js.Motion):
    ...     spread: float = 1.0
    ...     def velocity(self, move, state, topology):
    ...         noise = self.spread * move.random.normal("scatter", move.x.shape)
    ...         return move.attractor + noise * (move.pbest - move.attractor) - move.x
    >>> algorithm = js.swarm(Scatter(), particles=30, topology="ring")
    >>> js.minimize(js.benchmarks.sphere, (-5, 5), dim=3, algorithm=algorithm).fun < 1e-9
    True
    """
    return assemble(particles, require_motion(motion), (), options)


def require_motion(motion: object) -> Motion:
    if not isinstance(motion, Motion):
        raise InputError(f"motion must be an instance of a subclass of js.Motion, not {motion!r}.")
    if not motion.overrides("velocity", Motion):
        raise InputError(f"{type(motion).__name__} needs a method velocity(move, state, topology).")
    return motion


def assemble(
    particles: int,
    motion: Motion,
    preset_controls: Sequence[Control | Search],
    options: SwarmOptions,
) -> Swarm:
    """Check the parts and put them together. The user's controls act after the preset's."""
    boundary = as_boundary(options["boundary"], can_skip=True)
    v_max = options["v_max"]
    update = checks.choice("update", options["update"], ["synchronous", "asynchronous"])
    controls = _arranged(_distinct(preset_controls, options["controls"]))
    kind = SwarmWithTrials if any(control._has_trials for control in controls) else Swarm
    built = kind(
        particles=checks.count("particles", particles),
        rng=checks.choice("rng", options["rng"], GENERATORS),
        motion=motion,
        topology=as_topology(options["topology"]),
        controls=controls,
        v_max=None if v_max is None else coefficient("v_max", v_max, low=0, positive=True),
        boundary=boundary,
        asynchronous=update == "asynchronous",
        ties_replace=checks.choice("ties", options["ties"], ["keep", "replace"]) == "replace",
    )
    for part in built.parts:
        part.check(built)
    return built


def _distinct(first: Sequence[Control | Search], added: object) -> tuple[Control | Search, ...]:
    controls = (*first, *(added if isinstance(added, list | tuple) else [added]))
    kinds = [type(control) for control in controls]
    for control in controls:
        if not isinstance(control, Control | Search):
            raise InputError(f"controls must be instances such as js.Repulsion(), not {control!r}.")
        if kinds.count(type(control)) > 1:
            raise InputError(f"This swarm would have {type(control).__name__} twice: drop one.")
    return controls


def _arranged(parts: tuple[Control | Search, ...]) -> tuple[Control, ...]:
    """Searches take their turns within `Restarts`, and a frame wraps the finished motion rule."""
    searches = tuple(part for part in parts if isinstance(part, Search))
    controls = [part for part in parts if isinstance(part, Control)]
    if searches and not any(isinstance(control, Restarts) for control in controls):
        controls.append(Restarts(d_low=1e-3, flight=0.1))
    controls = [
        c.replace(searches=tuple(sorted((*c.searches, *searches), key=lambda s: s.opens)))
        if isinstance(c, Restarts)
        else c
        for c in controls
    ]
    return tuple(sorted(controls, key=lambda control: isinstance(control, LearnedFrame)))


def registered(function: Any) -> Any:
    """The entry of PRESETS for a public preset such as `js.pso`; anything else as it is."""
    inner = getattr(function, "__wrapped__", None)
    return inner if inner in PRESETS.values() else function


def complete_presets() -> list[str]:
    """The names of those for one objective that need no argument."""
    return sorted(PRESETS.keys() - {"swarm", *FRONT_PRESETS})


def usual_presets() -> list[str]:
    """The papers' algorithms and `auto`: the ten that `compare` runs by default."""
    homes = {name: PRESETS[name].__module__.split(".")[2] for name in complete_presets()}
    return [name for name, home in homes.items() if home == "papers" or name == "auto"]


def defaults(name: str) -> dict[str, Any]:
    """A preset's parameters with their default values."""
    parameters = inspect.signature(PRESETS[name]).parameters
    return {key: parameter.default for key, parameter in parameters.items()}
