"""A whole run as one `lax.scan`."""

import collections
import functools
import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.machine import cores
from jaxswarm.base.pytree import PyTree, hide_non_numbers, is_traced, reveal, select
from jaxswarm.base.random import Random
from jaxswarm.base.tracing import loops
from jaxswarm.base.tracing.hints import row_by_row
from jaxswarm.core.algorithm import Algorithm, AnyAlgorithm
from jaxswarm.core.dynamics.dynamics import dynamics_of
from jaxswarm.core.info import Info, RecordArgument, Recording, measured, only
from jaxswarm.core.soft import checked_temperature
from jaxswarm.core.state import S, State
from jaxswarm.core.step import advance_together, evaluate_start
from jaxswarm.problem.problem import Problem

_Carry: TypeAlias = tuple[list[State], list[Random]]

UNBLOCKED_STEPS = 16
# A CPU takes the runs of a `vmap` one after another if each moves this many coordinates at once,
# unless that would leave many cores idle.
FILLING_COORDINATES, FEW_CORES = 400, 4


def run(
    key: jax.Array | State | Mapping[Any, State],
    algorithm: AnyAlgorithm | Mapping[Any, AnyAlgorithm],
    problem: Problem,
    steps: int = 1000,
    *,
    horizon: int | None = None,
    record: RecordArgument = (),
    every: int = 1,
    temperature: ArrayLike | None = None,
    truncate: int | None = None,
) -> tuple[Any, Any]:
    """Take `steps` steps and return the last state and a history. Pure: jit, vmap or grad it.

    Args:
        key: a JAX random key to start a run, or a state to continue one.
        algorithm: one algorithm, or a dict of them. Those advance in one loop, each with the
            random numbers that it has alone. States and histories are then dicts with these keys.
            All take the same number of steps, and the synchronous ones share one call of the
            objective. A field in `record` is kept for those that have it.
        horizon: the steps over which schedules run; by default `steps`, or the state's horizon.
        record: measures to keep beside `step`, `nfev` and `best_fun`. Each is the name of an `Info`
            field, or a function of the state and the problem.
        every: keep one record after this many steps, and one after the last.
        temperature: relax the choice of bests and phases, so that gradients see their effect.
            The run tends to the exact one as this goes to 0.
        truncate: cut the gradient through the swarm after every so many steps.

    >>> import jax, jaxswarm as js
    >>> problem = js.Problem(js.benchmarks.sphere, (-5, 5), dim=3)
    >>> state, history = js.run(jax.random.key(0), js.pso(), problem, steps=200)
    >>> bool(state.best_fun < 1e-6), history.best_fun.shape
    (True, (200,))
    """
    steps = checks.count("steps", steps, minimum=0)
    every = checks.count("every", every)
    if truncate is not None and not is_traced(truncate):
        truncate = checks.count("truncate", truncate)
    several = isinstance(algorithm, Mapping)
    named = dict(algorithm) if isinstance(algorithm, Mapping) else {None: algorithm}
    for given in named.values() or [named]:  # an empty dict is refused too
        if not isinstance(given, Algorithm):
            raise InputError(f"algorithm must be one such as js.pso(), not {given!r}.")
    algorithms = [given.for_problem(problem) for given in named.values()]
    states = []
    for sized, start in zip(algorithms, _starts(key, list(named), several), strict=True):
        if isinstance(start, State):
            states.append(_continued(sized, start, horizon, temperature))
        else:
            first_horizon = steps if horizon is None else horizon
            states.append(sized.init(start, problem, first_horizon, temperature))
    recording = Recording.of(record)
    measures = hide_non_numbers(recording.functions)
    states, histories = _scan(
        states, algorithms, problem, measures, truncate, steps, every, recording.names
    )
    if not several:
        return states[0], histories[0]
    return dict(zip(named, states, strict=True)), dict(zip(named, histories, strict=True))


@jax.jit
def reevaluate(state: S, algorithm: Algorithm[S], problem: Problem) -> S:
    """The state for a problem that has changed, as by other `args`. Pure: jit or vmap it.

    Each particle goes back to the point that it remembers, and those points are evaluated anew.
    That counts in `nfev`. A swarm keeps its velocities. All else that the algorithm had learnt
    starts over, such as a control's memory or the archive of a front.

    >>> import jax, jaxswarm as js
    >>> problem = js.Problem(lambda x, centre: ((x - centre) ** 2).sum(), (-5, 5), 1, args=1.0)
    >>> state, _ = js.run(jax.random.key(0), js.pso(), problem, steps=200)
    >>> round(float(js.reevaluate(state, js.pso(), problem.replace(args=3.0)).best_fun))
    4
    """
    if not (isinstance(state, State) and isinstance(algorithm, Algorithm)):
        raise InputError("reevaluate takes one state, its algorithm, and a problem.")
    algorithm = algorithm._sized_as(state)
    if state.x.shape != (algorithm.particles, problem.dim):
        raise InputError(
            f"The state has {len(state.x)} particles in {state.x.shape[-1]} dimensions, but the "
            f"algorithm has {algorithm.particles} and the problem {problem.dim}."
        )
    dynamics = dynamics_of(algorithm)
    known = dynamics.remembered(state)
    # The best point must not be lost, so it takes the place of the worst if nobody remembers it.
    lacks_best = state.best_cost < known.cost.min()
    is_replaced = lacks_best & (jnp.arange(len(known.cost)) == jnp.argmax(known.cost))
    x = problem.box.clip(jnp.where(is_replaced[:, None], state.best_x[None], known.x))
    return evaluate_start(algorithm, dynamics.without_values(state.replace(x=x)), problem)


def _starts(
    key: jax.Array | State | Mapping[Hashable, State], names: list[Hashable], several: bool
) -> list[jax.Array | State]:
    """For each algorithm, the key or its state."""
    if isinstance(key, Mapping):
        if key.keys() == set(names):
            return [key[name] for name in names]
    elif not (several and isinstance(key, State)):
        return [key] * len(names)
    raise InputError("To continue, give a dict of states with the keys of the algorithms.")


def _continued(
    algorithm: AnyAlgorithm, state: State, horizon: int | None, temperature: ArrayLike | None
) -> State:
    if horizon is not None:
        state = state.replace(horizon=algorithm.age_after(checks.count("horizon", horizon)))
    if temperature is None:
        return state
    if state.temperature is None:
        raise InputError("An exact run cannot go on relaxed: give the temperature from its start.")
    temperature = checked_temperature(temperature)
    return state.replace(temperature=jnp.asarray(temperature, state.temperature.dtype))


@functools.partial(jax.jit, static_argnames=("steps", "every", "fields"))
def _scan(
    states: list[State],
    algorithms: list[AnyAlgorithm],
    problem: Problem,
    measures: PyTree,
    truncate: ArrayLike | None,
    steps: int,
    every: int,
    fields: tuple[str, ...],
) -> tuple[list[State], list[Info]]:
    # The coming step's random keys travel with the states, so that no kernel is spent on them.
    def one_step(carry: _Carry) -> tuple[_Carry, None]:
        states, randoms = carry
        if truncate is not None:
            states = [_cut_if_due(state, truncate) for state in states]
        states = advance_together(algorithms, states, problem, randoms)
        return (states, [state.random for state in states]), None

    def to_record(carry: _Carry, length: int = every) -> tuple[_Carry, list[Info]]:
        carry, _ = one_step(carry) if length == 1 else _repeat(one_step, carry, length)
        states, _ = carry
        pairs = zip(algorithms, states, strict=True)
        infos = [algorithm.info(state, problem) for algorithm, state in pairs]
        for info, state in zip(infos, states, strict=True):
            for name, function in reveal(measures).items():
                info.add_measure(name, measured(name, function, state, problem))
        only(Info(collections.ChainMap(*infos)), fields)  # refuses a field that none of them has
        return carry, [only(info, [name for name in fields if name in info]) for info in infos]

    def all_steps(states: list[State]) -> tuple[list[State], list[Info]]:
        carry = states, [state.random for state in states]
        carry, histories = _repeat(to_record, carry, steps // every, is_innermost=every == 1)
        if steps % every:
            carry, last = to_record(carry, steps % every)
            histories = jax.tree.map(lambda a, b: jnp.concatenate([a, b[None]]), histories, last)
        return carry[0], histories

    moved = min(algorithm.group_size for algorithm in algorithms) * problem.dim
    is_spread = jax.device_count() > 1 or not jax.sharding.get_abstract_mesh().empty
    if moved >= FILLING_COORDINATES and cores() <= FEW_CORES and not is_spread:
        return row_by_row(all_steps, states)  # type: ignore[no-any-return]
    return all_steps(states)


def _cut_if_due(state: State, truncate: ArrayLike) -> State:
    """The best value keeps its gradient from the stretch in which it was found."""
    is_due = (state.step > 0) & (state.step % truncate == 0)
    cut = lax.stop_gradient(state).replace(
        best_cost=state.best_cost, feasibility=state.feasibility, temperature=state.temperature
    )
    return select(is_due, cut, state)


def near_divisor(count: int, most: int, above: int = 0) -> int:
    """The largest divisor of `count` that is at most `most` and above `above`; or else `most`."""
    return min(range(most, above, -1), key=lambda n: count % n > 0)


def _repeat(
    step: Callable[[_Carry], tuple[_Carry, PyTree]],
    state: _Carry,
    count: int,
    is_innermost: bool = True,
) -> tuple[_Carry, PyTree]:
    """`lax.scan` in about sqrt(count) blocks, which reverse mode recomputes one at a time."""
    scan = loops.scan if is_innermost else loops.plain_scan

    def block(state: _Carry, length: int) -> tuple[_Carry, PyTree]:
        return scan(lambda state, _: step(state), state, length)

    if count <= UNBLOCKED_STEPS:
        return block(state, count)
    root = math.isqrt(count)
    length = near_divisor(count, root, root // 3)  # a rest compiles again
    recomputed = jax.checkpoint(lambda state, _: block(state, length), prevent_cse=False)
    state, outputs = lax.scan(recomputed, state, length=count // length)
    outputs = jax.tree.map(lambda rows: lax.collapse(rows, 0, 2), outputs)
    if count % length:
        state, rest = block(state, count % length)
        outputs = jax.tree.map(lambda *rows: jnp.concatenate(rows), outputs, rest)
    return state, outputs
