"""The expected loss of a run, whose gradient survives chaos.

One run is chaotic in its parameters, but the mean over runs is smooth. So the gradient is not that
of any run: it is estimated from pairs of runs with the same seed and opposite nudges.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxswarm.algorithms import as_algorithm
from jaxswarm.base import checks, machine
from jaxswarm.base.checks import InputError
from jaxswarm.base.random import split, usual_generator
from jaxswarm.core.run import near_divisor, run
from jaxswarm.core.state import State
from jaxswarm.learn.leaves import SIGMA, Leaf, algorithm_leaves, problem_leaves
from jaxswarm.problem.problem import Problem

# On a CPU. Wider arrays go to XLA's threads, which cost more than they save.
TILE_COORDINATES = 4000


def log_error(cost: Any, lowest: Any, xp: Any = jnp) -> Any:
    limits = jnp.finfo(cost.dtype)
    return xp.log(xp.clip(cost - lowest, float(limits.tiny), float(limits.max)))


def expected_loss(
    key: jax.Array,
    algorithm: Any,
    problem: Problem | Callable[[jax.Array], Problem],
    steps: int = 200,
    runs: int = 256,
    *,
    optimum: Any = 0.0,
    loss: Callable[[State], Any] | None = None,
    sigma: Any = SIGMA,
    nudges: Mapping[str, Any] | None = None,
    with_error: bool = False,
) -> Any:
    """The mean log error of many runs. Its `jax.grad` is a smoothed estimate of the true slope.

    It works under `jit` and `vmap`, and can be differentiated once, by any number of the algorithm
    or the problem. The gradient takes `runs` further runs, in pairs that share a seed. In each
    pair, all numbers that you differentiate by are nudged up or down at random, and oppositely.

    Args:
        problem: a `Problem`, or a function that makes one from a key, anew for each run.
        optimum: the best possible value, from which errors are measured.
        loss: a function of a run's last state, in place of its log error.
        sigma: the length of the nudges. A motion's coefficient moves by so much, and a size by
            about this share. Longer nudges give less noise and more bias.
        nudges: lengths of your own, by names such as "inertia", "d_low" or "args[0]".
        with_error: also return the mean's standard error, as `has_aux` expects.

    >>> import jax, jaxswarm as js
    >>> problem = js.Problem(js.benchmarks.sphere, (-3, 7), dim=5)
    >>> def loss(inertia):
    ...     return js.expected_loss(jax.random.key(0), js.pso(inertia=inertia), problem, 100, 32)
    >>> bool(jax.grad(loss)(0.8) > 0)
    True
    """
    algorithm = as_algorithm(algorithm)
    steps, runs = checks.count("steps", steps), checks.count("runs", runs, minimum=2)
    sigma = checks.number("sigma", sigma, 0, 1, positive=True)
    with_error = checks.flag("with_error", with_error)
    example = problem(key) if callable(problem) else problem
    if not isinstance(example, Problem):
        raise InputError(f"problem must be a js.Problem, or make one from a key, not {example!r}.")
    if example.constrained and loss is None:
        raise InputError("The log error ignores constraints: give a loss that counts them.")
    algorithm, fixed = algorithm.for_problem(example), None if callable(problem) else problem
    leaves = [*algorithm_leaves(algorithm), *(problem_leaves(fixed) if fixed else [])]
    names = [leaf.name for leaf in leaves]
    for name, length in (nudges := dict(nudges or {})).items():
        if name not in names:
            raise checks.unknown_name("name in nudges", name, names)
        checks.number(f"nudges[{name!r}]", length, positive=True)
    values, structure = jax.tree.flatten((algorithm, fixed))

    def one_run(values: list[Any], key: jax.Array) -> jax.Array:
        (own, given), (first, second) = jax.tree.unflatten(structure, values), split(key, 2)
        state, _ = run(first, own, given or problem(second), steps, every=steps)  # type: ignore[operator]
        value = log_error(state.best_cost, state.signed(optimum)) if loss is None else loss(state)
        if jnp.shape(value) != ():
            raise InputError(f"loss must return one number, not shape {jnp.shape(value)}.")
        return jnp.asarray(value, example.dtype)

    # Whatever the functions close over is an input too, so that it can be differentiated by.
    closed = jax.make_jaxpr(one_run)(values, key)
    leaves += [Leaf("", kind="data")] * len(closed.consts)
    width = max(TILE_COORDINATES // (algorithm.particles * example.dim), 1)
    losses = functools.partial(_losses, closed.jaxpr, len(values), width)
    lengths = [nudges.get(leaf.name) for leaf in leaves]
    mean, error = _smoothed(losses, leaves, runs, [*values, *closed.consts], key, sigma, lengths)
    return (mean, error) if with_error else mean


def _losses(jaxpr: Any, count: int, width: int, inputs: Callable[..., Any], rows: Any) -> jax.Array:
    """Of a run for each of the `rows`, from which `inputs` makes its numbers and its key."""

    def one(row: Any) -> jax.Array:
        values, key = inputs(row)
        return jax.core.eval_jaxpr(jaxpr, values[count:], *values[:count], key)[0]

    size = near_divisor(len(jax.tree.leaves(rows)[0]), width)
    return machine.by_platform(
        rows, cpu=functools.partial(lax.map, one, batch_size=size), default=jax.vmap(one)
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _smoothed(
    losses: Any,
    leaves: list[Leaf],
    runs: int,
    values: list[Any],
    key: Any,
    sigma: Any,
    lengths: Any,
) -> tuple[jax.Array, jax.Array]:
    found = losses(lambda key: (values, key), split(key, runs))
    return jnp.mean(found), jnp.std(found, ddof=1) / runs**0.5


@functools.partial(_smoothed.defjvp, symbolic_zeros=True)
def _smoothed_jvp(losses: Any, leaves: list[Leaf], runs: int, inputs: Any, tangents: Any) -> Any:
    (values, key, sigma, lengths), pairs = inputs, runs // 2
    mean, error = _smoothed(losses, leaves, runs, *inputs)
    moving = {
        at: tangent
        for at, tangent in enumerate(tangents[0])
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    }
    seeds, ends, spans = split(key, runs + 2 * pairs + len(values))[runs:], {}, {}
    for at, tangent in moving.items():
        with usual_generator():
            signs = jax.random.rademacher(seeds[-1 - at], (pairs, *tangent.shape), tangent.dtype)
        nudged = functools.partial(leaves[at].nudged, values[at], sigma=sigma, step=lengths[at])
        up, down, spans[at] = jax.vmap(nudged)(signs)
        ends[at] = jnp.concatenate([up, down])

    found = _nudged_losses(losses, values, ends, jnp.concatenate([seeds[:pairs]] * 2))
    gaps, change = found[:pairs] - found[pairs:], jnp.zeros_like(mean)
    for at, span in spans.items():
        weights = jnp.where(span == 0, 0, 1 / span).astype(mean.dtype)
        slope = jnp.tensordot(gaps, weights, 1, precision="highest") / pairs
        change += jnp.sum(slope * moving[at].astype(mean.dtype))
    return (mean, error), (change, jnp.zeros_like(error))


# As one opaque call: `jax.grad` would otherwise store what all runs share, for every step.
@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _nudged_losses(losses: Any, values: list[Any], ends: dict[int, Any], keys: Any) -> jax.Array:
    def with_ends(row: Any) -> Any:
        return [row[0].get(at, value) for at, value in enumerate(values)], row[1]

    return losses(with_ends, (ends, keys))  # type: ignore[no-any-return]


@_nudged_losses.defjvp
def _no_second_derivative(*_: Any) -> Any:
    raise InputError("expected_loss can be differentiated only once.")
