"""A quadratic model of the objective, with linear ones of the constraints, and its best step."""

from typing import Self

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from jaxswarm.algorithms.auto.descents.active_set import multipliers
from jaxswarm.base.pytree import Pytree
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.measures import norm

FIRST_INVERSE = 30.0  # BFGS mends an inverse that is too large sooner than one that is too small
LONGEST = 1.5  # first trial on a line, in units
ELASTIC = 100.0  # a constraint gives way before its multiplier is this many times what any needs


def times(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    return materialize(jnp.sum(matrix * vector[None], axis=1))


class Model(Pytree):
    inverse: jax.Array  # of the Lagrangian's Hessian
    curvatures: jax.Array  # about its diagonal
    scale: jax.Array  # the first gradient's length, which is the unit of the costs
    slopes: jax.Array  # where the last line began: the cost's, and each constraint's
    limits: jax.Array  # of the constraints, drawn in by what rounding can do
    multipliers: jax.Array  # of the constraints, and then of the walls
    penalties: jax.Array
    step: jax.Array
    slope: jax.Array  # of the merit, along the step
    taken: jax.Array  # the move that the line search then made, and its gain
    gain: jax.Array
    steps: jax.Array

    @classmethod
    def blank(cls, rows: int, dim: int, dtype: DTypeLike) -> "Model":
        def zeros(*shape: int) -> jax.Array:
            return jnp.zeros(shape, dtype)

        return cls(
            inverse=FIRST_INVERSE * jnp.eye(dim, dtype=dtype),
            curvatures=zeros(dim),
            scale=zeros() + 1,
            slopes=zeros(rows, dim),
            limits=zeros(2, rows - 1),
            multipliers=zeros(rows - 1 + dim if rows > 1 else 0),
            penalties=zeros(rows - 1),
            step=zeros(dim),
            slope=zeros(),
            taken=zeros(dim),
            gain=zeros(),
            steps=jnp.int32(0),
        )

    def merit(self, values: jax.Array) -> jax.Array:
        """The cost, with a price on each constraint's violation."""
        merit = values[0] / self.scale + jnp.sum(self.penalties * self._violations(values))
        return jnp.where(jnp.isnan(merit), jnp.inf, merit)

    def promise(self, length: jax.Array, move: jax.Array) -> jax.Array:
        """How much the merit should change by this move, which the walls may have cut."""
        return length * self.slope if len(self.penalties) else jnp.sum(self.slopes[0] * move)

    def differences(self, cost: jax.Array, ulps: jax.Array) -> jax.Array:
        """The best length of a forward difference along each coordinate (Gill and others, 1983)."""
        eps = float(jnp.finfo(cost.dtype).eps)
        if len(self.penalties):
            return jnp.full_like(ulps, 0.1 * eps**0.5)
        noise = eps * jnp.abs(cost) / self.scale + jnp.sum(jnp.abs(self.slopes[0]) * ulps)
        best = 2 * jnp.sqrt(noise / jnp.maximum(self.curvatures, eps))
        return jnp.where(self.steps > 1, jnp.minimum(best, eps**0.3), 0.1 * eps**0.5)

    def updated(
        self,
        slopes: jax.Array,
        values: jax.Array,
        limits: jax.Array,
        walls: jax.Array,
        ulps: jax.Array,
        is_needed: jax.Array | bool = True,
        guess: jax.Array | None = None,
    ) -> tuple[Self, jax.Array, jax.Array | bool]:
        """With the slopes at a new point; the length of its line's first trial; and if it is ready.

        Given a `guess` of the multipliers, it may not be. Then its multipliers are the next guess.
        """
        is_first, steepest = self.steps == 0, jnp.max(jnp.abs(slopes[0]))
        scale = jnp.where(is_first & (steepest > 0), steepest, self.scale)
        # A division would be rounded differently in a batch of one run.
        slopes = slopes.at[0].multiply(materialize(1 / scale))
        model = self._learnt(slopes).replace(scale=scale, slopes=slopes)
        is_ready: jax.Array | bool = True
        if len(self.penalties):
            model, is_ready = model._constrained(values, limits, walls, ulps, is_needed, guess)
        else:
            gradient = slopes[0]
            is_free = jnp.where(gradient > 0, walls[0] < 0, walls[1] > 0)
            step = jnp.where(is_free, -times(model.inverse, jnp.where(is_free, gradient, 0)), 0)
            model = model.replace(step=step, slope=jnp.sum(gradient * step))
        length = jnp.minimum(LONGEST / norm(model.step), 1)
        if not len(self.penalties):  # a gain like the last is likelier than one far greater
            length = jnp.where(is_first, length, jnp.minimum(length, 4 * self.gain / -model.slope))
        return model.replace(steps=self.steps + 1), length, is_ready

    def _learnt(self, slopes: jax.Array) -> Self:
        """BFGS's update of the inverse."""
        weights = jnp.append(jnp.ones(1, slopes.dtype), self.multipliers[: len(self.penalties)])
        s, y = self.taken, times((slopes - self.slopes).T, weights)
        y = jnp.where(s == 0, 0, y)  # a coordinate that a wall holds teaches nothing
        pushed = times(self.inverse, y)
        curve, expected = jnp.sum(s * y), jnp.sum(y * pushed)
        is_sound = (self.steps > 0) & (curve > 0) & (expected > 0) & (expected / curve < jnp.inf)
        curve, expected = (jnp.where(is_sound, product, 1) for product in (curve, expected))
        growth = jnp.sqrt(jnp.maximum(curve / expected, 1))
        half = ((1 + growth * expected / curve) / 2 * s - growth * pushed) / curve
        learnt = growth * self.inverse + s[:, None] * half[None] + half[:, None] * s[None]
        # Over a full set of conjugate steps, these terms add up to the Hessian's diagonal.
        curvatures = (1 - 0.5 / len(s)) * self.curvatures + jnp.where(is_sound, y * y / curve, 0)
        inverse = materialize(jnp.where(is_sound, learnt, self.inverse))
        return self.replace(inverse=inverse, curvatures=curvatures)

    def _violations(self, values: jax.Array) -> jax.Array:
        return jnp.maximum(jnp.maximum(self.limits[0] - values[1:], values[1:] - self.limits[1]), 0)

    def _constrained(
        self,
        values: jax.Array,
        limits: jax.Array,
        walls: jax.Array,
        ulps: jax.Array,
        is_needed: jax.Array | bool,
        guess: jax.Array | None,
    ) -> tuple[Self, jax.Array]:
        """The step of a quadratic program, which is solved only if it `is_needed`."""
        gradient, jacobian, count = self.slopes[0], self.slopes[1:], len(self.penalties)
        eps, unit = float(jnp.finfo(values.dtype).eps), jnp.eye(len(gradient), dtype=values.dtype)
        rounding = 8 * (times(jnp.abs(jacobian), ulps) + eps * jnp.abs(values[1:]))
        band = limits[1] - limits[0]
        room = jnp.where(band < jnp.inf, jnp.clip(100 * rounding, band / 1000, band / 20), 0)
        margin = jnp.minimum(rounding + room, band / 2)
        limits = limits + jnp.stack([margin, -margin])
        rows = jnp.vstack([jacobian, unit])
        low, high = jnp.hstack([limits - values[None, 1:], walls])
        pushed = jnp.sum(rows[:, None] * self.inverse[None], axis=2)
        coupling = jnp.sum(pushed[:, None] * rows[None], axis=2)
        size = jnp.sqrt(jnp.maximum(jnp.diagonal(coupling), float(jnp.finfo(values.dtype).tiny)))
        coupling, free = coupling / size[:, None] / size[None], -times(pushed, gradient) / size
        bands = jnp.stack([low, high]) / size[None]
        is_usable = jnp.any(rows != 0, axis=1)
        needs = jnp.where(is_usable, jnp.maximum(bands[0] - free, free - bands[1]), 0)
        most = jnp.append(
            jnp.full(count, ELASTIC * jnp.max(needs, initial=0)), jnp.full_like(ulps, jnp.inf)
        )
        most = jnp.where(is_usable, most, 0)
        first = (self.multipliers if guess is None else guess) * size
        found, is_ready = multipliers(
            coupling, free, bands, most, first, jnp.asarray(is_needed), may_pause=guess is not None
        )
        found /= size
        step = -times(self.inverse, gradient) - times(pushed.T, found)
        step, price = jnp.clip(step, walls[0], walls[1]), 1.5 * jnp.abs(found[:count])
        penalties = jnp.maximum(price, (self.penalties + price) / 2)
        model = self.replace(limits=limits, multipliers=found, penalties=penalties, step=step)
        ahead = values + times(self.slopes, step)
        relief = model._violations(values) - model._violations(ahead)
        slope = jnp.sum(gradient * step) - jnp.sum(penalties * relief)
        return model.replace(slope=slope), is_ready
