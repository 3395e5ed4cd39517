"""Values that say what they are: in `args`, in `bounds`, and around an objective."""

import dataclasses
import functools
import inspect
import numbers
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import Opaque, PyTree, hide_non_numbers, is_number
from jaxswarm.base.random import split
from jaxswarm.problem.box import Array

Args: TypeAlias = tuple[PyTree, ...]  # what a user's function takes after x

NO_NOISE = np.zeros(2, np.uint32)  # the one key with which checks call a noisy objective


def as_args(args: object, fun: Callable[..., object] | None) -> Args:
    """What is no tuple is one argument. A list is several, if `fun` cannot take it as one."""
    if isinstance(args, list) and not _takes(fun, 2) and _takes(fun, 1 + len(args)):
        return tuple(args)
    return args if isinstance(args, tuple) else (args,)


def _takes(fun: Callable[..., object] | None, count: int) -> bool:
    """Whether it can be called with so many positional arguments."""
    if fun is None:
        return False
    try:
        inspect.signature(fun).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


@dataclasses.dataclass(frozen=True)
class FreshKey:
    """As one of the `args`, it becomes a new JAX key for each evaluation of a noisy objective."""

    def __repr__(self) -> str:
        return "fresh_key"


fresh_key = FreshKey()


def as_key(words: Array) -> jax.Array:
    return jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")


def split_keys(words: jax.Array, count: int) -> jax.Array:
    """The words of a key for each of so many evaluations."""
    return jax.random.key_data(split(as_key(words), count))


def with_key(args: Args, words: Array) -> Args:
    """With this key in place of `fresh_key`."""
    return tuple(as_key(words) if isinstance(arg, FreshKey) else arg for arg in args)


class Noisy:
    """A function that `noisy` has marked."""

    def __init__(self, fun: Callable[..., object]) -> None:
        functools.update_wrapper(self, fun, updated=())
        self.fun = fun

    def __call__(self, *arguments: object) -> object:
        return self.fun(*arguments)


def noisy(fun: Callable[..., object]) -> Callable[..., Any]:
    """Declare that a plain Python objective gives other values each time, from its own randomness.

    It is then called on the host, and no single value is trusted. For an objective that JAX can
    trace, or for noise that a seed should repeat, put `js.fresh_key` in `args` instead.
    """
    if not callable(fun):
        raise InputError(f"noisy takes a function, not {fun!r}.")
    return Noisy(fun)


@dataclasses.dataclass(frozen=True, eq=False)
class PerRun:
    data: PyTree  # whose arrays have a row for each run
    runs: int


def of_run(args: Args, run: int | slice) -> Args:
    """With this run's data in place of each `per_run`."""

    def data_of(arg: PerRun) -> PyTree:
        return jax.tree.map(lambda rows: rows[run], arg.data)

    return tuple(data_of(arg) if isinstance(arg, PerRun) else arg for arg in args)


def per_run(data: PyTree) -> PerRun:
    """In `minimize`'s `args`, or as its `x0`: run k gets `data[k]`, and solves its own problem.

    `data` is an array, a list, or a tuple or dict of arrays that have equally many rows.
    Each run's data must have the same shapes, so pad them if needed. Masked arrays keep their
    masks, and make the objective run as plain Python. It also works among the `args` of a SciPy
    constraint. A study refuses it, since its runs repeat one problem: sweep `args` there.

    >>> import jaxswarm as js
    >>> centres = js.per_run([1.0, 2.0, 3.0])
    >>> js.minimize(lambda x, c: (x[0] - c) ** 2, [(0, 5)], args=(centres,), runs=3).runs.x.round(2)
    array([[1.],
           [2.],
           [3.]], dtype=float32)
    """
    try:
        if isinstance(data, list):
            data = jax.tree.map(lambda *rows: _as_rows(list(rows)), *data, is_leaf=_is_list)
        data = jax.tree.map(_as_rows, data, is_leaf=_is_list)
    except (TypeError, ValueError):
        raise InputError("per_run needs the same shapes for every run: pad the data.") from None
    leaves = jax.tree.leaves(data)
    counts = {len(rows) if rows.ndim else 0 for rows in leaves}
    if len(counts) != 1 or 0 in counts or not all(is_number(np.asarray(rows)) for rows in leaves):
        raise InputError("per_run needs arrays of numbers that each have one row for each run.")
    return PerRun(data, counts.pop())


def _as_rows(data: PyTree) -> np.ndarray:
    """An array that keeps the masks of its rows."""
    if np.ma.isMaskedArray(data):
        return data
    has_masks = isinstance(data, list) and any(map(np.ma.isMaskedArray, data))
    return np.ma.stack(data) if has_masks else np.asarray(data)


def _is_list(node: object) -> bool:
    return isinstance(node, list)


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Choice:
    """In `bounds`, a variable that takes one of these values.

    Numbers are searched in their order. Any other values are categories, of which none is nearer
    to another than the rest; `ordered` overrides that. Each category gets a coordinate, and the
    largest wins. An objective that takes anything but numbers is called as plain Python.

    A plain Python objective with choices or integers, and without noise, is never called twice at
    one point, even by different runs. `nfev` then counts the calls, while the budget counts
    repeated points too. A point that fails gets three attempts. Up to 256 MB of points are kept.
    """

    hidden: tuple[Opaque, ...]  # the values, in a form that can be hashed
    ordered: bool

    def __init__(self, values: Iterable[Any], ordered: bool | None = None) -> None:
        if isinstance(values, str | set | frozenset) or not isinstance(values, Iterable):
            raise InputError(f"Choice takes a list of values, not {values!r}.")
        values = [value.item() if isinstance(value, np.generic) else value for value in values]
        has_repeats = len(set(map(Opaque, values))) < len(values)
        if not values or has_repeats:
            raise InputError(f"Choice needs one value or more, and each only once, not {values}.")
        is_numeric = all(map(_is_real, values))
        values = sorted(values) if is_numeric and ordered is None else values
        ordered = is_numeric if ordered is None else bool(ordered)
        vars(self).update(hidden=tuple(map(Opaque, values)), ordered=ordered)

    @property
    def values(self) -> list[Any]:
        return [opaque.value for opaque in self.hidden]

    @property
    def is_numeric(self) -> bool:
        return all(map(_is_real, self.values))

    @property
    def limits(self) -> tuple[int, int] | tuple[np.ndarray, np.ndarray]:
        """Of its coordinates: an index, or a score for each category, of which the top wins."""
        count = len(self.hidden)
        return (0, count - 1) if self.ordered else (np.zeros(count), np.ones(count))

    def coordinates(self, value: object) -> float | np.ndarray:
        """Those of a starting point that has this value."""
        identical = [index for index, item in enumerate(self.values) if item is value]
        equal = [index for index, item in enumerate(self.values) if _is_equal(item, value)]
        if not (identical or equal):
            raise InputError(f"x0 has {value!r}, which is not among {self.values}.")
        index = (identical or equal)[0]
        if self.ordered:
            return float(index)
        return np.where(np.arange(len(self.hidden)) == index, 0.75, 0.25)

    def index(self, coordinates: Array) -> Array:
        return coordinates.astype(int) if self.ordered else coordinates.argmax(axis=-1)

    def chosen(self, coordinates: Array) -> object:
        """The value at the coordinates of one point, or an array with that of each row."""
        index = self.index(coordinates)
        if isinstance(index, jax.Array) and self.is_numeric:
            table = np.array(self.values)
            dtype = coordinates.dtype if table.dtype.kind == "f" else int
            return jnp.asarray(table, dtype)[index]
        if np.ndim(index) == 0:
            return self.values[int(index)]
        table = np.array(self.values) if self.is_numeric else np.fromiter(self.values, object)
        return table[np.asarray(index)]

    def __repr__(self) -> str:
        return f"Choice({self.values})"


def _is_equal(first: object, second: object) -> bool:
    """Also of arrays, and of containers of them."""
    first_leaves, first_structure = jax.tree.flatten(hide_non_numbers(first))
    second_leaves, second_structure = jax.tree.flatten(hide_non_numbers(second))
    if first_structure != second_structure:  # type: ignore[operator]
        return False
    return all(map(np.array_equal, first_leaves, second_leaves))


def _is_real(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
