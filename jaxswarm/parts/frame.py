"""A coordinate frame learnt from the personal bests."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.base.sorting import ranks
from jaxswarm.core.interfaces import Control, Motion, Move, Topology
from jaxswarm.core.measures import matmul
from jaxswarm.core.rows import Rows
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.parts.motion import Inertia, RandomDrift
from jaxswarm.problem.box import Box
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
    It helps a restarting swarm a great deal, but `auto` gains nothing from it.
    """

    rate: Coefficient = 0.25

    def __post_init__(self) -> None:
        vars(self).update(rate=coefficient("rate", self.rate, 0))

    def init(self, state: SwarmState, problem: Problem) -> Frame | None:
        if problem.dim > MOST_COUPLED:
            return None
        return _frame(jnp.eye(problem.dim, dtype=problem.dtype) / problem.dim, problem)

    def steer(self, motion: Motion, memory: Frame | None, state: SwarmState) -> Motion:
        if memory is None:
            return motion
        is_relative = type(motion) in (Inertia, RandomDrift)
        return (_AroundEach if is_relative else _AroundBest)(motion, memory)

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


class _AroundBest(Motion):
    """Any motion rule, applied to the whole swarm as it is in the frame."""

    motion: Motion
    frame: Frame

    def velocity(self, move: Move, state: SwarmState, topology: Topology) -> jax.Array:
        def framed(points: jax.Array) -> jax.Array:
            return matmul(points - state.gbest_x[None], self.frame.into)

        origin = jnp.zeros_like(state.gbest_x)
        seen = state.replace(
            x=framed(state.x),
            v=matmul(state.v, self.frame.into),
            pbest_x=framed(state.pbest_x),
            gbest_x=origin,
            best_x=framed(state.best_x[None])[0],
        )
        v = move.rows.take(seen.v)
        points = {name: framed(vars(move)[name]) for name in ("x", "pbest", "attractor")}
        move = move.replace(**points, v=v, last_v=v, box=Box(origin - 0.5, origin + 0.5))
        return matmul(self.motion.velocity(move, seen, topology), self.frame.back)


class _AroundEach(Motion):
    """A rule that reads only the moving particles' offsets, which is all that is then turned."""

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
    into: jax.Array

    def offsets(self, points: jax.Array) -> jax.Array:
        return matmul(points - self.origins, self.into)

    def mean(self, state: SwarmState, rows: Rows) -> jax.Array:
        return self.offsets(self.topology.mean(state, rows))
