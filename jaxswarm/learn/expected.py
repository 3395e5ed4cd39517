"""The expected loss of a run, whose gradient survives chaos.

One run is chaotic in its parameters, but the mean over runs is smooth. So the gradient is not that
of any run: it is estimated from pairs of runs with the same seed and opposite nudges.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxswarm.algorithms import as_algorithm
from jaxswarm.base import checks, machine
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import is_traced
from jaxswarm.base.random import split, usual_generator
from jaxswarm.base.tracing.closures import closure_of
from jaxswarm.base.tracing.guard import moving_tangents
from jaxswarm.core.run import near_divisor, run
from jaxswarm.core.state import State
from jaxswarm.engine.limits import SMALLEST_ERROR
from jaxswarm.learn.leaves import (
    PROBLEM_SIGMA,
    Leaf,
    Nudges,
    algorithm_leaves,
    checked_nudges,
    problem_leaves,
    require_known,
    with_nudges,
)
from jaxswarm.learn.runs import BELOW_OPTIMUM, LOST_RUNS, MOST_LOST, Family, is_below_optimum
from jaxswarm.problem.problem import Problem

# On a CPU. Wider arrays go to XLA's threads, which cost more than they save.
TILE_COORDINATES = 4000

Numbers = dict[int, ArrayLike]  # of a problem, by their places among its leaves


def log_error(cost: jax.Array, lowest: ArrayLike, floor: ArrayLike = 0.0) -> jax.Array:
    limits = jnp.finfo(cost.dtype)
    return jnp.log(jnp.clip(jnp.maximum(cost - lowest, floor), limits.tiny, limits.max))


def expected_loss(
    key: jax.Array,
    algorithm: Any,
    problem: Problem | Callable[[jax.Array], Problem],
    steps: int = 200,
    runs: int = 256,
    *,
    optimum: Any = 0.0,
    loss: Callable[[State], Any] | None = None,
    floor: ArrayLike = SMALLEST_ERROR,
    sigma: ArrayLike | None = None,
    nudges: Nudges | None = None,
    with_error: bool = False,
) -> Any:
    """The mean natural logarithm of many runs' errors. Its `jax.grad` is a smoothed estimate.

    It works under `jit` and `vmap`, and can be differentiated once, by any number of the algorithm
    or the problem. The gradient takes `runs` further runs, in pairs that share a seed. In each
    pair, all numbers that you differentiate by are nudged up or down at random, and oppositely.

    Args:
        problem: a `Problem`, or a function that makes one from a key, anew for each run.
        optimum: the best possible value, from which errors are measured. A better value is refused,
            as are many runs without a finite value. Under `jit` the result is then NaN.
        loss: a function of a run's last state, in place of its log error.
        floor: smaller errors count as this one.
        sigma: a number moves by so much, or by this share if it is above 1. By default that is
            0.07 for an algorithm's numbers, and 0.25 for a problem's. Longer nudges give less noise
            and more bias.
        nudges: by names such as "inertia", "d_low" or "args[0]", a `js.Nudge` or a length.
        with_error: also return the mean's standard error, as `has_aux` expects. For that of the
            gradient, use `js.gradient`.

    >>> import jax, jaxswarm as js
    >>> problem = js.Problem(js.benchmarks.sphere, (-3, 7), dim=5)
    >>> def loss(inertia):
    ...     return js.expected_loss(jax.random.key(0), js.pso(inertia=inertia), problem, 100, 32)
    >>> bool(jax.grad(loss)(0.8) > 0)
    True
    """
    algorithm = as_algorithm(algorithm)
    steps, runs = checks.count("steps", steps), checks.count("runs", runs, minimum=2)
    sigma = None if sigma is None else checks.number("sigma", sigma, 0, 1, positive=True)
    floor, declared = checks.number("floor", floor, 0), checked_nudges(nudges)
    with_error = checks.flag("with_error", with_error)
    example = problem(key) if callable(problem) else problem
    if not isinstance(example, Problem):
        raise InputError(f"problem must be a js.Problem, or make one from a key, not {example!r}.")
    if example.constrained and loss is None:
        raise InputError("The log error ignores constraints: give a loss that counts them.")
    algorithm = algorithm.for_problem(example)
    leaves = [*algorithm_leaves(algorithm), *problem_leaves(example)]
    require_known("name in nudges", declared, leaves)
    leaves = with_nudges(leaves, declared)
    values, structure = jax.tree.flatten(algorithm)
    make_problem, numbers = _parted(problem, example, leaves[len(values) :], declared, key)
    count, values = len(values), [*values, *numbers.values()]
    leaves = leaves[:count] + [leaves[count + at] for at in numbers]

    def one_run(values: list[Any], key: jax.Array) -> jax.Array:
        first, second = split(key, 2)
        given = make_problem(second, dict(zip(numbers, values[count:], strict=True)))
        state, _ = run(
            first, jax.tree.unflatten(structure, values[:count]), given, steps, every=steps
        )
        value = _log_error_or_nan(state, optimum, floor, example) if loss is None else loss(state)
        if jnp.shape(value) != ():
            raise InputError(f"loss must return one number, not shape {jnp.shape(value)}.")
        return jnp.asarray(value, example.dtype)

    # Whatever the functions close over is an input too, so that it can be differentiated by.
    closure = closure_of(Partial(one_run), values, key)
    leaves += [Leaf("", None, PROBLEM_SIGMA)] * len(closure.constants)
    pairs = zip(closure.constants, closure.are_used(), strict=True)
    # To nudge one that has no effect would only add noise.
    constants = [array if is_used else lax.stop_gradient(array) for array, is_used in pairs]
    width = max(TILE_COORDINATES // (algorithm.particles * example.dim), 1)
    losses = functools.partial(_losses, closure.function, len(values), width, loss is None)
    lengths = [leaf.nudge and leaf.nudge.length for leaf in leaves]  # which may be traced
    leaves = [_with_length(leaf, None) for leaf in leaves]
    mean, error = _smoothed(losses, leaves, runs, [*values, *constants], key, sigma, lengths)
    return (mean, error) if with_error else mean


def _log_error_or_nan(
    state: State, optimum: ArrayLike, floor: ArrayLike, problem: Problem
) -> jax.Array:
    """NaN for a value that is better than the optimum, unless noise can explain it."""
    lowest = state.signed(optimum)  # type: ignore[arg-type]
    is_impossible = is_below_optimum(state.best_cost - lowest, optimum) & (not problem.noisy)
    return jnp.where(is_impossible, jnp.nan, log_error(state.best_cost, lowest, floor))


def _vetted(log_errors: jax.Array) -> jax.Array:
    """Refuse those that would give a meaningless slope. Under `jit`, only NaN can say so."""
    worst = math.log(jnp.finfo(log_errors.dtype).max) - 1e-3
    are_lost = jnp.mean(log_errors >= worst, dtype=log_errors.dtype) >= MOST_LOST
    if not is_traced(log_errors) and jnp.isnan(log_errors).any():
        raise InputError(BELOW_OPTIMUM)
    if not is_traced(log_errors) and are_lost:
        raise InputError(LOST_RUNS)
    return jnp.where(are_lost, jnp.nan, log_errors)


def _parted(
    problem: Problem | Family,
    example: Problem,
    leaves: Sequence[Leaf],
    asked: Collection[str],
    key: jax.Array,
) -> tuple[Callable[[jax.Array, Numbers], Problem], Numbers]:
    """A function of a key and of numbers that makes a run's problem, and those numbers.

    Of a family, they are the ones that declare a nudge and are the same in every run.
    """

    def make(key: jax.Array, numbers: Numbers) -> Problem:
        drawn, structure = jax.tree.flatten(problem(key) if callable(problem) else problem)
        return jax.tree.unflatten(structure, [numbers.get(at, a) for at, a in enumerate(drawn)])  # type: ignore[no-any-return]

    def is_shared(at: int) -> bool:
        once = jax.vmap(lambda key: jax.tree.leaves(make(key, {}))[at], out_axes=None)
        try:
            jax.eval_shape(once, key[None])
        except ValueError:  # it depends on the key
            if any(map(leaves[at].is_part_of, asked)):
                raise InputError(
                    f"The family draws {leaves[at].name} for each run, so it has no nudge."
                ) from None
            return False
        return True

    numbers = dict(enumerate(jax.tree.leaves(example)))
    if callable(problem):
        declared = (at for at, number in numbers.items() if leaves[at].nudge and is_traced(number))
        numbers = {at: numbers[at] for at in declared if is_shared(at)}
    return make, numbers


def _with_length(leaf: Leaf, length: float | None) -> Leaf:
    return leaf._replace(nudge=leaf.nudge and dataclasses.replace(leaf.nudge, length=length))


def _losses(
    one_run: Callable[..., jax.Array],
    count: int,
    width: int,
    are_errors: bool,
    inputs: Callable[..., Any],
    rows: Any,
) -> jax.Array:
    """Of a run for each of the `rows`, from which `inputs` makes its numbers and its key."""

    def one(row: Any) -> jax.Array:
        values, key = inputs(row)
        return one_run(*values[:count], key, *values[count:])

    size = near_divisor(len(jax.tree.leaves(rows)[0]), width)
    found = machine.by_platform(
        rows, cpu=functools.partial(lax.map, one, batch_size=size), default=jax.vmap(one)
    )
    return _vetted(found) if are_errors else found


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
    moving = moving_tangents(tangents[0])
    seeds, ends, spans = split(key, runs + 2 * pairs + len(values))[runs:], {}, {}
    for at, tangent in moving.items():
        with usual_generator():
            signs = jax.random.rademacher(seeds[-1 - at], (pairs, *tangent.shape), tangent.dtype)
        leaf = _with_length(leaves[at], lengths[at])
        leaf.check(values[at])
        nudged = functools.partial(leaf.nudged, values[at], sigma=sigma)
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
