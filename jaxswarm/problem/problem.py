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
from jaxswarm.problem.box import Box
from jaxswarm.problem.constraints import Constraint, as_constraints
from jaxswarm.problem.returned import as_array
from jaxswarm.problem.scales import Scales
from jaxswarm.problem.space import search_space
from jaxswarm.problem.trees import TreeLayout, flatten_arguments, is_tree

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
            A dict of pairs makes x a dict.
        dim: the dimension, where neither `bounds` nor `x0` gives it.
        args: passed on to `fun`. Numbers and arrays are traced; anything else is structure.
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
        dtype = float_dtype(dtype)
        if dtype == np.float64 and not jax.config.read("jax_enable_x64"):
            raise InputError("dtype='float64' needs `with jax.enable_x64():` around the run.")
        told = constraints is True
        constraints = () if told else as_constraints(constraints, equality_tol, dtype)
        ranges = {"bounds": bounds, "init_bounds": init_bounds, "init_velocity": init_velocity}
        masks = {"integrality": integrality, "log_scale": log_scale}
        tree, flat = None, {"x0": x0, **ranges, **masks}
        if isinstance(bounds, Mapping) or is_tree(x0):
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
    def noisy(self) -> bool:
        return False

    @property
    def calls_back(self) -> bool:
        """Whether its compiled program is known to call Python."""
        return False

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed; `args` is one of them."""
        if "args" in changes:
            changes["hidden_args"] = hide_non_numbers(as_args(changes.pop("args")))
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
    def evaluate(self, x: jax.Array) -> jax.Array:
        """The objective's value for each row of `x`."""
        if self.fun is None:
            raise InputError("This problem has no fun: use ask and tell in place of step.")
        values = self._values if self.vectorized else jax.vmap(self._values)
        return values(self.variables(x))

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

    def _values(self, x: jax.Array) -> jax.Array:
        """At one point's flat variables or, if the objective is vectorized, at rows of them."""
        with _tracing():
            returned = self.fun(self._as_tree(x), *self.args)
            return checked_values(returned, x.shape, jnp).astype(self.dtype)

    def _violation(self, x: jax.Array) -> jax.Array:
        """At one point's flat variables."""
        point, args = self._as_tree(x), self.args
        with _tracing():
            each = [c.violation(point, args, jnp, self.dtype) for c in self.constraints]
        return sum(each[1:], each[0])

    def _constraint_values(self, x: jax.Array) -> jax.Array:
        point, args = self._as_tree(x), self.args
        with _tracing():
            each = [
                (c.values(point, args, jnp, self.dtype), c.lower, c.upper) for c in self.constraints
            ]
        return jnp.hstack([jnp.stack(jnp.broadcast_arrays(*own), dtype=self.dtype) for own in each])

    @jax.jit
    def _violations(self, x: jax.Array) -> jax.Array:
        return jax.vmap(self._violation)(self.variables(x))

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
