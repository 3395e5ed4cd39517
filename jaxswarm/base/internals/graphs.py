"""Tracing a function so that its data and its numbers become arguments."""

import collections
import os
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn, Literal, Var

from jaxswarm.base.internals.jaxprs import Closed, inner_functions, opened
from jaxswarm.base.internals.known import ROWS, require, require_results, usual_settings
from jaxswarm.base.internals.open_graph import OpenGraph
from jaxswarm.base.jax_settings import code_version, new_code_version
from jaxswarm.base.pytree import PyTree, hide_non_numbers
from jaxswarm.base.tracing.trace import Trace

Atom = Var | Literal

_JAX_SOURCE = f"{Path(jax.__file__).parent}{os.sep}"
_OUR_SOURCE = f"{Path(__file__).parents[2]}{os.sep}"


def trace(
    function: Callable[..., PyTree],
    *inputs: PyTree,
    may_clear_caches: bool = True,
    looks_inside: bool = True,
) -> Trace:
    lifted = _Lifted(function, inputs)
    if may_clear_caches and any(map(_is_cast_for_another_precision, lifted.arrays.values())):
        del lifted
        jax.clear_caches()
        lifted = _Lifted(function, inputs)
    remembered = lifted.as_trace()
    if not (may_clear_caches and looks_inside and lifted.may_be_outdated):
        return remembered
    fresh = fresh_trace(function, *inputs)
    if fresh.digest != remembered.digest:
        jax.clear_caches()  # or calling the function plainly would still give the old values
    return fresh


def fresh_trace(function: Callable[..., PyTree], *inputs: PyTree) -> Trace:
    with code_version(new_code_version()):
        return _Lifted(function, inputs).as_trace()


class _Lifted:
    """A jaxpr whose arrays and floating-point numbers have become its first arguments."""

    def __init__(self, function: Callable[..., PyTree], inputs: Sequence[PyTree]) -> None:
        closed = jax.make_jaxpr(lambda *given: function(*given))(*inputs)  # new, so not cached
        original = opened(closed)
        self.may_be_outdated = any(map(_has_users_function, original.eqns))
        self.arrays: dict[Var, object] = {}
        self._numbers: dict[np.dtype, dict[Var, float]] = collections.defaultdict(dict)
        self._equations: list[JaxprEqn] = []
        results = self._copy(closed, original.invars)
        numbers = [var for of_dtype in self._numbers.values() for var in of_dtype]
        self._jaxpr = original.replace(
            constvars=[],
            invars=[*self.arrays, *numbers, *original.invars],
            outvars=results,
            eqns=self._equations,
        )

    def as_trace(self) -> Trace:
        # Copies, because JAX reuses its cast of a NumPy array for as long as anyone holds it.
        arrays = [np.array(a) if isinstance(a, np.ndarray) else a for a in self.arrays.values()]
        vectors = (np.array([*each.values()], dtype) for dtype, each in self._numbers.items())
        return Trace(OpenGraph(self._jaxpr), hide_non_numbers(arrays), tuple(vectors))

    def _copy(self, closed: Closed, arguments: Sequence[Atom]) -> list[Atom]:
        """Add the function's equations to ours, and give its results."""
        jaxpr = opened(closed)
        known: dict[Var, Atom] = dict(zip(jaxpr.invars, arguments, strict=True))
        for var, array in zip(jaxpr.constvars, closed.consts, strict=True):
            known[var] = argument = Var(var.aval)
            self.arrays[argument] = array

        def read(atom: Atom, is_fixed: bool = False) -> Atom:
            if not isinstance(atom, Literal):
                return known[atom]
            dtype = atom.aval.dtype  # type: ignore[attr-defined]
            if is_fixed or np.ndim(atom.val) or dtype.kind not in "fc":
                return atom
            argument = Var(atom.aval)
            self._numbers[dtype][argument] = atom.val
            return argument

        for eqn in jaxpr.eqns:
            name = eqn.primitive.name
            # A known exponent lets the compiler multiply, which is many times as fast.
            operands = [read(atom, name == "pow" and at == 1) for at, atom in enumerate(eqn.invars)]
            if name == "jit" and _holds_arrays(eqn.params["jaxpr"]):
                results = self._copy(eqn.params["jaxpr"], operands)
            else:
                results = [Var(var.aval) for var in eqn.outvars]
                self._equations.append(eqn.replace(invars=operands, outvars=results))  # type: ignore[arg-type]
            known.update(zip(eqn.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]


def _has_users_function(eqn: JaxprEqn, is_within_jax: bool = False) -> bool:
    """Whether it has a function inside that may not be one of JAX's or of ours.

    One of JAX's may call the user's, as `odeint` does. Its own loops, as in `polyval`, do not.
    """
    inner = [opened(function) for function in inner_functions(eqn)]
    calls = ["jit", "custom_jvp_call"] + (["scan", "while"] if is_within_jax else [])
    if eqn.primitive.name not in calls or eqn.params.get("name") == "_piecewise":  # it inlines
        return bool(inner)
    sources = [str(jaxpr.debug_info.func_filename) for jaxpr in inner]
    if all(source.startswith(_JAX_SOURCE) for source in sources):
        return any(_has_users_function(each, True) for jaxpr in inner for each in jaxpr.eqns)
    return not all(source.startswith(_OUR_SOURCE) for source in sources)


def _is_cast_for_another_precision(array: object) -> bool:
    """Whether JAX handed back a cast that a jitted function has held since the precision changed.

    JAX finds its casts by a weak reference to the user's array, so a base without one is a cast.
    """
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiu":
        return False
    if not jax.enable_x64.value:
        return bool(array.dtype.itemsize == 8)
    is_cast = array.base is not None and not weakref.getweakrefcount(array.base)
    return is_cast and array.dtype.itemsize == 4


def _holds_arrays(closed: Closed) -> bool:
    inner = (eqn.params["jaxpr"] for eqn in closed.eqns if eqn.primitive.name == "jit")
    return bool(closed.consts) or any(map(_holds_arrays, inner))


def trial() -> None:
    """Sharing a program wrongly would be a wrong answer, so unlike functions must differ too."""

    def lifted(shift: np.ndarray, factor: float, in_loop: float) -> _Lifted:
        def function(x: jax.Array) -> jax.Array:
            x = lax.mul(jax.jit(lambda x: lax.sub(x, shift))(x), np.float32(factor))
            return lax.scan(lambda x, _: (lax.add(x, np.float32(in_loop)), None), x, length=1)[0]

        return _Lifted(function, [ROWS[0]])

    with usual_settings():
        forms = lifted(ROWS[0], 2, 5), lifted(ROWS[1], 3, 5), lifted(ROWS[0], 2, 7)
        first, with_other_data, with_other_loop = (form.as_trace() for form in forms)
    require(forms[0].may_be_outdated, "a loop's body is seen")
    require(first.graph == with_other_data.graph, "data is apart from operations")
    require(first.graph != with_other_loop.graph, "unlike loops differ")
    require(first.digest != with_other_data.digest, "a digest covers the data")
    require(first.graph.digest != with_other_loop.graph.digest, "a digest covers a loop")
    require(first.graph.may_use("scan") and not first.graph.has_effects, "operations are seen")
    mixed = with_other_data.replace(graph=first.graph)
    require_results(mixed.__call__, ROWS[0], 3 * (ROWS[0] - ROWS[1]) + 5)
