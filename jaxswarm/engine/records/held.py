"""The points that the runs of a batch hold beside their best ones."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.feasibility import is_feasible
from jaxswarm.core.state import State, SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.program_key import state_shapes
from jaxswarm.parts.topologies import Star
from jaxswarm.problem.box import Box

AT_REST = 1e-4  # share of the box


class Held(NamedTuple):
    x: np.ndarray  # (runs, k, dim), as flat variables
    fun: np.ndarray  # NaN for no point
    are_handed_in: bool  # as optima, by a hook; or are they just personal bests?
    are_apart: bool  # whether the algorithm has told them apart


def held_by(spec: BatchSpec, read_states: Callable[[], State]) -> Held | None:
    """The states are read only if they may hold something, since that can take a while."""
    problem = spec.problem
    are_handed_in = state_shapes(spec.program_key).run.state.optima is not None
    if problem.noisy or not (are_handed_in or _may_split(spec.algorithm)):
        return None
    states = read_states()
    if states.optima is not None:
        x, cost = jax.device_get(states.optima)
    else:
        assert isinstance(states, SwarmState)
        x, cost = _settled_bests(jax.device_get(states), problem.box)
    fun = np.where(is_feasible(cost), -cost if problem.maximize else cost, np.nan)
    return Held(spec.variables(x), fun, are_handed_in, spec.algorithm.tells_optima_apart)


def _settled_bests(states: SwarmState, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """The personal bests, with a cost of +inf unless their particles have come to rest there."""
    x, widths = np.asarray(states.pbest_x), np.asarray(box.upper - box.lower)[..., None, :]
    unrest = np.maximum(np.abs(states.v), np.abs(states.x - x))
    counts = (unrest <= AT_REST * widths).all(axis=-1)
    if states.pbest_violation is not None:
        counts &= np.asarray(states.pbest_violation) == 0
    return x, np.where(counts, states.pbest_cost, np.inf)


def _may_split(algorithm: AnyAlgorithm) -> bool:
    """Whether it is a swarm that may settle in several places. One of ours around a star cannot."""
    if not isinstance(algorithm, Swarm):
        return False
    is_ours = all(type(part).__module__.startswith("jaxswarm.") for part in algorithm.parts)
    return not (is_ours and isinstance(algorithm.topology, Star))
