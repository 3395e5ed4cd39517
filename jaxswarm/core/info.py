"""What happened in a step."""

from collections.abc import Iterable
from typing import Any

import jax

from jaxswarm.base.checks import InputError, unknown_name

ALWAYS_RECORDED = ("step", "nfev", "best_fun")


@jax.tree_util.register_pytree_with_keys_class
class Info(dict[str, Any]):
    """Named measurements, read as `info.diversity` or `info["diversity"]`.

    The names depend on the algorithm and its controls. Under `jit`, unused ones cost nothing.
    """

    def __getattr__(self, name: str) -> Any:
        if name in self:
            return self[name]
        raise AttributeError(
            f"{name!r} is not among {', '.join(self)}. A history holds what record= asks for."
        )

    def add_report(self, part: Any, memory: Any) -> None:
        fields = part.report(memory)
        if taken := fields.keys() & self.keys():
            name = type(part).__name__
            raise InputError(f"{name} reports {min(taken)!r}, which is already a field.")
        self.update(fields)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[str, ...]]:
        return [(jax.tree_util.DictKey(name), value) for name, value in self.items()], tuple(self)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: Iterable[Any]) -> "Info":
        return cls(zip(names, values, strict=True))


def recorded_names(record: str | Iterable[str]) -> tuple[str, ...]:
    """The fields of a history for a user's `record` argument."""
    asked = [record] if isinstance(record, str) else record
    return tuple(dict.fromkeys([*ALWAYS_RECORDED, *asked]))


def only(info: Info, names: Iterable[str]) -> Info:
    for name in names:
        if name not in info:
            raise unknown_name("record field", name, info)
    return Info({name: info[name] for name in names})
