"""An objective with its box."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.jax_settings import full_precision
from jaxswarm.base.pytree import PyTree, Pytree, hide_non_numbers, reveal, static
from jaxswarm.problem.arguments import NO_NOISE, Args, PerRun, as_args, with_key
from jaxswarm.problem.box import Array, Box
from jaxswarm.problem.constraints import Constraint, all_args, as_constraints, is_noisy, limits_of
from jaxswarm.problem.flatten import SpaceArguments
from jaxswarm.problem.scales import Scales
from jaxswarm.problem.several import Objectives, checked_values
from jaxswarm.problem.space import Space, read_space
from jaxswarm.problem.trees import TreeLayout
from jaxswarm.problem.uncounted import evaluating, watched

SPACE_FIELDS = Space._fields  # of a `Problem`
UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class Problem(Pytree):
    """What to optimise and where. Works under `jit`, `vmap` and `grad`.

    Args:
        fun: `fun(x, *args)` gives a number for one point. `None` if you use ask and tell.
        bounds: (min, max) pairs, one pair, `scipy.optimize.Bounds`, a `Box`, or (lower, upper).
            A dict of pairs makes x a dict, and a `Choice` can stand for a pair. `None` or inf is
            no limit, which needs `x0` or `init_bounds`.
        dim: the dimension, where neither `bounds` nor `x0` gives it.
        args: passed on to `fun`. Numbers and arrays are traced; anything else is structure.
            `js.fresh_key` becomes a new key for each evaluation.
        x0: one starting point, or one per row. The rest of the swarm starts at random.
            A pytree makes x one like it. If `bounds` is a dict, several points are a list of dicts.
        init_bounds: where positions start; by default `bounds`.
        init_velocity: the range of starting velocities; by default as wide as `v_max` allows.
        maximize: look for the largest value. Values are reported as `fun` returns them.
        constraints: functions of one point with g(x) <= 0, or SciPy's `NonlinearConstraint`,
            `LinearConstraint`, `Bounds` or dicts, which keep their own meaning. A function that
            needs more than x gets `args`. `True` if you give `tell` the violations yourself.
        equality_tol: how far an equality may be missed: 1e-6, or 1e-5 in float32.
        integrality, log_scale: which variables are integers, and which are searched by their
            logarithm: one flag for all, a flag for each, or names from a dict.
        vectorized: `fun` takes an array of shape (points, dim) and gives one value per row.
        dtype: "float32" or "float64"; by default JAX's setting.
        objectives: their number, if `fun` returns a vector. `maximize` may then have a flag for
            each. Such a problem is for `js.pareto`, or for its algorithms in `js.run`, `ask` and
            `tell`. There the front is `info.front_x` and `info.front_fun`, and `best_x` has the
            lowest sum of the objectives.

    Bounds:
        A coordinate whose limits are equal stays fixed. A 2 x 2 tuple can be two pairs, or the
        lower and the upper limits. If both make sense it is refused, so use a `Box`. `x0` must lie
        inside the bounds, and the result is never worse than its best point.

        Each whole number of an integer variable gets an equal share of the range. If x is a flat
        vector, those numbers still have a float type.

    Open bounds:
        A variable without a limit is searched evenly within about one unit of its start, and
        logarithmically beyond. The unit is half the width of its `init_bounds`, or else the size
        of its start. A start of 0, or one between 0.001 and 1, has the unit 1.

        The search reaches 1e30 in float32, and 1e100 in float64. An integer reaches 1e10 units,
        and so does every open variable in `js.run` and the other pure functions.

    Models:
        If `x0` is a pytree such as a neural network, `bounds` is one pair for all its numbers, or
        a pytree of pairs. Random keys and flags stay fixed. So do integer arrays and a module's
        Python numbers, such as a dropout rate, unless they have bounds or integrality of their
        own, or the pytree has no other numbers.
    """

    hidden_fun: PyTree  # these three have their numbers as leaves, and all else as structure
    hidden_args: PyTree
    hidden_constraints: PyTree
    scales: Scales | None
    box: Box  # of the swarm's coordinates, as are the next three
    init_box: Box
    velocity_box: Box | None
    x0: Any  # a row for each starting point, or None
    told_limits: jax.Array | None  # of constraints whose single values the host tells
    maximize: bool = static()
    vectorized: bool = static()
    constrained: bool = static()
    has_equality: bool = static()
    has_integers: bool = static()
    noisy: bool = static()
    tree: TreeLayout | None = static()
    categories: tuple[tuple[int, int], ...] = static()  # of the tree, which compiled forms drop
    objectives: Objectives | None = static()  # None if there is one

    def __init__(
        self,
        fun: Callable[..., object] | None,
        bounds: object,
        dim: int | None = None,
        args: object = (),
        *,
        x0: object = None,
        init_bounds: object = None,
        init_velocity: object = None,
        maximize: bool | Sequence[bool] = False,
        constraints: object = (),
        equality_tol: float | None = None,
        integrality: object = None,
        log_scale: object = None,
        vectorized: bool = False,
        dtype: DTypeLike | None = None,
        objectives: int | Objectives | None = None,
    ) -> None:
        if fun is not None and not callable(fun):
            raise InputError(f"fun must be a function, not {fun!r}.")
        checks.shallow("x0 or bounds", [x0, bounds, init_bounds, init_velocity])
        dtype = float_dtype(dtype)
        if dtype == np.float64 and not jax.config.read("jax_enable_x64"):
            raise InputError("dtype='float64' needs `with jax.enable_x64():` around the run.")
        is_told = constraints is True  # the user gives `tell` the violations
        constraints = () if is_told else as_constraints(constraints, equality_tol, dtype)
        args = as_args(args, fun)
        if any(isinstance(arg, PerRun) for arg in (*all_args(args, constraints), x0)):
            raise InputError("per_run is for the args of js.minimize. Here, map over the data.")
        given = SpaceArguments(x0, bounds, init_bounds, init_velocity, integrality, log_scale)
        space, tree = read_space(given, dim, dtype)
        vars(self).update(
            space._asdict(),
            hidden_fun=hide_non_numbers(fun),
            hidden_args=hide_non_numbers(args),
            hidden_constraints=hide_non_numbers(constraints),
            told_limits=None,
            maximize=objectives is None and checks.flag("maximize", maximize),
            objectives=None if objectives is None else Objectives.of(objectives, maximize),
            vectorized=checks.flag("vectorized", vectorized),
            constrained=is_told or bool(constraints),
            has_equality=any(constraint.has_equality for constraint in constraints),
            has_integers=space.scales is not None and bool(np.any(space.scales.integer)),
            noisy=is_noisy(fun, args, constraints),
            tree=tree,
            categories=() if tree is None else tree.categories,
        )

    @property
    def fun(self) -> Any:
        """As it was given, so `None` in a problem for ask and tell."""
        return watched(reveal(self.hidden_fun))

    @property
    def args(self) -> Args:
        return tuple(reveal(self.hidden_args))

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        return tuple(reveal(self.hidden_constraints))

    @property
    def dim(self) -> int:
        return int(self.box.lower.shape[-1])

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.box.lower.dtype)

    @property
    def objective_count(self) -> int:
        """0 unless there are several, and their number is known."""
        return 0 if self.objectives is None else self.objectives.count

    @property
    def calls_back(self) -> bool:
        """Whether its compiled program is known to call Python."""
        return False

    @property
    def start_width(self) -> jax.Array:
        """Of the starting box, or of the box where a coordinate starts at one point."""
        return jnp.where(self.init_box.width > 0, self.init_box.width, self.box.width)

    @property
    def units(self) -> Box:
        """A box of those widths, in which to measure lengths."""
        return Box(0 * self.start_width, self.start_width)

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed; `args` is one of them."""
        if "args" in changes:
            args = as_args(changes.pop("args"), self.fun)
            changes["hidden_args"] = hide_non_numbers(args)
            changes.setdefault("noisy", is_noisy(self.fun, args, self.constraints))
        return super().replace(**changes)

    def variables(self, x: jax.Array) -> jax.Array:
        """The flat values of the variables at the swarm's coordinates: one point, or rows."""
        if self.scales is None:
            return x
        return self.scales.values(x.reshape(-1, self.dim)).reshape(x.shape)

    def decode(self, x: jax.Array) -> PyTree:
        """The swarm's coordinates, such as `state.best_x`, as the objective gets them."""
        return self._as_tree(self.variables(x))

    def evaluate(self, x: Array, keys: jax.Array | None = None) -> jax.Array:
        """The objective's value for each row of `x`. A noisy one takes a key for each row."""
        with evaluating(is_possible=self.hidden_fun is not None):
            return self._evaluate(x, keys)

    @jax.jit
    def _evaluate(self, x: jax.Array, keys: jax.Array | None) -> jax.Array:
        if self.fun is None:
            raise InputError("This problem has no fun: use ask and tell in place of step.")
        variables = self.variables(x)
        if not self.vectorized:
            return _for_each_row(self._values, variables, keys)
        return self._values(variables) if keys is None else self._values(variables, keys[0])

    @jax.jit
    def evaluate_constraints(
        self, x: jax.Array, keys: jax.Array | None = None
    ) -> tuple[jax.Array, jax.Array]:
        """For each row of `x`: the sum of the constraints' violations, and each one's value."""
        rows = _for_each_row(self._constraints, self.variables(x), keys)
        return rows[:, 0], rows[:, 1:]

    def violation(self, x: jax.Array) -> jax.Array | None:
        """For each row of `x`, the sum of the constraints' violations; `None` without any."""
        return self.evaluate_constraints(x)[0] if self.hidden_constraints else None

    def constraint_limits(self) -> jax.Array | None:
        """A row of lower limits and one of upper limits; `None` if only violations are known."""
        return self._limits() if self.hidden_constraints else self.told_limits

    def combined(self, values: jax.Array) -> jax.Array:
        """What `evaluate` gave, as one number for each row."""
        if self.objectives is None:
            return values
        total = jnp.sum(self.objectives.costs(values), axis=-1)
        return jnp.where(jnp.isfinite(total), total, jnp.nan)

    def cost(self, values: jax.Array) -> jax.Array:
        """Values as the algorithms rank them: lower is better, and NaN is worst."""
        signed = -values if self.maximize else values
        return jnp.where(jnp.isnan(signed), jnp.inf, signed)

    def _values(self, x: jax.Array, key: Array = NO_NOISE) -> jax.Array:
        """At one point's flat variables or, if the objective is vectorized, at rows of them."""
        with _tracing():
            returned = self.fun(self._as_tree(x), *with_key(self.args, key))
            values = checked_values(returned, x.shape, jnp, self.objectives)
            return cast(jax.Array, values.astype(self.dtype))

    def _constraints(self, x: jax.Array, key: Array = NO_NOISE) -> jax.Array:
        """At one point's flat variables: the total violation, followed by each value."""
        values = self._each_constraint(x, key)
        pairs = zip(self.constraints, values, strict=True)
        first, *others = (constraint.violation(value, jnp) for constraint, value in pairs)
        total = sum(others, first)
        return jnp.concatenate([total[None], *values])

    def _limits(self) -> jax.Array:
        point = jax.ShapeDtypeStruct((self.dim,), self.dtype)
        values = jax.eval_shape(lambda x: self._each_constraint(x, NO_NOISE), point)
        return limits_of(self.constraints, [array.size for array in values], jnp)

    def _each_constraint(self, x: jax.Array, key: Array) -> list[jax.Array]:
        point = self._as_tree(x)
        values = []
        with _tracing():
            for constraint in self.constraints:
                args = with_key(constraint.args_beside(self.args), key)
                values.append(constraint.values(point, args, jnp, self.dtype))
        return cast(list[jax.Array], values)

    def _as_tree(self, variables: jax.Array) -> PyTree:
        return variables if self.tree is None else self.tree.unflatten(variables)


def _for_each_row(
    function: Callable[..., jax.Array], x: jax.Array, keys: jax.Array | None
) -> jax.Array:
    return jax.vmap(function)(x) if keys is None else jax.vmap(function)(x, keys)


@contextlib.contextmanager
def _tracing() -> Iterator[None]:
    try:
        with full_precision():
            yield
    except UNTRACEABLE as error:
        error.add_note(
            "jaxswarm traces this function: write it with jax.numpy and jnp.where, "
            "or use js.minimize with host=True."
        )
        raise


def float_dtype(dtype: DTypeLike | None) -> np.dtype:
    """The precision asked for, or else JAX's."""
    if dtype is None:
        return np.dtype(jax.dtypes.canonicalize_dtype(float))
    try:
        name: object = np.dtype(dtype).name
    except TypeError:
        name = dtype
    return np.dtype(checks.choice("dtype", name, ["float32", "float64"]))
