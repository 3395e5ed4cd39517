"""A coordinate frame learnt from the personal bests."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.core.interfaces import Control, Motion, Move, Topology
from jaxswarm.core.measures import matmul, ranks
from jaxswarm.core.rows import Rows
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.problem.problem import Problem

MOST_COUPLED = 100  # in more dimensions, a matrix of all pairs of coordinates costs too much


class Frame(NamedTuple):
    covariance: jax.Array  # in box widths, with a trace of 1
    into: jax.Array  # rows of offsets times this are in the frame
    back: jax.Array


class LearnedFrame(Control):
    """Draw the motion's random numbers along learnt directions, in place of the axes.

    In the frame, the better half of the personal bests has unit covariance. `rate` times
    particles / dim**2 of it is renewed each step. Above 100 dimensions the axes are kept.
    """

    rate: Coefficient = 0.25

    def __post_init__(self) -> None:
        vars(self).update(rate=coefficient("rate", self.rate, 0))

    def init(self, state: SwarmState, problem: Problem) -> Frame | None:
        if problem.dim > MOST_COUPLED:
            return None
        return _frame(jnp.eye(problem.dim, dtype=problem.dtype) / problem.dim, problem)

    def steer(self, motion: Motion, memory: Frame | None, state: SwarmState) -> Motion:
        return motion if memory is None else _InFrame(motion, memory)

    def observe(
        self, state: SwarmState, memory: Frame | None, problem: Problem
    ) -> tuple[SwarmState, Frame | None]:
        if memory is None:
            return state, memory
        count, dim = state.x.shape
        better = (2 * ranks(state.pbest_cost) < count).astype(problem.dtype)[:, None]
        offsets = problem.box.relative(state.pbest_x - state.gbest_x[None])
        offsets = better * (offsets - jnp.sum(better * offsets, 0, keepdims=True) / jnp.sum(better))
        scatter = matmul(offsets.T, offsets)
        spread = jnp.trace(scatter) > float(jnp.finfo(problem.dtype).tiny) ** 0.4
        rate = jnp.where(spread, jnp.minimum(self.rate * count / dim**2, 0.5), 0)
        scatter /= jnp.where(spread, jnp.trace(scatter), 1)
        return state, _frame((1 - rate) * memory.covariance + rate * scatter, problem)


def _frame(covariance: jax.Array, problem: Problem) -> Frame:
    unit = jnp.eye(problem.dim, dtype=problem.dtype)
    root = lax.linalg.cholesky(covariance + 16 * float(jnp.finfo(problem.dtype).eps) * unit)
    inverse = lax.linalg.triangular_solve(root, unit, left_side=True, lower=True)
    return Frame(covariance, problem.box.relative(inverse).T, problem.box.absolute(root.T))


class _InFrame(Motion):
    """Any motion rule, applied with each particle at the origin of the frame."""

    motion: Motion
    frame: Frame

    def velocity(self, move: Move, state: SwarmState, topology: Topology) -> jax.Array:
        seen = _Seen(topology, move.x, self.frame.into)
        framed = move.replace(
            x=jnp.zeros_like(move.x),
            last_v=matmul(move.last_v, self.frame.into),
            pbest=seen.offsets(move.pbest),
            attractor=seen.offsets(move.attractor),
        )
        return matmul(self.motion.velocity(framed, state, seen), self.frame.back)


class _Seen(Topology):
    """A topology as the moving particles see it, in the frame."""

    topology: Topology
    origins: jax.Array
    into: Any

    def offsets(self, points: jax.Array) -> jax.Array:
        return matmul(points - self.origins, self.into)

    def mean(self, state: SwarmState, rows: Rows) -> jax.Array:
        return self.offsets(self.topology.mean(state, rows))
