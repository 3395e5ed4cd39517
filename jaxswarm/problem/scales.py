"""Integer, log-scaled and unbounded variables, for a swarm that knows only a box of reals."""

import math
from types import ModuleType
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import Pytree, is_traced
from jaxswarm.problem.box import Array, Box, numpy_for

REACH = 1e10  # of an unbounded variable, in its units
STEEP = math.asinh(REACH / 10)  # the coordinate from which a longer reach is packed into the rest


class Warp(Pytree):
    """An unbounded variable is centre + unit * sinh(coordinate): linear near its start."""

    flags: Array  # which variables are unbounded
    centre: Array
    unit: Array
    is_guessed: Array  # whether the unit is ours, for want of `init_bounds`
    bounds: Box  # as the user gave them, with their infinities
    reach: Array | None = None  # from the centre, if that is more than `REACH` units

    def values(self, x: jax.Array) -> jax.Array:
        """At rows of coordinates."""
        x = jnp.where(self.flags[None], x, 0)
        values = self.centre[None] + self.unit[None] * jnp.sinh(x)
        if self.reach is None:
            return cast(jax.Array, values)
        log_size = self._first_log(jnp)[None] + self._slope(jnp)[None] * (jnp.abs(x) - STEEP)
        far = self.centre[None] + jnp.sign(x) * jnp.exp(log_size)
        return jnp.where(jnp.abs(x) > STEEP, far, values)

    def coordinates(self, values: Array, xp: ModuleType) -> Array:
        offsets = values - self.centre
        x = xp.arcsinh(offsets / self.unit)
        if self.reach is None:
            return x
        log_size = xp.log(xp.maximum(xp.abs(offsets), self.unit))
        far = xp.sign(offsets) * (STEEP + (log_size - self._first_log(xp)) / self._slope(xp))
        return xp.where(xp.abs(x) > STEEP, far, x)

    def _first_log(self, xp: ModuleType) -> Array:
        return xp.log(self.unit) + math.log(math.sinh(STEEP))

    def _slope(self, xp: ModuleType) -> Array:
        """Of the logarithm beyond `STEEP`, so that the coordinates end where they would anyway."""
        rise = xp.maximum(xp.log(self.reach) - self._first_log(xp), 1)
        return rise / (math.asinh(REACH) - STEEP)


class Scales(Pytree):
    """The map between a swarm's coordinates and the values of the user's variables."""

    limits: Box  # of the values
    integer: Array
    log: Array
    warp: Warp | None = None

    def values(self, x: jax.Array) -> jax.Array:
        """The values at these rows of coordinates."""
        integer, log = self.integer[None], self.log[None]
        values = jnp.where(log, jnp.exp(jnp.where(log, x, 0)), x)
        is_mapped = integer | log
        if self.warp is not None:
            values = jnp.where(self.warp.flags[None], self.warp.values(x), values)
            is_mapped = is_mapped | self.warp.flags[None]
        nearest = jnp.round(values)
        values = jnp.where(integer, jnp.where(nearest == 0, 0, nearest), values)  # never -0
        return jnp.where(is_mapped, self.limits.clip(values), x)

    def coordinates(self, values: Array) -> Array:
        xp = numpy_for(values)
        log = xp.broadcast_to(self.log, values.shape)
        x = xp.where(log, xp.log(xp.where(log, values, 1)), values)
        if self.warp is None:
            return x
        with np.errstate(over="ignore"):
            return xp.where(self.warp.flags, self.warp.coordinates(values, xp), x)

    def box(self, name: str, limits: Box) -> Box:
        """The coordinates that cover these values, with as much room for each integer."""
        limits = _integers_within(name, limits, self.integer)
        room = (self.integer & (limits.lower < limits.upper)).astype(limits.lower.dtype) / 2
        return Box(self.coordinates(limits.lower - room), self.coordinates(limits.upper + room))


def make_scales(
    limits: Box, integrality: object, log_scale: object, warp: Warp | None
) -> Scales | None:
    dim = len(limits.lower)
    integer, log = _mask("integrality", integrality, dim), _mask("log_scale", log_scale, dim)
    if not (integer.any() or log.any() or warp):
        return None
    if warp and (log & warp.flags).any():
        raise InputError("log_scale needs finite bounds. An unbounded variable is much like one.")
    if not is_traced(limits):
        _refuse("bounds", limits, log & (limits.lower <= 0), "log_scale needs limits above 0")
        too_large = integer & (np.maximum(-limits.lower, limits.upper) > 2.0**53)
        _refuse("bounds", limits, too_large, "floats hold every integer only up to 2**53")
    return Scales(_integers_within("bounds", limits, integer), integer, log, warp)


def _integers_within(name: str, limits: Box, integer: Array) -> Box:
    xp = numpy_for(limits)
    lower = xp.where(integer, xp.ceil(limits.lower), limits.lower)
    upper = xp.where(integer, xp.floor(limits.upper), limits.upper)
    if xp is np:
        _refuse(name, limits, lower > upper, "integrality needs an integer in that range")
    return Box(lower, upper)


def _mask(name: str, given: object, dim: int) -> np.ndarray:
    mask = np.asarray(False if given is None else given, object)
    if mask.shape not in ((), (1,), (dim,)) or not all(flag in (0, 1) for flag in mask.flat):
        raise InputError(
            f"{name} must be true or false, for all coordinates or each of the {dim}, "
            f"not {given!r}."
        )
    return np.broadcast_to(mask.astype(bool), (dim,))


def _refuse(name: str, limits: Box, wrong: np.ndarray, reason: str) -> None:
    if wrong.any():
        at = int(np.argmax(wrong))
        span = f"({limits.lower[at]:g}, {limits.upper[at]:g})"
        raise InputError(f"{name}: coordinate {at} is {span}; {reason}.")
