"""A swarm whose coefficients come from a network, anew for each particle and step."""

import importlib.resources
from typing import Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.preset import SwarmOptions, assemble, preset
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import is_traced
from jaxswarm.base.sorting import ranks
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.interfaces import Control, Motion, Move, Topology
from jaxswarm.core.state import Memory, SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.problem.bounds import as_numbers
from jaxswarm.problem.problem import Problem

MEASURES = (
    *("constant", "progress", "steps left", "rank", "success", "swarm's success"),
    *("spread", "distance", "speed", "stall", "left behind"),
)
# Each with its value when all weights are 0, which is nearly the textbook swarm.
ACTIONS = {"inertia": 0.6, "own": 0.75, "leader": 0.75, "elite": 0.0, "difference": 0.0}
ACTIONS |= {"scatter": 1.0, "jump": 0.0, "restart": -1.0}
HIDDEN = 16
SIZE = len(MEASURES) * HIDDEN + (HIDDEN + len(MEASURES)) * len(ACTIONS)

with importlib.resources.files(__package__).joinpath("weights.txt").open(encoding="utf-8") as file:
    TRAINED = np.loadtxt(file)
TRAINED.flags.writeable = False


class Steering(NamedTuple):
    actions: jax.Array  # a row for each action, and a column for each particle
    leader: jax.Array  # the best personal best. A restart forgets it, unlike the global best.
    elite: jax.Array  # a mean of the better half
    success: jax.Array  # the fading share of steps that improved each personal best
    last_cost: jax.Array
    stall: jax.Array  # steps since the leader improved


class Learned(Motion):
    weights: jax.Array

    def init(self, state: SwarmState, problem: Problem) -> Steering:
        return self._steering(state, problem, jnp.full_like(state.cost, 0.25), state.best_cost * 0)

    def velocity(self, move: Move, state: SwarmState, topology: Topology) -> jax.Array:
        memory, random, (count, _) = state.motion_memory, move.random, move.x.shape
        actions = move.rows.take(memory.actions.T).T[:, :, None]
        inertia, pbest, leader, elite, difference, scatter, jump, _ = actions
        r1, r2, r3 = (2 * random.uniform(name, move.x.shape) - 1 for name in ("r1", "r2", "r3"))
        first, second = materialize(random.integers("others", (count, 2), len(state.x))).T
        gap = state.pbest_x[first] - state.pbest_x[second]
        return (
            inertia * move.last_v
            + pbest * (1 + scatter * r1) * (move.pbest - move.x)
            + leader * (1 + scatter * r2) * (memory.leader[None] - move.x)
            + elite * (memory.elite[None] - move.x)
            + (difference + jump * r3) * gap
        )

    def observe(
        self, state: SwarmState, memory: Steering, problem: Problem
    ) -> tuple[SwarmState, Steering]:
        success = 0.8 * memory.success + jnp.where(state.pbest_cost < memory.last_cost, 0.2, 0)
        is_new = jnp.min(state.pbest_cost) != jnp.min(memory.last_cost)
        return state, self._steering(
            state, problem, success, jnp.where(is_new, 0, memory.stall + 1)
        )

    def report(self, memory: Steering) -> dict[str, jax.Array]:
        _, pbest, leader, elite, *_, restart = actions = memory.actions
        shares = {"repelling": pbest + leader + elite < 0, "restarting": restart > 0}
        return {"actions": actions.T} | {k: v.mean(dtype=pbest.dtype) for k, v in shares.items()}

    def _steering(
        self, state: SwarmState, problem: Problem, success: jax.Array, stall: jax.Array
    ) -> Steering:
        dtype, stall = problem.dtype, jnp.nan_to_num(stall)
        places = materialize(ranks(state.pbest_cost))
        rank, leader = places.astype(dtype) / len(places), state.pbest_x[jnp.argmin(places)]
        shares = jnp.maximum(0.5 - rank, 0)[:, None]
        offsets = state.pbest_x - leader[None]
        elite = leader + jnp.sum(shares * offsets, axis=0) / jnp.sum(shares)

        def squares(lengths: jax.Array) -> jax.Array:
            """For each particle, the mean over coordinates, in box widths."""
            return (
                jnp.mean(problem.box.relative(lengths) ** 2, axis=1) + jnp.finfo(dtype).tiny ** 0.5
            )

        distance, speed = materialize((squares(offsets), squares(state.v)))
        spread, left = jnp.mean(distance), state.steps_left.astype(dtype)
        measures = [
            *(
                jnp.ones((), dtype),
                2 * state.progress - 1,
                jnp.minimum(jnp.log1p(left) / 2.5 - 2, 1),
            ),
            *(2 * rank - 1, 4 * success - 1, 4 * jnp.mean(success) - 1),
            2 * jnp.tanh(jnp.log(spread) / 20) + 1,
            *(2 * distance / (distance + spread) - 1, 2 * speed / (speed + spread) - 1),
            2 * stall / (stall + 15) - 0.5,
            (jnp.min(state.pbest_cost) > state.best_cost).astype(dtype),
        ]
        inputs = materialize(jnp.stack([jnp.broadcast_to(row, rank.shape) for row in measures]))
        actions = materialize(_network(self.weights, inputs))
        return Steering(actions, leader, elite, success, state.pbest_cost, stall)


def _network(weights: jax.Array, inputs: jax.Array) -> jax.Array:
    """One hidden layer, and a direct path beside it. Columns are particles."""

    def layer(matrix: jax.Array, rows: jax.Array) -> Any:
        columns = matrix.reshape(len(rows), -1, 1)
        return sum(column * row[None] for column, row in zip(columns, rows, strict=True))

    first, second = jnp.split(weights, [len(MEASURES) * HIDDEN])
    hidden = layer(first, inputs)
    both = materialize(jnp.concatenate([inputs, hidden / (1 + jnp.abs(hidden))]))
    return np.array([*ACTIONS.values()], inputs.dtype)[:, None] + 0.3 * layer(second, both)


class LearnedRestarts(Control):
    """Restart the particles for which the network asks it."""

    def adjust(
        self, move: Move, memory: Memory, state: SwarmState, problem: Problem
    ) -> tuple[Move, Memory]:
        return move.restarting(move.rows.take(state.motion_memory.actions[-1]) > 0), memory


@preset()
def learned_pso(
    particles: int = 20, *, weights: Any = TRAINED, **options: Unpack[SwarmOptions]
) -> Swarm:
    """A swarm that a small trained network steers. It sets each particle's pulls, or restarts it.

    The network sees no measure that depends on the box's scale, the objective's offset or the
    dimension. It plans by the horizon, so give the run a budget. The topology plays no part.
    `js.tune(js.learned_pso(), problems)` trains the `weights` further.

    It sets the coefficients of this rule, and a negative pull repels:

        v = inertia * v + own * s1 * (pbest - x) + leader * s2 * (best pbest - x)
            + elite * (mean of the better pbests - x)
            + (difference + jump * r) * (pbest_a - pbest_b)

    a and b are random particles. For each coordinate, r is uniform in ±1, and s1 and s2 are uniform
    in 1 ± `scatter`. To see what it does, record `actions`, `repelling` and `restarting`.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.sphere, (-5, 5), 5, js.learned_pso(), steps=200).fun < 1e-6
    True
    """
    weights = as_numbers("weights", weights, f"{SIZE} numbers")
    if weights.shape != (SIZE,) or not (is_traced(weights) or np.isfinite(weights).all()):
        raise InputError(f"weights must be {SIZE} finite numbers in one vector.")
    return assemble(particles, Learned(weights), [LearnedRestarts()], options)
