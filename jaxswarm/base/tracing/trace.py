"""A traced function apart from its data, so that like functions share one compiled program."""

import abc
import functools
import gc
import hashlib
import re
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.internals import replaced_by
from jaxswarm.base.jax_settings import JaxSettings, code_version, new_code_version
from jaxswarm.base.mappings import drop_programs
from jaxswarm.base.pytree import PyTree, Pytree, is_key, reveal, static
from jaxswarm.base.tracing.operations import Operation

FLOATS_IN_TEXT = {"bf16": jnp.bfloat16, "f16": np.float16, "f32": np.float32, "f64": np.float64}


class Graph(abc.ABC):
    """Operations without data. Equal graphs give equal results for equal inputs."""

    inputs: Sequence[jax.ShapeDtypeStruct]
    result: jax.ShapeDtypeStruct
    is_apart_from_data: ClassVar[bool]  # if not, like digests do not prove like results

    @abc.abstractmethod
    def __call__(self, *inputs: jax.Array) -> list[jax.Array]: ...

    @property
    @abc.abstractmethod
    def digest(self) -> str:
        """The same in every process that has the same packages."""

    @property
    @abc.abstractmethod
    def calls_back(self) -> bool: ...

    @property
    @abc.abstractmethod
    def draws(self) -> bool:
        """Whether it draws random numbers."""

    @property
    @abc.abstractmethod
    def result_types(self) -> frozenset[np.dtype]:
        """The dtypes that it computes in."""

    # The answers below are the cautious ones, for a graph that cannot be looked into.

    @property
    def has_effects(self) -> bool:
        """Whether a call that nobody needs could be noticed."""
        return True

    def operations(self) -> Iterable[Operation]:
        """Those that can be seen."""
        return []

    def may_use(self, *patterns: str) -> bool:
        """Whether the name of a primitive may match one of these, in which `*` is any text."""
        return True

    def reads_last(self, count: int) -> bool:
        """Whether any of so many inputs, from the last one back, may be used."""
        return count > 0

    def lowered_text(self) -> str:
        return jax.jit(lambda *given: self(*given), keep_unused=True).lower(*self.inputs).as_text()


class _ClosedGraph(Graph):
    """One that keeps its data inside. It equals no other, so each is compiled anew."""

    is_apart_from_data = False

    def __init__(
        self, function: Callable[..., list[jax.Array]], inputs: Sequence[jax.ShapeDtypeStruct]
    ) -> None:
        self._function, self.inputs = function, inputs
        self.result = jax.eval_shape(function, *inputs)[0]
        self._text = self.lowered_text()

    def __call__(self, *inputs: jax.Array) -> list[jax.Array]:
        return self._function(*inputs)

    @functools.cached_property
    def digest(self) -> str:
        return hashlib.sha256(self._text.encode()).hexdigest()[:20]

    @property
    def calls_back(self) -> bool:
        return "callback" in self._text

    @property
    def draws(self) -> bool:
        """A generator is called by its name, or is written out, which takes an exclusive or."""
        return any(word in self._text for word in ("threefry", "rng_bit_generator", ".xor"))

    @property
    def result_types(self) -> frozenset[np.dtype]:
        names = re.findall(r"[<x](b?f16|f32|f64)>", self._text)
        return frozenset(np.dtype(FLOATS_IN_TEXT[name]) for name in set(names))


class Trace(Pytree):
    """A function of arrays as it was when traced: a graph, and a copy of the data that it read."""

    graph: Graph = static()
    arrays: PyTree
    numbers: tuple[np.ndarray, ...]  # a vector for each dtype: each argument costs an upload

    @property
    def digest(self) -> str:
        """Of the graph and the data."""
        return self.graph.digest + digest_of_numbers(self)

    @property
    def result(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.graph.result.shape, self.graph.result.dtype)

    def __call__(self, *inputs: PyTree) -> jax.Array:
        numbers = [number for vector in self.numbers for number in vector]
        return self.graph(*reveal(self.arrays), *numbers, *inputs)[0]


@replaced_by("graphs")
def trace(
    function: Callable[..., PyTree],
    *inputs: PyTree,
    may_clear_caches: bool = True,
    looks_inside: bool = True,
) -> Trace:
    """Trace a function that returns one array, whether or not JAX has seen it before.

    JAX also remembers the jitted functions and the loops' bodies inside it. With `looks_inside`,
    those are sure to be traced anew as well.
    """
    if may_clear_caches:
        # JAX reuses its cast of a NumPy array, even an edited one, while any program holds it.
        drop_programs()
        jax.clear_caches()
        gc.collect()
    return fresh_trace(function, *inputs)


@replaced_by("graphs")
def fresh_trace(function: Callable[..., PyTree], *inputs: PyTree) -> Trace:
    """With nothing that JAX remembers. That takes longer, since even `jax.numpy` is traced."""
    leaves, structure = jax.tree.flatten(jax.eval_shape(lambda *given: given, *inputs))

    with code_version(new_code_version()):
        settings = JaxSettings.current()

    def of_leaves(*given: jax.Array) -> list[jax.Array]:
        with settings.applied():  # JAX may trace it again later, under other settings
            return jax.tree.leaves(function(*jax.tree.unflatten(structure, given)))

    return Trace(_ClosedGraph(jax.jit(of_leaves), leaves), (), ())


def digest_of_numbers(tree: PyTree) -> str:
    return hashlib.sha256(b"".join(map(digest_of_array, jax.tree.leaves(tree)))).hexdigest()[:20]


def digest_of_array(array: object) -> bytes:
    data = jax.random.key_data(array) if is_key(array) else array
    return hashlib.sha256(np.asarray(data).tobytes()).digest()
