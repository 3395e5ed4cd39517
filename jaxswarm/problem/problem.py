"""An objective with its box."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import Pytree, hide_non_numbers, reveal, static
from jaxswarm.base.random import split
from jaxswarm.problem.arguments import FreshKey, Noisy, PerRun
from jaxswarm.problem.box import Box
from jaxswarm.problem.constraints import Constraint, as_constraints
from jaxswarm.problem.returned import as_array
from jaxswarm.problem.scales import Scales
from jaxswarm.problem.space import search_space
from jaxswarm.problem.trees import TreeLayout, flatten_arguments, has_choices, is_tree

NO_NOISE = np.zeros(2, np.uint32)  # the one key with which checks call a noisy objective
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
            A pytree makes x one like it.
        init_bounds: where positions start; by default `bounds`.
        init_velocity: the range of starting velocities; by default as wide as `v_max` allows.
        maximize: look for the largest value. Values are reported as `fun` returns them.
        constraints: functions of one point with g(x) <= 0, or SciPy's constraint objects or
            dicts. A function that needs more than x gets `args`. `True` if you give `tell` the
            violations yourself.
        equality_tol: how far an equality may be missed: 1e-6, or 1e-5 in float32.
        integrality, log_scale: which variables are integers, and which are searched by their
            logarithm: one flag for all, a flag for each, or names from a dict.
        vectorized: `fun` takes an array of shape (points, dim) and gives one value per row.
        dtype: "float32" or "float64"; by default JAX's setting.
    """

    hidden_fun: Any
    hidden_args: Any
    hidden_constraints: Any
    scales: Scales | None
    box: Box  # of the swarm's coordinates, as are the next three
    init_box: Box
    velocity_box: Box | None
    x0: Any
    maximize: bool = static()
    vectorized: bool = static()
    constrained: bool = static()
    has_equality: bool = static()
    noisy: bool = static()
    tree: TreeLayout | None = static()

    def __init__(
        self,
        fun: Callable[..., Any] | None,
        bounds: Any,
        dim: int | None = None,
        args: Any = (),
        *,
        x0: Any = None,
        init_bounds: Any = None,
        init_velocity: Any = None,
        maximize: bool = False,
        constraints: Any = (),
        equality_tol: float | None = None,
        integrality: Any = None,
        log_scale: Any = None,
        vectorized: bool = False,
        dtype: Any = None,
    ) -> None:
        if fun is not None and not callable(fun):
            raise InputError(f"fun must be a function, not {fun!r}.")
        if any(isinstance(arg, PerRun) for arg in as_args(args)):
            raise InputError("per_run is for the args of js.minimize. Here, map over the data.")
        dtype = float_dtype(dtype)
        if dtype == np.float64 and not jax.config.read("jax_enable_x64"):
            raise InputError("dtype='float64' needs `with jax.enable_x64():` around the run.")
        told = constraints is True
        constraints = () if told else as_constraints(constraints, equality_tol, dtype)
        ranges = {"bounds": bounds, "init_bounds": init_bounds, "init_velocity": init_velocity}
        masks = {"integrality": integrality, "log_scale": log_scale}
        tree, flat = None, {"x0": x0, **ranges, **masks}
        if isinstance(bounds, Mapping) or has_choices(bounds) or is_tree(x0):
            tree, flat = flatten_arguments(x0, ranges, masks)
        vars(self).update(
            search_space(dim, dtype, **flat),
            hidden_fun=hide_non_numbers(fun),
            hidden_args=hide_non_numbers(as_args(args)),
            hidden_constraints=hide_non_numbers(constraints),
            maximize=checks.flag("maximize", maximize),
            vectorized=checks.flag("vectorized", vectorized),
            constrained=told or bool(constraints),
            has_equality=any(constraint.has_equality for constraint in constraints),
            noisy=is_noisy(fun, args),
            tree=tree,
        )

    @property
    def fun(self) -> Any:
        return reveal(self.hidden_fun)

    @property
    def args(self) -> tuple[Any, ...]:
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
    def calls_back(self) -> bool:
        """Whether its compiled program is known to call Python."""
        return False

    @property
    def start_width(self) -> jax.Array:
        """Of the starting box, or of the box where a coordinate starts at one point."""
        return jnp.where(self.init_box.width > 0, self.init_box.width, self.box.width)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed; `args` is one of them."""
        if "args" in changes:
            changes["hidden_args"] = hide_non_numbers(args := as_args(changes.pop("args")))
            changes.setdefault("noisy", is_noisy(self.fun, args))
        return super().replace(**changes)

    def variables(self, x: jax.Array) -> jax.Array:
        """The flat values of the variables at the swarm's coordinates: one point, or rows."""
        if self.scales is None:
            return x
        return self.scales.values(x.reshape(-1, self.dim)).reshape(x.shape)

    def decode(self, x: jax.Array) -> Any:
        """The swarm's coordinates, such as `state.best_x`, as the objective gets them."""
        return self._as_tree(self.variables(x))

    @jax.jit
    def evaluate(self, x: jax.Array, noise: jax.Array | None = None) -> jax.Array:
        """The objective's value for each row of `x`. `noise` seeds the keys of a noisy one."""
        if self.fun is None:
            raise InputError("This problem has no fun: use ask and tell in place of step.")
        keys = [self.keys(noise, len(x))] if self.noisy and noise is not None else []
        if self.vectorized:
            return self._values(self.variables(x), *(own[0] for own in keys))
        return jax.vmap(self._values)(self.variables(x), *keys)

    def keys(self, noise: jax.Array, count: int) -> jax.Array:
        """The words of a key for each of so many evaluations."""
        return jax.random.key_data(split(as_key(noise), count))

    def violation(self, x: jax.Array) -> jax.Array | None:
        """For each row of `x`, the sum of the constraints' violations; `None` without any."""
        if self.constrained and not self.hidden_constraints:
            raise InputError("With constraints=True, tell needs the violation of each point.")
        return self._violations(x) if self.constrained else None

    @jax.jit
    def constraint_values(self, x: jax.Array) -> jax.Array:
        """For each row of `x`, three rows: all constraints' values, lower limits and upper ones."""
        return jax.vmap(self._constraint_values)(self.variables(x))

    def cost(self, values: jax.Array) -> jax.Array:
        """Values as the algorithms rank them: lower is better, and NaN is worst."""
        signed = -values if self.maximize else values
        return jnp.where(jnp.isnan(signed), jnp.inf, signed)

    def _values(self, x: jax.Array, key: Any = NO_NOISE) -> jax.Array:
        """At one point's flat variables or, if the objective is vectorized, at rows of them."""
        with _tracing():
            returned = self.fun(self._as_tree(x), *self._args(key))
            return checked_values(returned, x.shape, jnp).astype(self.dtype)

    def _violation(self, x: jax.Array) -> jax.Array:
        """At one point's flat variables."""
        point, args = self._as_tree(x), self._args(NO_NOISE)
        with _tracing():
            each = [c.violation(point, args, jnp, self.dtype) for c in self.constraints]
        return sum(each[1:], each[0])

    def _constraint_values(self, x: jax.Array) -> jax.Array:
        point, args = self._as_tree(x), self._args(NO_NOISE)
        with _tracing():
            each = [
                (c.values(point, args, jnp, self.dtype), c.lower, c.upper) for c in self.constraints
            ]
        return jnp.hstack([jnp.stack(jnp.broadcast_arrays(*own), dtype=self.dtype) for own in each])

    @jax.jit
    def _violations(self, x: jax.Array) -> jax.Array:
        return jax.vmap(self._violation)(self.variables(x))

    def _args(self, key: Any) -> tuple[Any, ...]:
        return tuple(as_key(key) if isinstance(arg, FreshKey) else arg for arg in self.args)

    def _as_tree(self, variables: jax.Array) -> Any:
        return variables if self.tree is None else self.tree.unflatten(variables)


def checked_values(returned: Any, x_shape: tuple[int, ...], xp: Any) -> Any:
    """What an objective returned for a point or for rows of points, as one number for each."""
    shape = x_shape[:-1]
    expected = f"one value for each of its {shape[0]} rows" if shape else "one number"
    try:
        values = as_array(returned, xp)
    except (TypeError, ValueError):
        values = None
    if values is None or values.dtype.kind in "OSU":
        raise InputError(f"The objective must return {expected}, not {type(returned).__name__}.")
    if [n for n in values.shape if n != 1] != [n for n in shape if n != 1]:
        raise InputError(
            f"The objective must return {expected}, but returned shape {values.shape} "
            f"for x of shape {x_shape}."
        )
    if values.dtype.kind == "c":
        raise InputError("The objective must return real values, not complex ones.")
    return values.reshape(shape)


@contextlib.contextmanager
def _tracing() -> Iterator[None]:
    try:
        yield
    except UNTRACEABLE as error:
        error.add_note(
            "jaxswarm traces this function: write it with jax.numpy and jnp.where, "
            "or use js.minimize with host=True."
        )
        raise


def float_dtype(dtype: Any) -> np.dtype:
    """The precision asked for, or else JAX's."""
    if dtype is None:
        return np.dtype(jax.dtypes.canonicalize_dtype(float))
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = dtype
    return np.dtype(checks.choice("dtype", name, ["float32", "float64"]))


def as_args(args: Any) -> tuple[Any, ...]:
    return args if isinstance(args, tuple) else (args,)  # as SciPy reads args


def is_noisy(fun: Any, args: Any) -> bool:
    return isinstance(fun, Noisy) or any(isinstance(arg, FreshKey) for arg in as_args(args))


def as_key(words: Any) -> jax.Array:
    return jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")
