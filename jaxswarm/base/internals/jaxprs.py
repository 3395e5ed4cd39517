"""Reading a jaxpr, which is JAX's list of a function's operations, in any version of JAX.

JAX 0.10 wraps a jaxpr and its constants in a `ClosedJaxpr`. JAX 0.12 has one class for both.
"""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import jax
from jax.extend import core
from jax.extend.core import Jaxpr, JaxprEqn

from jaxswarm.base.tracing.operations import Operation

Closed: TypeAlias = Any  # a jaxpr with its constants; its class depends on the version
KINDS = (Jaxpr,) if hasattr(Jaxpr, "consts") else (Jaxpr, core.ClosedJaxpr)


def opened(closed: Closed) -> Jaxpr:
    return closed if isinstance(closed, Jaxpr) else closed.jaxpr


def constants_first(closed: Closed) -> Jaxpr:
    """The same function, which takes its constants before its arguments."""
    jaxpr = opened(closed)
    return jaxpr.replace(constvars=[], invars=[*jaxpr.constvars, *jaxpr.invars])


def with_equations(closed: Closed, equations: Sequence[JaxprEqn]) -> Closed:
    changed = opened(closed).replace(eqns=equations)
    return changed if isinstance(closed, Jaxpr) else closed.replace(jaxpr=changed)


def evaluated(jaxpr: Jaxpr, *inputs: object) -> list[jax.Array]:
    """For a jaxpr without constants."""
    return list(jax.core.eval_jaxpr(jaxpr, (), *inputs))


def inner_functions(equation: JaxprEqn) -> list[Closed]:
    return [value for value in jax.tree.leaves(equation.params) if isinstance(value, KINDS)]


def equations(closed: Closed) -> Iterator[JaxprEqn]:
    """Those of inner functions included."""
    for equation in closed.eqns:
        yield equation
        for function in inner_functions(equation):
            yield from equations(function)


def names_in(closed: Closed) -> frozenset[str]:
    return frozenset(equation.primitive.name for equation in equations(closed))


def operations_in(closed: Closed) -> Iterator[Operation]:
    def types(variables: Sequence[Any]) -> list[jax.ShapeDtypeStruct]:
        return [variable.aval for variable in variables if hasattr(variable.aval, "dtype")]

    for equation in equations(closed):
        operands, results = types(equation.invars), types(equation.outvars)
        yield Operation(
            equation.primitive.name, operands, results, equation.params.get("precision")
        )
