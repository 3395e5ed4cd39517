"""What every algorithm must promise, for the engine, studies and gradients to work with it."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms import as_algorithm
from jaxswarm.base import checks, machine
from jaxswarm.base.jax_settings import as_process_is_now, code_version, new_code_version
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.rows import Rows
from jaxswarm.core.run import run
from jaxswarm.core.schedule import resolve
from jaxswarm.core.state import SwarmState
from jaxswarm.core.step import advance
from jaxswarm.core.swarm import Swarm, SwarmDynamics
from jaxswarm.identity.algorithm import users_code
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.uncounted import UncountedWarning
from jaxswarm.verify import draws

STEPS, BOUNDS = 30, (1.0, 3.0)
# The bowl's centre and the coordinate beyond which it is NaN.
PLAIN, BEYOND_A_WALL, HALF_NAN, ALL_NAN = (2.3, 9.0), (4.0, 9.0), (2.3, 2.0), (2.3, -9.0)

ADVICE = {
    "jit": "The hooks must be traceable. Use jax.numpy, and jnp.where in place of if. Declare "
    "sizes, flags and text with js.static(default=...).",
    "stable dtypes": "A step must keep the structure, shapes and dtypes of the state. Return each "
    "memory as it was first made, with floats in problem.dtype.",
    "one compilation": "New values of the parameters must not compile anew. Keep numbers out of "
    "fields that are declared with js.static.",
    "vmap": "A run must be the same alone and in a batch. Leave out callbacks and collectives.",
    "chunks": "A run in two halves must equal a whole one. Keep all that changes in the memory, "
    "and draw numbers only from move.random, state.random or the hook's random.",
    "bounds": "Points that are evaluated must lie in the box. Use a boundary rule other than "
    '"none", return x inside it from your own, or apply problem.box.clip.',
    "nfev": "nfev must count every evaluation, and ask and tell must equal step. Do not call the "
    "objective in a hook, but return the points from a control's trials. Do not change state.nfev.",
    "random numbers": "Each draw must be new. Take them from move.random, state.random or the "
    "hook's random, each under a name of its own.",
    "velocities": "A velocity must be a number. The best particle is at its own attractors, so "
    "guard a division by a distance with jnp.where.",
    "NaN": "A value of NaN is a cost of +inf, and must not spread. Rank costs or compare them; "
    "where you must compute with them, guard the result with jnp.where.",
    "best value": "The best value must be the objective's at the best point, and never rise. Do "
    "not change best_x, best_cost or evaluated points in a hook.",
}


def check(algorithm: Any, dim: int = 3) -> None:
    """Test an algorithm against the rules that all of ours keep. It takes a few seconds.

    An `AssertionError` names the first rule that is broken, and says what to change. Give `dim` if
    a parameter has an entry for each coordinate. The algorithm must:

    - jit, vmap: be traceable, and run the same alone and in a batch;
    - stable dtypes: keep the structure, shapes and dtypes of its state, in both precisions;
    - one compilation: take new values of its parameters without compiling again;
    - bounds: evaluate only points in the box;
    - nfev: count every evaluation, and give the same results through `ask` and `tell`;
    - random numbers: draw new numbers in each step, and use no name twice within a hook;
    - velocities: never compute a velocity of NaN, such as 0/0;
    - NaN: survive an objective that is NaN in some places, or everywhere;
    - best value: report the objective's true value at the best point;
    - chunks: run the same in two halves as in one piece.

    >>> import jaxswarm as js
    >>> js.check(js.pso(boundary="none"))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: The rule 'bounds' is broken...
    """
    algorithm, dim = as_algorithm(algorithm), checks.count("dim", dim)
    precisions = [False, True] if machine.has_float64() else [False]
    with as_process_is_now(), code_version(new_code_version() if users_code(algorithm) else ""):
        for x64 in precisions:
            with jax.enable_x64(x64):
                _check_types(algorithm, _problem(dim))
        with jax.enable_x64(precisions[-1]):
            _Runs(algorithm.for_problem(_problem(dim)), dim).check()


def _bowl(x: jax.Array, centre: jax.Array, edge: jax.Array) -> jax.Array:
    return jnp.where(x[0] > edge, jnp.nan, jnp.sum((x - centre) ** 2))


def _problem(dim: int, args: Any = PLAIN) -> Problem:
    return Problem(_bowl, BOUNDS, dim, tuple(jnp.asarray(args)))


def _key(seed: int = 0) -> jax.Array:
    return jax.random.key(seed, impl="threefry2x32")


@contextlib.contextmanager
def _rule(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        found = " ".join(str(error).split())[:400]
        raise AssertionError(
            f"The rule {name!r} is broken. {ADVICE[name]}\nFound: {found}"
        ) from error


def _require(holds: Any, found: str) -> None:
    if not holds:
        raise AssertionError(found)


def _check_types(algorithm: AnyAlgorithm, problem: Problem) -> None:
    with _rule("jit"):
        sized = algorithm.for_problem(problem)
    try:
        with warnings.catch_warnings(action="error", category=UncountedWarning):
            first = jax.eval_shape(algorithm.init, _key(), problem)
            # Not `step`, whose trace JAX may remember without the warning.
            second = jax.eval_shape(lambda *given: advance(*given), sized, first, problem)
            jax.eval_shape(algorithm.info, second, problem)
    except UncountedWarning:
        with _rule("nfev"):
            raise
    except Exception as error:
        # A loop or a branch within the step meets a changed type before we do.
        changed = "must have equal types" in str(error) or "same pytree structure" in str(error)
        with _rule("stable dtypes" if changed else "jit"):
            raise
    with _rule("stable dtypes"):
        chex.assert_trees_all_equal_structs(first, second)
        for (path, old), new in zip(
            jax.tree.leaves_with_path(first), jax.tree.leaves(second), strict=True
        ):
            kinds = [
                f"{'weak ' * leaf.weak_type}{leaf.dtype}{list(leaf.shape)}" for leaf in (old, new)
            ]
            _require(
                kinds[0] == kinds[1], f"state{jax.tree_util.keystr(path)} {' -> '.join(kinds)}"
            )


def _has_nan_velocity(swarm: Swarm, state: SwarmState, problem: Problem) -> jax.Array:
    """The speed limit and the walls turn a NaN into a number, so a state does not show it."""
    swarm = resolve(swarm, state)
    dynamics = SwarmDynamics(swarm)
    free = dynamics.free_move(state, problem, Rows(0, swarm.particles), state.random)
    adjusted, _ = dynamics.adjusted(free, state, problem)
    return jnp.isnan(free.v).any() | jnp.isnan(adjusted.v).any()


class _Runs:
    """The rules that need numbers. One compiled batch serves most of them."""

    def __init__(self, algorithm: AnyAlgorithm, dim: int) -> None:
        self._algorithm, self._dim = algorithm, dim
        self._args = jnp.array([PLAIN, BEYOND_A_WALL, HALF_NAN, ALL_NAN])
        self._close = functools.partial(chex.assert_trees_all_close, rtol=1e-4, atol=1e-4)

    def check(self) -> None:
        states = self._batch()
        plain = jax.tree.map(lambda rows: rows[:, 0], states)
        if users_code(self._algorithm):
            self._check_slips(plain)
        with _rule("NaN"):
            _require(np.isfinite(states.x).all(), "a position is not finite")
            _require(np.isfinite(states.best_cost[-1, :3]).all(), "no finite value was kept")
            _require((states.best_cost[:, 3] == np.inf).all(), "NaN counted as a value")
        with _rule("bounds"):
            points = states.x if states.wanted is None else states.x[states.wanted]
            worst = points.flat[np.argmax(np.abs(points - np.mean(BOUNDS)))]
            _require(BOUNDS[0] <= worst <= BOUNDS[1], f"{worst:.6g} is outside {BOUNDS}")
        with _rule("best value"):
            best, points = states.best_cost[:, :2], states.best_x[:, :2]
            _require((best[1:] <= best[:-1]).all(), "it rose")
            centres = np.asarray(self._args)[:2, :1]
            self._close(best, ((points - centres) ** 2).sum(axis=-1))
        self._check_alone(plain)

    def _check_slips(self, states: Any) -> None:
        algorithm, problem = self._algorithm, _problem(self._dim)
        first = jax.tree.map(lambda rows: jnp.asarray(rows[0]), states)
        with _rule("random numbers"):
            for find in draws.frozen_draw, draws.repeated_draw:
                found = find(algorithm, first, problem)
                _require(found is None, str(found))
        if isinstance(algorithm, Swarm):
            with _rule("velocities"):
                is_nan = jax.jit(jax.vmap(_has_nan_velocity, (None, 0, None)))
                steps = np.flatnonzero(is_nan(algorithm, states, problem))
                _require(not len(steps), f"NaN in the steps {(steps[:5] + 1).tolist()}")

    def _batch(self) -> Any:
        """The states of a run on each problem, as steps × runs."""

        def begin(args: jax.Array) -> Any:
            return self._algorithm.init(_key(), _problem(self._dim, args), STEPS)

        def advance(algorithm: AnyAlgorithm, state: Any, args: jax.Array) -> Any:
            traces.append(None)
            return algorithm.step(state, _problem(self._dim, args))[0]

        traces: list[None] = []
        step = jax.jit(jax.vmap(advance, (None, 0, 0)))
        algorithm = jax.tree.map(lambda leaf: leaf * 1.0, self._algorithm)
        with _rule("vmap"):
            states = [jax.jit(jax.vmap(begin))(self._args)]
            for _ in range(STEPS):
                states.append(step(algorithm, states[-1], self._args))
        with _rule("one compilation"):
            step(jax.tree.map(lambda leaf: leaf * 0.99, algorithm), states[0], self._args)
            _require(len(traces) == 1, f"the step was traced {len(traces)} times")
        return jax.tree.map(lambda *rows: np.stack(rows), *states)

    def _check_alone(self, in_batch: Any) -> None:
        algorithm, problem, early = self._algorithm, _problem(self._dim), 4
        with _rule("chunks"):
            whole, _ = run(_key(), algorithm, problem, early, horizon=STEPS)
            half, _ = run(_key(), algorithm, problem, early // 2, horizon=STEPS)
            self._close(run(half, algorithm, problem, early // 2)[0], whole)
        with _rule("vmap"):
            self._close(jax.tree.map(lambda rows: rows[early], in_batch), whole)
        with _rule("nfev"):
            blank = Problem(None, BOUNDS, self._dim)
            state, count = algorithm.init(_key(), blank, STEPS), 0
            for _ in range((early + 1) * algorithm.particles // algorithm.group_size):
                x, state = algorithm.ask(state, blank)
                wanted = np.broadcast_to(algorithm.evaluates(state), len(x))
                values = ((np.asarray(x) - PLAIN[0]) ** 2).sum(axis=1)
                state, _ = algorithm.tell(state, blank, np.where(wanted, values, -1))
                count += int(wanted.sum())
            _require(state.nfev == count, f"nfev is {state.nfev} after {count} evaluations")
            self._close(state, whole)
