"""Five engineering designs with constraints, in the forms that most papers use."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxswarm.base import checks
from jaxswarm.base.pytree import Pytree, static
from jaxswarm.problem.problem import Problem

PLATE = 0.0625  # inches; a vessel's walls are a whole number of these thick


def _vessel_cost(x: jax.Array) -> jax.Array:
    shell, head, radius, length = PLATE * x[0], PLATE * x[1], x[2], x[3]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius


def _vessel_limits(x: jax.Array) -> list[jax.Array]:
    shell, head, radius, length = PLATE * x[0], PLATE * x[1], x[2], x[3]
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    return [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume, length - 240]


def _spring_weight(x: jax.Array) -> jax.Array:
    wire, coil, turns = x
    return (turns + 2) * coil * wire**2


def _spring_limits(x: jax.Array) -> list[jax.Array]:
    wire, coil, turns = x
    deflection = 1 - coil**3 * turns / (71785 * wire**4)
    shear = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    surge = 1 - 140.45 * wire / (coil**2 * turns)
    return [deflection, shear - 1, surge, (wire + coil) / 1.5 - 1]


def _beam_cost(x: jax.Array) -> jax.Array:
    weld, seam, height, width = x
    return 1.10471 * weld**2 * seam + 0.04811 * height * width * (14 + seam)


def _beam_limits(x: jax.Array) -> list[jax.Array]:
    weld, seam, height, width = x
    load, span, young, shear_modulus = 6000, 14, 30e6, 12e6
    direct = load / (math.sqrt(2) * weld * seam)
    half_depth = (weld + height) / 2
    radius = jnp.sqrt(seam**2 / 4 + half_depth**2)
    polar_moment = 2 * math.sqrt(2) * weld * seam * (seam**2 / 12 + half_depth**2)
    twist = load * (span + seam / 2) * radius / polar_moment
    shear = jnp.sqrt(direct**2 + direct * twist * seam / radius + twist**2)
    stress = 6 * load * span / (width * height**2)
    sag = 4 * load * span**3 / (young * height**3 * width)
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    buckling *= 1 - height / (2 * span) * math.sqrt(young / (4 * shear_modulus))
    material = 0.10471 * weld**2 + 0.04811 * height * width * (span + seam)
    return [
        *(shear - 13_600, stress - 30_000, weld - width, material - 5),
        *(0.125 - weld, sag - 0.25, load - buckling),
    ]


def _reducer_weight(x: jax.Array) -> jax.Array:
    face, module, teeth, first_length, second_length, first_shaft, second_shaft = x
    gears = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    bores = 1.508 * face * (first_shaft**2 + second_shaft**2)
    bearings = 7.4777 * (first_shaft**3 + second_shaft**3)
    shafts = 0.7854 * (first_length * first_shaft**2 + second_length * second_shaft**2)
    return gears - bores + bearings + shafts


def _reducer_limits(x: jax.Array) -> list[jax.Array]:
    face, module, teeth, first_length, second_length, first_shaft, second_shaft = x
    pitch = module * teeth
    ratios = [
        27 / (face * module * pitch),
        397.5 / (face * pitch**2),
        1.93 * first_length**3 / (pitch * first_shaft**4),
        1.93 * second_length**3 / (pitch * second_shaft**4),
        jnp.sqrt((745 * first_length / pitch) ** 2 + 16.9e6) / (110 * first_shaft**3),
        jnp.sqrt((745 * second_length / pitch) ** 2 + 157.5e6) / (85 * second_shaft**3),
        pitch / 40,
        5 * module / face,
        face / (12 * module),
        (1.5 * first_shaft + 1.9) / first_length,
        (1.1 * second_shaft + 1.9) / second_length,
    ]
    return [ratio - 1 for ratio in ratios]


def _truss_volume(x: jax.Array) -> jax.Array:
    outer, middle = x
    return 100 * (2 * math.sqrt(2) * outer + middle)


def _truss_limits(x: jax.Array) -> list[jax.Array]:
    outer, middle = x
    stiffness = math.sqrt(2) * outer**2 + 2 * outer * middle
    stresses = [
        (math.sqrt(2) * outer + middle) / stiffness,
        middle / stiffness,
        1 / (outer + math.sqrt(2) * middle),
    ]
    return [2 * stress - 2 for stress in stresses]


class Design(NamedTuple):
    cost: Callable[[jax.Array], jax.Array]
    limits: Callable[[jax.Array], list[jax.Array]]
    bounds: tuple[tuple[float, float], ...]
    best_known: float
    integers: tuple[int, ...] = ()  # which variables are

    @property
    def integrality(self) -> tuple[bool, ...] | None:
        flags = tuple(at in self.integers for at in range(len(self.bounds)))
        return flags if self.integers else None


DESIGNS = {
    "pressure_vessel": Design(
        _vessel_cost,
        _vessel_limits,
        bounds=((1, 99), (1, 99), (10, 200), (10, 200)),
        best_known=6059.714335048436,
        integers=(0, 1),
    ),
    "spring": Design(
        _spring_weight,
        _spring_limits,
        bounds=((0.05, 2), (0.25, 1.3), (2, 15)),
        best_known=0.012665232788319,
    ),
    "welded_beam": Design(
        _beam_cost,
        _beam_limits,
        bounds=((0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)),
        best_known=1.724852308597366,
    ),
    "speed_reducer": Design(
        _reducer_weight,
        _reducer_limits,
        bounds=((2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)),
        best_known=2994.471066146820,
        integers=(2,),
    ),
    "three_bar_truss": Design(
        _truss_volume, _truss_limits, bounds=((0, 1), (0, 1)), best_known=263.8958433764684
    ),
}


class DesignCost(Pytree):
    name: str = static()

    @property
    def optimum(self) -> float:
        """The best known cost of a feasible design."""
        return DESIGNS[self.name].best_known

    def __call__(self, x: ArrayLike) -> jax.Array:
        return DESIGNS[self.name].cost(jnp.asarray(x))


class DesignLimits(Pytree):
    name: str = static()

    def __call__(self, x: ArrayLike) -> jax.Array:
        return jnp.stack(DESIGNS[self.name].limits(jnp.asarray(x)))


def engineering(name: str) -> Problem:
    """A design with its bounds, constraints and integers. `fun.optimum` is its best known cost.

    Papers use several forms of each design, so compare only where that cost is the same:

    - pressure_vessel: 6059.714335, with 4 variables. The first two count plates of 1/16 inch.
    - spring: 0.01266523, with 3 variables.
    - welded_beam: 1.724852, with 4 variables.
    - speed_reducer: 2994.471066, with 7 variables. The third is a number of teeth.
    - three_bar_truss: 263.895843, with 2 variables.

    >>> import jaxswarm as js
    >>> problem = js.benchmarks.engineering("three_bar_truss")
    >>> abs(js.minimize(problem, max_evals=5000).fun - problem.fun.optimum) < 0.01
    True
    """
    name = checks.choice("design", name, DESIGNS)
    design = DESIGNS[name]
    return Problem(
        DesignCost(name),
        list(design.bounds),
        constraints=DesignLimits(name),
        integrality=design.integrality,
    )
