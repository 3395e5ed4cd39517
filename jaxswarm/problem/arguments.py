"""Values that say what they are: in `args`, in `bounds`, and around an objective."""

import dataclasses
import functools
import numbers
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import Opaque, PyTree, hide_non_numbers, is_number

Args: TypeAlias = tuple[Any, ...]  # what a user's function takes after x

NO_NOISE = np.zeros(2, np.uint32)  # the one key with which checks call a noisy objective


@dataclasses.dataclass(frozen=True)
class FreshKey:
    """As one of the `args`, it becomes a new JAX key for each evaluation of a noisy objective."""

    def __repr__(self) -> str:
        return "fresh_key"


fresh_key = FreshKey()


def as_key(words: jax.Array | np.ndarray) -> jax.Array:
    return jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")


def with_key(args: Args, words: jax.Array | np.ndarray) -> Args:
    """With this key in place of `fresh_key`."""
    return tuple(as_key(words) if isinstance(arg, FreshKey) else arg for arg in args)


class Noisy:
    def __init__(self, fun: Callable[..., Any]) -> None:
        functools.update_wrapper(self, fun, updated=())
        self.fun = fun

    def __call__(self, *arguments: Any) -> Any:
        return self.fun(*arguments)


def noisy(fun: Callable[..., Any]) -> Callable[..., Any]:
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


def per_run(data: Any) -> PerRun:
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


def _as_rows(data: Any) -> np.ndarray:
    """An array that keeps the masks of its rows."""
    if np.ma.isMaskedArray(data):
        return data
    has_masks = isinstance(data, list) and any(map(np.ma.isMaskedArray, data))
    return np.ma.stack(data) if has_masks else np.asarray(data)


def _is_list(node: Any) -> bool:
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

    hidden: tuple[Opaque, ...]
    ordered: bool

    def __init__(self, values: Iterable[Any], ordered: bool | None = None) -> None:
        if isinstance(values, str | set | frozenset) or not isinstance(values, Iterable):
            raise InputError(f"Choice takes a list of values, not {values!r}.")
        values = [value.item() if isinstance(value, np.generic) else value for value in values]
        if not values or len(set(map(Opaque, values))) < len(values):
            raise InputError(f"Choice needs one value or more, and each only once, not {values}.")
        is_numeric = all(map(_is_real, values))
        values = sorted(values) if is_numeric and ordered is None else values
        hidden = tuple(map(Opaque, values))
        vars(self).update(hidden=hidden, ordered=is_numeric if ordered is None else bool(ordered))

    @property
    def values(self) -> list[Any]:
        return [own.value for own in self.hidden]

    @property
    def is_numeric(self) -> bool:
        return all(map(_is_real, self.values))

    @property
    def limits(self) -> tuple[Any, Any]:
        """Of its coordinates: an index, or a score for each category, of which the top wins."""
        count = len(self.hidden)
        return (0, count - 1) if self.ordered else (np.zeros(count), np.ones(count))

    def coordinates(self, value: Any) -> Any:
        places = [at for at, item in enumerate(self.values) if item is value]
        places += [at for at, item in enumerate(self.values) if _is_equal(item, value)]
        if not places:
            raise InputError(f"x0 has {value!r}, which is not among {self.values}.")
        at = places[0]
        return (
            float(at) if self.ordered else np.where(np.arange(len(self.hidden)) == at, 0.75, 0.25)
        )

    def index(self, coordinates: Any) -> Any:
        return coordinates.astype(int) if self.ordered else coordinates.argmax(axis=-1)

    def chosen(self, coordinates: Any) -> Any:
        at = self.index(coordinates)
        if isinstance(at, jax.Array) and self.is_numeric:
            table = np.array(self.values)
            dtype = coordinates.dtype if table.dtype.kind == "f" else int
            return jax.numpy.asarray(table, dtype)[at]
        if np.ndim(at) == 0:
            return self.values[int(at)]
        table = np.array(self.values) if self.is_numeric else np.fromiter(self.values, object)
        return table[np.asarray(at)]

    def __repr__(self) -> str:
        return f"Choice({self.values})"


def _is_equal(first: object, second: object) -> bool:
    """Also of arrays, and of containers of them."""
    leaves, structures = zip(
        *(jax.tree.flatten(hide_non_numbers(v)) for v in (first, second)), strict=True
    )
    return structures[0] == structures[1] and all(map(np.array_equal, *leaves))


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
