"""An objective with its box."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core import checks
from jaxswarm.core.bounds import as_box, as_numbers
from jaxswarm.core.box import Box
from jaxswarm.core.checks import InputError
from jaxswarm.core.pytree import Pytree, hide_non_numbers, is_traced, reveal, static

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
        dim: the dimension, where neither `bounds` nor `x0` gives it.
        args: passed on to `fun`. Numbers and arrays are traced; anything else is structure.
        x0: one starting point, or one per row. The rest of the swarm starts at random.
        init_bounds: where positions start; by default `bounds`.
        init_velocity: the range of starting velocities; by default as wide as `v_max` allows.
        maximize: look for the largest value. Values are reported as `fun` returns them.
        vectorized: `fun` takes an array of shape (points, dim) and gives one value per row.
        dtype: "float32" or "float64"; by default JAX's setting.
    """

    hidden_fun: Any
    hidden_args: Any
    box: Box
    init_box: Box
    velocity_box: Box | None
    x0: Any
    maximize: bool = static()
    vectorized: bool = static()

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
        vectorized: bool = False,
        dtype: Any = None,
    ) -> None:
        if fun is not None and not callable(fun):
            raise InputError(f"fun must be a function, not {fun!r}.")
        dtype = float_dtype(dtype)
        if dtype == np.float64 and not jax.config.read("jax_enable_x64"):
            raise InputError("dtype='float64' needs `with jax.enable_x64():` around the run.")
        dim = None if dim is None else checks.count("dim", dim)
        if x0 is not None:
            x0 = _starting_points(x0, dim)
            dim = x0.shape[1]
        box = init_box = as_box("bounds", bounds, dim, dtype)
        dim = len(box.lower)
        if init_bounds is not None:
            init_box = as_box("init_bounds", init_bounds, dim, dtype)
            _require_inside("init_bounds", box, init_box.lower, init_box.upper)
        if x0 is not None:
            x0 = x0.astype(dtype)
            _require_inside("x0", box, x0)
        if init_velocity is not None:
            init_velocity = as_box("init_velocity", init_velocity, dim, dtype)
        vars(self).update(
            hidden_fun=hide_non_numbers(fun),
            hidden_args=_hide_args(args),
            box=box,
            init_box=init_box,
            velocity_box=init_velocity,
            x0=x0,
            maximize=checks.flag("maximize", maximize),
            vectorized=checks.flag("vectorized", vectorized),
        )

    @property
    def fun(self) -> Any:
        return reveal(self.hidden_fun)

    @property
    def args(self) -> tuple[Any, ...]:
        return tuple(reveal(self.hidden_args))

    @property
    def dim(self) -> int:
        return int(self.box.lower.shape[-1])

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.box.lower.dtype)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed; `args` is one of them."""
        if "args" in changes:
            changes["hidden_args"] = _hide_args(changes.pop("args"))
        return super().replace(**changes)

    @jax.jit
    def evaluate(self, x: jax.Array) -> jax.Array:
        """The objective's value for each row of `x`."""
        if self.fun is None:
            raise InputError("This problem has no fun: use ask and tell in place of step.")
        if self.vectorized:
            return self._values(x, (len(x),), f"one value for each of its {len(x)} rows")
        return jax.vmap(lambda point: self._values(point, (), "one number"))(x)

    def cost(self, values: jax.Array) -> jax.Array:
        """Values as the algorithms rank them: lower is better, and NaN is worst."""
        signed = -values if self.maximize else values
        return jnp.where(jnp.isnan(signed), jnp.inf, signed)

    def _values(self, x: jax.Array, shape: tuple[int, ...], expected: str) -> jax.Array:
        try:
            returned = self.fun(x, *self.args)
        except UNTRACEABLE as error:
            error.add_note("jaxswarm traces the objective: write it with jax.numpy and jnp.where.")
            raise
        try:
            values = jnp.asarray(returned)
        except (TypeError, ValueError):
            kind = type(returned).__name__
            raise InputError(f"The objective must return {expected}, not {kind}.") from None
        if values.shape not in (shape, (*shape, 1)):
            raise InputError(
                f"The objective must return {expected}, but returned shape {values.shape} "
                f"for x of shape {x.shape}."
            )
        if jnp.iscomplexobj(values):
            raise InputError("The objective must return real values, not complex ones.")
        return values.reshape(shape).astype(self.dtype)


def float_dtype(dtype: Any) -> np.dtype:
    """The precision asked for, or else JAX's."""
    if dtype is None:
        return np.dtype(jax.dtypes.canonicalize_dtype(float))
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = dtype
    return np.dtype(checks.choice("dtype", name, ["float32", "float64"]))


def _hide_args(args: Any) -> Any:
    return hide_non_numbers(args if isinstance(args, tuple) else (args,))  # as SciPy reads args


def _starting_points(x0: Any, dim: int | None) -> Any:
    points = as_numbers("x0", x0, "a point, or one point per row")
    if points.ndim > 2 or points.size == 0:
        raise InputError(f"x0 must be a point, or one point per row, not shape {points.shape}.")
    points = points if points.ndim == 2 else points.reshape(1, -1)
    if dim is not None and points.shape[1] != dim:
        raise InputError(f"x0 has {points.shape[1]} coordinates, but dim is {dim}.")
    return points


def _require_inside(name: str, box: Box, *points: Any) -> None:
    if is_traced((box, points)):
        return
    rows = np.vstack(points)
    # A point on a wall may lie one rounding step beyond the box, which is rounded inwards.
    lower, upper = np.nextafter(box.lower, -np.inf), np.nextafter(box.upper, np.inf)
    if (outside := ~((rows >= lower) & (rows <= upper))).any():
        row, at = np.argwhere(outside)[0]
        raise InputError(
            f"{name} must lie inside bounds: coordinate {at} is {rows[row, at]:g}, "
            f"outside ({box.lower[at]:g}, {box.upper[at]:g})."
        )
