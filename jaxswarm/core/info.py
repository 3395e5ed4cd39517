"""What happened in a step, and what a user wants to keep of it."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self, TypeAlias

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxswarm.base.checks import InputError, unknown_name
from jaxswarm.base.jax_settings import full_precision
from jaxswarm.base.pytree import PyTree
from jaxswarm.problem.problem import UNTRACEABLE, Problem

ALWAYS_RECORDED = ("step", "nfev", "best_fun")
ADDED_BY_THE_ENGINE = ("status", "violation", "potential", "failures", "fun_error", "selection_fun")

Measure: TypeAlias = Callable[[Any, Problem], ArrayLike]  # of any algorithm's state
_Asked: TypeAlias = str | Measure | Mapping[str, Measure]
RecordArgument: TypeAlias = _Asked | Iterable[_Asked]


@jax.tree_util.register_pytree_with_keys_class
class Info(dict[str, PyTree]):
    """Named measurements, read as `info.diversity` or `info["diversity"]`.

    The names depend on the algorithm and its controls. Under `jit`, unused ones cost nothing.
    """

    def __getattr__(self, name: str) -> PyTree:
        if name in self:
            return self[name]
        raise AttributeError(
            f"{name!r} is not among {', '.join(self)}. A history holds what record= asks for."
        )

    def add_report(self, part: object, fields: Mapping[str, jax.Array]) -> None:
        """Add what the hook `report` of a part or an algorithm has returned."""
        if taken := fields.keys() & self.keys():
            name = type(part).__name__
            raise InputError(f"{name} reports {min(taken)!r}, which is already a field.")
        self.update(fields)

    def add_measure(self, name: str, value: jax.Array) -> None:
        if name in self or name in ADDED_BY_THE_ENGINE:
            raise InputError(f"{name!r} is already a field, so give your measure another name.")
        self[name] = value

    def tree_flatten_with_keys(self) -> tuple[list[tuple[object, PyTree]], tuple[str, ...]]:
        return [(jax.tree_util.DictKey(name), value) for name, value in self.items()], tuple(self)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: Iterable[PyTree]) -> "Info":
        return cls(zip(names, values, strict=True))


@dataclasses.dataclass(frozen=True)
class Recording:
    """What a history is to hold."""

    names: tuple[str, ...] = ALWAYS_RECORDED
    functions: dict[str, Measure] = dataclasses.field(default_factory=dict)  # of some of them

    @classmethod
    def of(cls, record: RecordArgument) -> Self:
        names = list(ALWAYS_RECORDED)
        functions: dict[str, Measure] = {}
        for item in listed(record):
            if isinstance(item, str):
                if ":" in item:
                    raise InputError(f"Only a study reads {item!r}: give the function itself.")
                names.append(item)
                continue
            for name, function in _by_name(item).items():
                if functions.setdefault(name, function) is not function:
                    raise InputError(f"record has two measures that are both named {name!r}.")
                names.append(name)
        return cls(tuple(dict.fromkeys(names)), functions)

    def with_fields(self, *names: str) -> Self:
        return dataclasses.replace(self, names=tuple(dict.fromkeys([*self.names, *names])))


def listed(record: RecordArgument) -> list[_Asked]:
    if isinstance(record, str | Mapping) or not isinstance(record, Iterable):
        return [record]
    return list(record)


def _by_name(item: Measure | Mapping[str, Measure]) -> Mapping[str, Measure]:
    inner = getattr(item, "func", item)  # of a `functools.partial`
    usual_name = getattr(inner, "__name__", type(inner).__name__)
    named = item if isinstance(item, Mapping) else {usual_name: item}
    for name, function in named.items():
        if not callable(function):
            raise InputError(
                f"record takes names, and functions of a state and a problem, not {function!r}."
            )
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(
                f"A measure is known by its name, and {name!r} is no Python name. "
                'Define it with def, or name it as in record={"gap": lambda state, problem: ...}.'
            )
    return named


def measured(name: str, function: Measure, state: object, problem: Problem) -> jax.Array:
    """What a user's measure gives, as an array of real numbers."""
    try:
        with full_precision():
            returned = function(state, problem)
    except Exception as error:  # from the user's function; it is kept as the cause
        raise _failure(name, error, problem) from error
    try:
        value = jnp.asarray(returned)
    except (TypeError, ValueError):
        value = None
    if value is None or not jnp.isdtype(value.dtype, ("bool", "integral", "real floating")):
        found = getattr(returned, "dtype", type(returned).__name__)
        raise InputError(f"The measure {name} must return real numbers in one array, not {found}.")
    is_half = jnp.isdtype(value.dtype, "real floating") and value.dtype.itemsize < 4
    return value.astype(jnp.float32 if is_half else value.dtype)  # which files can hold


def _failure(name: str, error: Exception, problem: Problem) -> InputError:
    first_line = str(error).strip().partition("\n")[0]
    message = f"The measure {name}(state, problem) failed: {type(error).__name__}: {first_line}"
    if isinstance(error, UNTRACEABLE):
        message += " Write it with jax.numpy and jnp.where."
    if problem.hidden_fun is None:
        message += " Here the problem has no fun and no args, since those are plain Python."
    return InputError(message)


def only(info: Info, names: Iterable[str]) -> Info:
    """These fields of it. A name that it lacks is refused."""
    for name in names:
        if name not in info:
            raise unknown_name("record field", name, info)
    return Info({name: info[name] for name in names})
