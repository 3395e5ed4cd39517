"""A traced function apart from its data, so that like functions share one compiled program."""

import collections
import dataclasses
import functools
import hashlib
import os
import re
import weakref
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var

from jaxswarm.base.jax_settings import code_version, new_code_version
from jaxswarm.base.pytree import Pytree, hide_non_numbers, is_key, reveal, static

_JAX_SOURCE = f"{Path(jax.__file__).parent}{os.sep}"
_OUR_SOURCE = f"{Path(__file__).parents[2]}{os.sep}"


class Graph:
    """Operations without data. Equal graphs give equal results for equal inputs."""

    def __init__(self, jaxpr: Any) -> None:
        self.jaxpr, self._key = jaxpr, _key(jaxpr)
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        # JAX's hash of a pytree ignores its graphs, so caches compare many unlike ones.
        if not isinstance(other, Graph) or self._hash != other._hash:
            return False
        return self is other or self._key == other._key

    @functools.cached_property
    def digest(self) -> str:
        """The same in every process that has the same packages."""
        text = re.sub(r" at 0x[0-9a-f]+", "", repr(self._key))
        return hashlib.sha256(text.encode()).hexdigest()[:20]

    @functools.cached_property
    def operations(self) -> frozenset[str]:
        """The names of its primitives, those of inner functions included."""
        return frozenset(eqn.primitive.name for eqn in equations(self.jaxpr))

    @property
    def calls_back(self) -> bool:
        return any("callback" in name for name in self.operations)

    @property
    def has_effects(self) -> bool:
        """Whether a call that nobody needs could be noticed."""
        return self.calls_back or bool(self.jaxpr.effects)

    def reads_last(self, count: int) -> bool:
        """Whether any of so many inputs, from the last one back, is used."""
        inputs = set(self.jaxpr.invars[len(self.jaxpr.invars) - count :])
        operands = (atom for eqn in self.jaxpr.eqns for atom in eqn.invars)
        return any(isinstance(a, Var) and a in inputs for a in (*operands, *self.jaxpr.outvars))

    @functools.cached_property
    def result_types(self) -> frozenset[Any]:
        """The dtypes that it computes in."""
        avals = (var.aval for eqn in equations(self.jaxpr) for var in eqn.outvars)
        return frozenset(aval.dtype for aval in avals if hasattr(aval, "dtype"))


class Trace(Pytree):
    """A function of arrays as it was when traced: a graph, and a copy of the data that it read."""

    graph: Graph = static()
    arrays: Any
    numbers: tuple[Any, ...]  # one vector for each dtype, since each argument costs an upload

    @property
    def digest(self) -> str:
        """Of the graph and the data."""
        return self.graph.digest + digest_of_numbers(self)

    @property
    def result(self) -> jax.ShapeDtypeStruct:
        kind = self.graph.jaxpr.outvars[0].aval
        return jax.ShapeDtypeStruct(kind.shape, kind.dtype)

    def __call__(self, *inputs: Any) -> Any:
        numbers = [number for vector in self.numbers for number in vector]
        return jax.core.eval_jaxpr(self.graph.jaxpr, (), *reveal(self.arrays), *numbers, *inputs)[0]


def trace(
    function: Callable[..., Any],
    *inputs: Any,
    may_clear_caches: bool = True,
    looks_inside: bool = True,
) -> Trace:
    """Trace a function that returns one array, whether or not JAX has seen it before.

    JAX also remembers the jitted functions and the loops' bodies inside it. With `looks_inside`,
    those are traced anew as well.
    """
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


def fresh_trace(function: Callable[..., Any], *inputs: Any) -> Trace:
    """With nothing that JAX remembers. That takes longer, since even `jax.numpy` is traced."""
    with code_version(new_code_version()):
        return _Lifted(function, inputs).as_trace()


def digest_of_numbers(tree: Any) -> str:
    return hashlib.sha256(b"".join(map(_bytes, jax.tree.leaves(tree)))).hexdigest()[:20]


class _Lifted:
    """A jaxpr whose arrays and floating-point numbers have become its first arguments."""

    def __init__(self, function: Callable[..., Any], inputs: Sequence[Any]) -> None:
        closed = jax.make_jaxpr(lambda *given: function(*given))(*inputs)  # new, so not cached
        self.may_be_outdated = any(map(_has_users_function, closed.jaxpr.eqns))
        self.arrays: dict[Var, Any] = {}
        self.numbers: dict[Any, dict[Var, Any]] = collections.defaultdict(dict)
        self._equations: list[Any] = []
        results = self._copy(closed, closed.jaxpr.invars)
        numbers = [var for own in self.numbers.values() for var in own]
        self.jaxpr = closed.jaxpr.replace(
            constvars=[],
            invars=[*self.arrays, *numbers, *closed.jaxpr.invars],
            outvars=results,
            eqns=self._equations,
        )

    def as_trace(self) -> Trace:
        # Copies, because JAX reuses its cast of a NumPy array for as long as anyone holds it.
        arrays = [np.array(a) if isinstance(a, np.ndarray) else a for a in self.arrays.values()]
        numbers = (np.array(list(own.values()), dtype) for dtype, own in self.numbers.items())
        return Trace(Graph(self.jaxpr), hide_non_numbers(arrays), tuple(numbers))

    def _copy(self, closed: Any, arguments: Sequence[Any]) -> list[Any]:
        known = dict(zip(closed.jaxpr.invars, arguments, strict=True))
        for var, array in zip(closed.jaxpr.constvars, closed.consts, strict=True):
            known[var] = Var(var.aval)
            self.arrays[known[var]] = array

        def read(atom: Any, fixed: bool = False) -> Any:
            if not isinstance(atom, Literal):
                return known[atom]
            dtype = atom.aval.dtype  # type: ignore[attr-defined]
            if fixed or np.ndim(atom.val) or dtype.kind not in "fc":
                return atom
            self.numbers[dtype][var := Var(atom.aval)] = atom.val
            return var

        for eqn in closed.jaxpr.eqns:
            name = eqn.primitive.name
            # A known exponent lets the compiler multiply, which is many times as fast.
            operands = [read(a, name == "pow" and at == 1) for at, a in enumerate(eqn.invars)]
            if name == "jit" and _holds_arrays(eqn.params["jaxpr"]):
                results = self._copy(eqn.params["jaxpr"], operands)
            else:
                results = [Var(var.aval) for var in eqn.outvars]
                self._equations.append(eqn.replace(invars=operands, outvars=results))
            known.update(zip(eqn.outvars, results, strict=True))
        return [read(atom) for atom in closed.jaxpr.outvars]


def _has_users_function(eqn: Any, is_within_jax: bool = False) -> bool:
    """Whether it has a function inside that may not be one of JAX's or of ours.

    One of JAX's may call the user's, as `odeint` does. Its own loops, as in `polyval`, do not.
    """
    inner = [v for v in jax.tree.leaves(eqn.params) if isinstance(v, Jaxpr | ClosedJaxpr)]
    known = ("jit", "custom_jvp_call", *["scan", "while"] * is_within_jax)
    if eqn.primitive.name not in known or eqn.params.get("name") == "_piecewise":  # it inlines
        return bool(inner)
    jaxprs = [getattr(own, "jaxpr", own) for own in inner]
    sources = [str(jaxpr.debug_info.func_filename) for jaxpr in jaxprs]
    if all(source.startswith(_JAX_SOURCE) for source in sources):
        return any(_has_users_function(own, True) for jaxpr in jaxprs for own in jaxpr.eqns)
    return not all(source.startswith(_OUR_SOURCE) for source in sources)


def _is_cast_for_another_precision(array: Any) -> bool:
    """Whether JAX handed back a cast that a jitted function has held since the precision changed.

    JAX finds its casts by a weak reference to the user's array, so a base without one is a cast.
    """
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiu":
        return False
    if not jax.enable_x64.value:
        return bool(array.dtype.itemsize == 8)
    is_cast = array.base is not None and not weakref.getweakrefcount(array.base)
    return is_cast and array.dtype.itemsize == 4


def _holds_arrays(closed: Any) -> bool:
    inner = (eqn.params["jaxpr"] for eqn in closed.jaxpr.eqns if eqn.primitive.name == "jit")
    return bool(closed.consts) or any(map(_holds_arrays, inner))


def equations(jaxpr: Any) -> Iterator[Any]:
    for eqn in jaxpr.eqns:
        yield eqn
        for value in jax.tree.leaves(eqn.params):
            if isinstance(value, Jaxpr | ClosedJaxpr):
                yield from equations(value)


@dataclasses.dataclass(frozen=True)
class _Context:
    """The JAX settings of an equation: they count in this process, but not in a digest."""

    settings: Any = dataclasses.field(repr=False)


_inner_keys: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


def _key(jaxpr: Any) -> tuple[Any, ...]:
    """All that decides a jaxpr's results, as a value that can be compared."""
    consts, jaxpr = getattr(jaxpr, "consts", ()), getattr(jaxpr, "jaxpr", jaxpr)
    inputs = [*jaxpr.constvars, *jaxpr.invars]
    places = {var: at for at, var in enumerate(inputs)}

    def place(atom: Any) -> Any:
        return (atom.aval, _bytes(atom.val)) if isinstance(atom, Literal) else places[atom]

    steps = []
    for eqn in jaxpr.eqns:
        # Each trace wraps the rules of a custom derivative anew, and they decide no value.
        has_rules = eqn.primitive.name in ("custom_jvp_call", "custom_vjp_call")
        params = {"call_jaxpr": eqn.params["call_jaxpr"]} if has_rules else eqn.params
        named = tuple((name, _parameter(value)) for name, value in sorted(params.items()))
        steps.append((eqn.primitive, named, _Context(eqn.ctx), *map(place, eqn.invars)))
        places.update({var: (len(steps), at) for at, var in enumerate(eqn.outvars)})
    avals = tuple(var.aval for var in inputs)
    return avals, tuple(map(_bytes, consts)), tuple(steps), tuple(map(place, jaxpr.outvars))


def _parameter(value: Any) -> Any:
    if isinstance(value, Jaxpr | ClosedJaxpr):
        if value not in _inner_keys:
            _inner_keys[value] = _key(value)
        return _inner_keys[value]
    if isinstance(value, tuple | list):
        return tuple(map(_parameter, value))
    return (value.shape, _bytes(value)) if isinstance(value, np.ndarray) else value


def _bytes(array: Any) -> bytes:
    data = jax.random.key_data(array) if is_key(array) else array
    return hashlib.sha256(np.asarray(data).tobytes()).digest()
