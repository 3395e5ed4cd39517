"""Comparing with the records of jaxswarm 0.1 and 0.2, in the forms that those gave them."""

import dataclasses
import dis
import hashlib
import inspect
import re
import types
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np

from jaxswarm.base.digests import digest, name_of
from jaxswarm.base.pytree import PyTree
from jaxswarm.base.tracing.trace import digest_of_numbers
from jaxswarm.identity import code
from jaxswarm.identity.contents import LIBRARY_DEPTH, Contents, Parts, digest_of_name
from jaxswarm.identity.identity import PYTHON, Difference, Identity, Record, Witness, is_overridden
from jaxswarm.problem.objective.host import HostObjective
from jaxswarm.problem.problem import Problem


class _FirstContents(Contents):
    """As 0.2 had them: one path for a whole list, and our own code as that of any library."""

    containers = (Mapping, list, tuple, set, frozenset)

    def __init__(self, roots: Mapping[str, object], packages: tuple[str, ...] = ()) -> None:
        super().__init__({})
        self.text = self.hints
        for name, root in roots.items():
            self._visit(name, root, 40)

    def _name(self, path: str, value: object, is_users: bool, depth: int) -> None:
        if not isinstance(value, types.FunctionType):
            self.hints[path] = digest_of_name(value)
            return
        listings = map(dis.get_instructions, code.nested(value.__code__))
        described = [[i.opname, code.operand(i.argval)] for listing in listings for i in listing]
        kind = self.code if is_users else self.hints
        kind[path] = digest([pair for pair in described if pair[0] != "NOP"])

    def _add_doubtful(self, path: str, inner: Self) -> None:
        self.hints[path] = digest(inner.hints)

    def _named(self, items: Any) -> dict[str, object] | None:
        is_named = isinstance(items, Mapping) and all(isinstance(key, str) for key in items)
        return super()._named(items) if is_named else None

    def _read_by(self, function: types.FunctionType, is_users: bool) -> Parts:
        return (pair for pair in super()._read_by(function, is_users) if pair[1] is not None)

    def _is_member(self, name: str, member: object) -> bool:
        return not name.startswith("_") or callable(member) or isinstance(member, property)

    def _is_ours(self, value: object) -> bool:
        return False

    def _counts_arrays_at(self, depth: int) -> bool:
        return depth > LIBRARY_DEPTH


def plain_difference(
    stored: Record,
    objective: HostObjective,
    doubtful: frozenset[str],
    witness: Witness,
    trusts_data: bool,
) -> Difference | None:
    """Of a plain Python objective, from its record in a study or in a checkpoint of `minimize`."""
    if "source" in stored:  # 0.1 knew no more than the function's own text
        if is_overridden("function"):
            return None
        if stored["source"] != _source_digest(objective.fun):
            return Difference("function", "it has another text")
        return (
            Difference("function", "it gives other values at stored results")
            if witness() is False
            else None
        )
    constraints = [tuple(constraint) for constraint in objective.constraints]
    if "args" in stored:
        old, new = _of_minimize(stored, objective, constraints)
    else:
        roots = {"function": objective.fun, "args": objective.args}
        new = Identity.of(
            _FirstContents(roots | ({"constraints": constraints} if constraints else {}))
        )
        old = Identity.read(stored)
    # The hints hold our own code, which has changed since. So without a witness they say nothing.
    new = dataclasses.replace(new, doubtful=doubtful)
    difference = old.difference(new, lambda: witness() is not False, trusts_data)
    if difference is not None and "args" in stored and difference.path in old.code:
        # A checkpoint did not note its Python, and each Python has other instructions.
        how = f"{difference}, or the version of Python does"
        return Difference(difference.path.partition(".")[0], how)
    return difference


def _of_minimize(
    stored: Record, objective: HostObjective, constraints: list[tuple[object, ...]]
) -> tuple[Identity, Identity]:
    functions = _FirstContents({"function": objective.fun, "constraints": constraints})
    by_run = objective.differs_by_run
    args = _FirstContents(
        {"args": [getattr(a, "data", a) if by_run else a for a in objective.args]}
    )
    data, hints, arg_hints = stored["data"]
    # It did not note its Python, which may be why code differs. Then the witness decides, if any.
    python = PYTHON if objective.is_noisy else ""
    old = Identity(stored["code"], data | stored["args"], hints=hints | arg_hints, python=python)
    new = Identity(
        functions.code,
        functions.data | args.data,
        hints=functions.hints | args.hints,
        python=PYTHON,
    )
    return old, new


def _source_digest(fun: object) -> str:
    try:
        return digest(inspect.getsource(fun if inspect.isroutine(fun) else type(fun)))
    except (OSError, TypeError):
        return digest(name_of(fun))


def traced_record(stored: Record, maximize: bool) -> Record:
    """That of a checkpoint of `minimize`, as a study had it."""
    costs, violations = np.array(stored["values"], float).reshape(-1, 2).T
    return {"values": (-costs if maximize else costs).tolist(), "violations": violations.tolist()}


def section_matches(stored: str, numbers: PyTree, *rest: object) -> bool:
    """A part of a call of `minimize` was a digest of its numbers, followed by all else as text."""

    def without_addresses(text: str) -> str:
        return re.sub(r" at 0x[0-9a-f]+", "", text)

    now = digest_of_numbers(numbers) + repr(list(rest))
    return without_addresses(stored) == without_addresses(now)


def without_new_leaves(problem: Problem) -> Problem:
    scales = problem.scales
    if scales is None or scales.warp is None:
        return problem
    return problem.replace(
        scales=scales.replace(warp=scales.warp.replace(is_guessed=None, bounds=None))
    )


def outline(tree: object) -> object:
    """Its classes and its structure, as that text had them."""
    if dataclasses.is_dataclass(tree) and not callable(tree):
        return type(tree).__name__, {name: outline(field) for name, field in vars(tree).items()}
    if isinstance(tree, tuple):
        return list(map(outline, tree))
    if callable(tree):
        return getattr(tree, "__name__", getattr(tree, "digest", ""))
    return tree if tree is None or type(tree) in (str, int, bool) else ""


def tune_digest(facts: tuple[object, ...], numbers: PyTree) -> str:
    """All that a checkpoint of `tune` had."""
    hashed = hashlib.sha256(repr(facts).encode())
    for leaf in jax.tree.leaves(numbers):
        hashed.update(np.asarray(leaf, np.float32).tobytes())
    return hashed.hexdigest()
