"""A jaxpr as a value that can be compared, so that like functions share a compiled program."""

import dataclasses
import fnmatch
import functools
import hashlib
import re
import weakref
from collections.abc import Hashable, Iterable

import jax
import numpy as np
from jax.extend.core import Jaxpr, Literal, Var

from jaxswarm.base.internals import jaxprs
from jaxswarm.base.internals.jaxprs import Closed
from jaxswarm.base.tracing.operations import Operation
from jaxswarm.base.tracing.trace import Graph, digest_of_array


class OpenGraph(Graph):
    is_apart_from_data = True

    def __init__(self, jaxpr: Jaxpr) -> None:
        self._jaxpr, self._key = jaxpr, _key(jaxpr)
        self._hash = hash(self._key)
        self.inputs = [var.aval for var in jaxpr.invars]  # type: ignore[misc]
        self.result = jaxpr.outvars[0].aval  # type: ignore[assignment]

    def __call__(self, *inputs: jax.Array) -> list[jax.Array]:
        return jaxprs.evaluated(self._jaxpr, *inputs)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        # JAX's hash of a pytree ignores its graphs, so caches compare many unlike ones.
        if not isinstance(other, OpenGraph) or self._hash != other._hash:
            return False
        return self is other or self._key == other._key

    @functools.cached_property
    def digest(self) -> str:
        """Stored work holds these, so the text of a key must not change."""
        text = re.sub(r" at 0x[0-9a-f]+", "", repr(self._key))
        return hashlib.sha256(text.encode()).hexdigest()[:20]

    @functools.cached_property
    def calls_back(self) -> bool:
        return self.may_use("*callback*")

    @property
    def draws(self) -> bool:
        return self.may_use("random_bits")

    @functools.cached_property
    def result_types(self) -> frozenset[np.dtype]:
        return frozenset(result.dtype for each in self.operations() for result in each.results)

    @property
    def has_effects(self) -> bool:
        return self.calls_back or bool(self._jaxpr.effects)

    def operations(self) -> Iterable[Operation]:
        return jaxprs.operations_in(self._jaxpr)

    def may_use(self, *patterns: str) -> bool:
        return any(fnmatch.filter(self._names, pattern) for pattern in patterns)

    def reads_last(self, count: int) -> bool:
        jaxpr = self._jaxpr
        last = set(jaxpr.invars[len(jaxpr.invars) - count :])
        read = [*(atom for equation in jaxpr.eqns for atom in equation.invars), *jaxpr.outvars]
        return any(isinstance(atom, Var) and atom in last for atom in read)

    @functools.cached_property
    def _names(self) -> frozenset[str]:
        return jaxprs.names_in(self._jaxpr)


@dataclasses.dataclass(frozen=True)
class _Context:
    """The JAX settings of an equation: they count in this process, but not in a digest."""

    settings: Hashable = dataclasses.field(repr=False)


_inner_keys: weakref.WeakKeyDictionary[Closed, Hashable] = weakref.WeakKeyDictionary()


def _key(closed: Closed) -> Hashable:
    """All that decides a jaxpr's results."""
    jaxpr = jaxprs.opened(closed)
    inputs = [*jaxpr.constvars, *jaxpr.invars]
    places: dict[Var, Hashable] = {var: at for at, var in enumerate(inputs)}

    def place(atom: Var | Literal) -> Hashable:
        return (atom.aval, digest_of_array(atom.val)) if isinstance(atom, Literal) else places[atom]

    steps = []
    for eqn in jaxpr.eqns:
        # Each trace wraps the rules of a custom derivative anew, and they decide no value.
        has_rules = eqn.primitive.name in ("custom_jvp_call", "custom_vjp_call")
        params = {"call_jaxpr": eqn.params["call_jaxpr"]} if has_rules else eqn.params
        named = tuple((name, _parameter(value)) for name, value in sorted(params.items()))
        steps.append((eqn.primitive, named, _Context(eqn.ctx), *map(place, eqn.invars)))
        places.update({var: (len(steps), at) for at, var in enumerate(eqn.outvars)})
    types = tuple(var.aval for var in inputs)
    constants = tuple(map(digest_of_array, getattr(closed, "consts", ())))
    return types, constants, tuple(steps), tuple(map(place, jaxpr.outvars))


def _parameter(value: object) -> Hashable:
    if isinstance(value, jaxprs.KINDS):
        if value not in _inner_keys:
            _inner_keys[value] = _key(value)
        return _inner_keys[value]
    if isinstance(value, tuple | list):
        return tuple(map(_parameter, value))
    return (value.shape, digest_of_array(value)) if isinstance(value, np.ndarray) else value
