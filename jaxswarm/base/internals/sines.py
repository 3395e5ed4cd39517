"""Quicker sines and cosines for an objective in float64, on a CPU.

XLA's own are ready for any argument, and would take most of a step. These reduce an argument of up
to `LIMIT` exactly, apply a polynomial, and leave the larger ones to XLA.
"""

import math
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import ShapedArray
from jax.extend.core import JaxprEqn, Primitive
from jax.interpreters import ad, batching, mlir

from jaxswarm.base.elementary import polynomial
from jaxswarm.base.internals.jaxprs import Closed, constants_first, evaluated, with_equations
from jaxswarm.base.internals.known import require_results
from jaxswarm.base.tracing.hints import materialize

FEWEST = 256  # arguments at once, in one run; with fewer, looking for large ones costs too much
LIMIT = 2.0**20
# pi / 2 in parts. The first three have so few bits that their whole multiples are exact.
QUARTER_TURN = (
    1.5707963267341256,
    6.077100506303966e-11,
    2.0222662487111665e-21,
    8.4784276603689e-32,
)
# Taylor's series without their first terms. For an eighth of a turn, the next is below 3e-18.
SINE = [(-1) ** n / math.factorial(2 * n + 1) for n in range(8, 0, -1)]
COSINE = [(-1) ** n / math.factorial(2 * n) for n in range(8, 0, -1)]


def with_quick_sines(function: Closed) -> Closed:
    """The same function, but for rounding. Loops inside it are left as they are."""
    equations = list(map(_quickened, function.eqns))
    if all(new is old for new, old in zip(equations, function.eqns, strict=True)):
        return function
    return with_equations(function, equations)


def _quickened(eqn: JaxprEqn) -> JaxprEqn:
    name, params = eqn.primitive.name, eqn.params
    if name in ("sin", "cos"):
        kind = cast(ShapedArray, eqn.invars[0].aval)
        if kind.dtype == np.float64 and kind.size >= FEWEST and params.get("accuracy") is None:
            return eqn.replace(primitive=_sine, params={"quarters": int(name == "cos")})
    if name == "jit" and (inner := with_quick_sines(params["jaxpr"])) is not params["jaxpr"]:
        return eqn.replace(params=params | {"jaxpr": inner})
    if name == "cond":
        branches = tuple(map(with_quick_sines, params["branches"]))
        if any(new is not old for new, old in zip(branches, params["branches"], strict=True)):
            return eqn.replace(params=params | {"branches": branches})
    return eqn


def _usual(x: jax.Array, quarters: int) -> jax.Array:
    return lax.cos(x) if quarters else lax.sin(x)


def _quick(x: jax.Array, quarters: int) -> jax.Array:
    """The sine of x plus so many quarter turns."""
    x = materialize(x)
    near = materialize(_by_polynomial(x, quarters))
    return lax.cond(
        jnp.any(jnp.abs(x) > LIMIT),
        lambda: jnp.where(jnp.abs(x) > LIMIT, _usual(x, quarters), near),
        lambda: near,
    )


def _by_polynomial(x: jax.Array, quarters: int) -> jax.Array:
    turns = lax.round(x * (2 / math.pi), lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = x
    for part in QUARTER_TURN:
        rest = rest - turns * part
    square = rest * rest
    sine = rest + rest * square * polynomial(SINE, square)
    cosine = 1 + square * polynomial(COSINE, square)
    quadrant = (turns + quarters) * 0.25
    quadrant -= jnp.floor(quadrant)
    value = jnp.where((quadrant == 0.25) | (quadrant == 0.75), cosine, sine)
    value = jnp.where(quadrant >= 0.5, -value, value)
    return value if quarters else jnp.where(x == 0, x, value)  # the sign of zero


_sine = Primitive("quick_sine")
_sine.def_impl(_usual)
_sine.def_abstract_eval(lambda x, quarters: x)
ad.defjvp(_sine, lambda change, x, quarters: change * (-lax.sin(x) if quarters else lax.cos(x)))
batching.defvectorized(_sine)
mlir.register_lowering(_sine, mlir.lower_fun(_usual, multiple_results=False))
mlir.register_lowering(_sine, mlir.lower_fun(_quick, multiple_results=False), platform="cpu")


def trial() -> None:
    def waves(x: jax.Array) -> jax.Array:
        closed = with_quick_sines(jax.make_jaxpr(jax.jit(lax.cos))(x))
        return evaluated(constants_first(closed), x)[0]

    x = np.linspace(-9, 9, FEWEST)[None]
    with jax.enable_x64():
        with_slopes = jax.vmap(lambda row: jax.jvp(waves, (row,), (row,)))
        require_results(with_slopes, x, np.cos(x), -x * np.sin(x), tolerance=1e-13)
