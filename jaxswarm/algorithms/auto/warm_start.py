"""An evolution strategy that refines a given start in many dimensions."""

import statistics
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.auto.search import Search
from jaxswarm.base.pytree import select
from jaxswarm.base.random import Random
from jaxswarm.base.sorting import ranks
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.state import SwarmState
from jaxswarm.problem.problem import Problem

FIRST_SIZE = 1e-4  # standard deviation, in widths of the starting box
LARGEST_SIZE = 0.25
PROBING_FACTOR = 3.0
SUCCESS_RATE = 0.3  # of samples that beat the centre, at the best size for a sphere
LINE = 0.5  # of the last shift, by which the two points on its line lie from the mean
SIZE_RATE, TREND_RATE = 0.08, 0.3
SHAPE_RATE = 0.003  # faster would learn scales sooner, but add noise where they are right
INHERITED = 0.2  # of the samples' pull; so the sample is wide beside the shift, and smooths kinks
PATH_RATE, CLEAR_DRIFT = 0.03, 3.0  # the latter in standard errors of the path's length
PATIENCE = 150  # steps without a better point


class Strategy(NamedTuple):
    mean: jax.Array
    size: jax.Array
    shape: jax.Array  # each coordinate's deviation, in sizes
    noise: jax.Array  # of the last sample
    shift: jax.Array  # the mean's last
    trend: jax.Array  # above 0 if longer shifts have lately been better
    path: jax.Array  # a fading sum of the pulls; without a drift, its entries are standard normal
    probing: jax.Array  # the size is being raised (1) or lowered (-1) around the start; or 0
    idle: jax.Array


class WarmStart(Search):
    """It begins narrow, and widens until most samples are worse than the start.

    Then every sample moves the mean, the worse half backwards (Arnold 2006). Two points on the
    line of the last shift say whether that was too short (Hansen 2008). Unlike a path's length,
    that answers within a few steps in any dimension. On a sharp ridge it would stall, so a long
    path widens the sample too.
    """

    @property
    def opens(self) -> bool:
        return True

    def init(self, state: SwarmState, problem: Problem) -> Strategy:
        zeros, zero = jnp.zeros_like(state.best_x), jnp.zeros((), problem.dtype)
        return Strategy(
            mean=state.best_x,
            size=zero + FIRST_SIZE,
            shape=zeros + 1,
            noise=jnp.zeros_like(state.x),
            shift=zeros,
            trend=zero,
            path=zeros,
            probing=jnp.int32(1),
            idle=jnp.int32(0),
        )

    def begin(self, memory: Strategy, state: SwarmState, problem: Problem) -> Strategy:
        return self.init(state, problem)._replace(shape=memory.shape)

    def sample(
        self, memory: Strategy, state: SwarmState, problem: Problem, random: Random
    ) -> tuple[jax.Array, Strategy]:
        noise = random.normal("warm start", state.x.shape)
        steps = noise * _deviations(memory, problem)[None]
        on_line = _line_points(len(steps))
        if on_line:
            steps = steps.at[:on_line].set(LINE * jnp.stack([memory.shift, -memory.shift]))
        return problem.box.clip(memory.mean[None] + steps), memory._replace(noise=noise)

    def learn(
        self, memory: Strategy, state: SwarmState, problem: Problem
    ) -> tuple[Strategy, jax.Array]:
        idle = jnp.where(state.improved, 0, memory.idle + 1)
        after = select(memory.probing != 0, _probed(memory, state), _moved(memory, state, problem))
        size = jnp.clip(after.size, float(jnp.finfo(problem.dtype).eps) ** 2, LARGEST_SIZE)
        return after._replace(size=size, idle=idle), idle > PATIENCE


def _line_points(particles: int) -> int:
    return 2 if particles >= 4 else 0


def _deviations(memory: Strategy, problem: Problem) -> jax.Array:
    return memory.size * memory.shape * problem.start_width


def _probed(memory: Strategy, state: SwarmState) -> Strategy:
    """There is no shift yet, so the first point is the start itself."""
    on_line = _line_points(len(state.cost))
    start_cost = state.cost[0] if on_line else state.best_cost
    rate = jnp.mean((state.cost[on_line:] <= start_cost).astype(memory.size.dtype))
    way = jnp.where((rate > SUCCESS_RATE / 2) & (memory.size < LARGEST_SIZE), 1, -1)
    goes_on = (way == memory.probing) | (memory.size == FIRST_SIZE)
    factor = jnp.where(way > 0, jnp.where(goes_on, PROBING_FACTOR, 1), 1 / PROBING_FACTOR)
    probing = jnp.where(goes_on, way, 0).astype(jnp.int32)
    return memory._replace(size=memory.size * factor, probing=probing)


def _moved(memory: Strategy, state: SwarmState, problem: Problem) -> Strategy:
    on_line, dtype = _line_points(len(state.cost)), problem.dtype
    costs, noise = state.cost[on_line:], memory.noise[on_line:]
    weights = jnp.asarray(_weights(len(costs)), dtype)[materialize(ranks(costs))][:, None]
    pull = jnp.sum(weights * noise, axis=0)
    mean = problem.box.clip((memory.mean + _deviations(memory, problem) * INHERITED * pull)[None])[
        0
    ]

    ahead, behind = state.cost[0], state.cost[1]
    verdict = jnp.where(ahead < behind, 1, jnp.where(ahead > behind, -1, 0)).astype(dtype)
    trend = memory.trend + TREND_RATE * (verdict - memory.trend)
    unit_pull = pull / np.linalg.norm(_weights(len(costs))).item()
    path = (1 - PATH_RATE) * memory.path + (PATH_RATE * (2 - PATH_RATE)) ** 0.5 * unit_pull
    path = jnp.where(jnp.any(memory.path != 0), path, unit_pull)
    excess = (jnp.mean(path**2) - 1) * (len(path) / 2) ** 0.5  # in standard errors
    drift = jnp.clip(excess / CLEAR_DRIFT, 0, 1)
    logs = jnp.log(memory.shape) + SHAPE_RATE * jnp.sum(weights * noise**2, axis=0) / 2
    return memory._replace(
        mean=mean,
        size=memory.size * jnp.exp(SIZE_RATE * (trend + drift)),
        shape=jnp.exp(logs - jnp.mean(logs)),
        shift=mean - memory.mean,
        trend=trend,
        path=path,
    )


def _weights(count: int) -> np.ndarray:
    """By rank: about what the sorted values of so many normal numbers are, negated."""
    quantiles = (np.arange(count) + 0.625) / (count + 0.25)
    return -np.array([statistics.NormalDist().inv_cdf(quantile) for quantile in quantiles])
