"""The runs of an audit: each landscape under each condition, and a random objective."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.base.cache.programs import KeptFunction
from jaxswarm.base.jax_settings import as_process_is_now, precision
from jaxswarm.base.random import Random, split, usual_generator
from jaxswarm.benchmarks.classic import rastrigin
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.run import run
from jaxswarm.core.schedule import trace_schedules
from jaxswarm.identity.algorithm import behaviour_of
from jaxswarm.identity.behaviour import as_it_behaves
from jaxswarm.problem.box import Box
from jaxswarm.problem.problem import Problem

LANDSCAPES = ("sphere", "ellipsoid", "rastrigin")
# Of the half width. A larger shift would bring the walls so near that even uniform sampling would
# do better at the centre.
SHIFT = 0.3
FLOOR = 1e-12  # below it, the origin wins only because floats are denser there
RECORDS = 20
RANDOM_RUNS = 10  # for each run of a condition: a drift is a smaller effect


class Condition(NamedTuple):
    shifted: bool = True
    rotated: bool = False
    half_width: float = 1.0
    centre: float = 0.0


CONDITIONS = {
    "shifted": Condition(),
    "centred": Condition(shifted=False),
    "rotated": Condition(rotated=True),
    "enlarged": Condition(half_width=1e4),
    "shrunk": Condition(half_width=1e-4),
    "moved": Condition(centre=100.0),
}


@dataclasses.dataclass(frozen=True)
class AuditRuns:
    scores: dict[tuple[str, str], np.ndarray]  # each run's mean log10 error over time
    ends: np.ndarray  # runs × dim: the best points of the random objective, in the unit box


def run_trials(algorithm: AnyAlgorithm, dim: int, runs: int, steps: int, seed: int) -> AuditRuns:
    cells = [(name, landscape) for name in CONDITIONS for landscape in LANDSCAPES]
    rows = [(*CONDITIONS[name], LANDSCAPES.index(landscape)) for name, landscape in cells]
    rows += [(*Condition(), len(LANDSCAPES))] * RANDOM_RUNS
    with as_process_is_now(), precision("float64"), usual_generator():
        # All conditions get the same seeds, so that one which does not matter shows no effect.
        common, own = np.arange(runs), runs + np.arange(RANDOM_RUNS * runs)
        keys = split(jax.random.key(seed), own[-1] + 1)[np.r_[np.tile(common, len(cells)), own]]
        settings = np.repeat(np.array(rows, float), runs, axis=0)
        with as_it_behaves(behaviour_of(algorithm, Problem(None, (-1, 1), dim))):
            batch = KeptFunction(
                functools.partial(_batch, dim=dim, steps=steps), (_batch, dim, steps)
            )
            scores, ends = jax.device_get(batch(trace_schedules(algorithm), keys, settings))
    by_cell = dict(zip(cells, scores.reshape(len(rows), runs), strict=False))
    return AuditRuns(by_cell, ends[len(cells) * runs :])


def _batch(algorithm: Any, keys: jax.Array, settings: jax.Array, dim: int, steps: int) -> Any:
    def one(key: jax.Array, setting: jax.Array) -> tuple[jax.Array, jax.Array]:
        (shifted, rotated, half_width, centre, landscape), own = setting, split(key, 4)
        shift = shifted * jax.random.uniform(own[0], (dim,), minval=-SHIFT, maxval=SHIFT)
        rotation = jnp.where(rotated > 0, jax.random.orthogonal(own[1], dim), jnp.eye(dim))
        args = (
            centre + half_width * shift,
            rotation / half_width,
            landscape,
            jax.random.key_data(own[2]),
        )
        problem = Problem(_value, Box(centre - half_width, centre + half_width), dim, args)
        state, history = run(own[3], algorithm, problem, steps, every=max(steps // RECORDS, 1))
        errors = jnp.clip(history.best_fun, FLOOR, 1 / FLOOR)
        return jnp.mean(jnp.log10(errors)), (state.best_x + 1) / 2

    return jax.vmap(one)(keys, settings)


def _value(x: jax.Array, shift: jax.Array, turn: jax.Array, landscape: Any, words: Any) -> Any:
    z = jnp.sum(turn * (x - shift)[None], axis=1)
    weights = np.logspace(-2, 2, len(x))
    bits = lax.bitcast_convert_type(lax.stop_gradient(x), jnp.uint32).ravel()
    point = jnp.sum(bits * np.arange(1, 2 * len(bits), 2, dtype=np.uint32), dtype=jnp.uint32)
    noise = Random(words, "hash", x.dtype).fork(point).uniform("value", ())
    values = [jnp.sum(z * z), jnp.sum(weights * z * z), rastrigin(5.12 * z), noise]
    return lax.select_n(landscape.astype(jnp.int32), *values)
