"""The problem of one [[problem]] setting."""

import contextlib
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.benchmarks import several
from jaxswarm.benchmarks.cec.data import SOURCES
from jaxswarm.benchmarks.classic import CLASSIC, MINIMA
from jaxswarm.benchmarks.designs import DESIGNS, DesignCost, DesignLimits
from jaxswarm.benchmarks.instances import make_instance
from jaxswarm.benchmarks.suites import MEMBERS
from jaxswarm.fronts.in_studies import FRONT_KEYS, count_of
from jaxswarm.problem.arguments import Choice, fresh_key, noisy
from jaxswarm.problem.bounds import as_box
from jaxswarm.problem.flatten import is_tree
from jaxswarm.problem.objective.definition import Definition
from jaxswarm.problem.objective.prepare import EvaluationOptions
from jaxswarm.study.describe.functions import import_function
from jaxswarm.study.describe.tables import as_list

PROBLEM_KEYS = (
    *("function", "dim", "bounds", "args", "x0"),
    *("init_bounds", "init_velocity", "maximize", "vectorized", "data", "instance"),
    *("integrality", "log_scale", "host", "check"),
    *("shift", "rotate", "minimizer", "optimum", "constraints", "equality_tol"),
    *("noisy", "on_error", "timeout"),
    *FRONT_KEYS,
)
# With any of these, a design would no longer be the one whose best value is known.
FIXED_IN_DESIGNS = ("bounds", "args", "constraints", "integrality", "maximize", "vectorized")
MOST_DIMENSIONS = 10_000_000
PER_RUN = "per_run"  # as the instance


def is_users(function: Any) -> bool:
    return callable(function) or (isinstance(function, str) and ":" in function)


def function_name(function: Any) -> str:
    """The name that labels a function, and stays the same if its file moves."""
    if callable(function):
        return str(getattr(function, "__name__", type(function).__name__))
    if is_users(function):
        return str(function.rpartition(":")[2].strip())
    try:
        return checks.choice(
            "function", function, [*CLASSIC, *MEMBERS, *DESIGNS, *several.DISTANCES]
        )
    except InputError as error:
        raise InputError(f"{error} For your own, write my_file.py:function.") from None


def read_problem(
    values: Mapping[str, Any], dtype: str, folder: Path
) -> tuple[Definition, EvaluationOptions]:
    options = {key: values[key] for key in PROBLEM_KEYS if key in values and key not in FRONT_KEYS}
    function = options.pop("function")
    evaluation = EvaluationOptions(
        dtype,
        options.pop("host", None),
        None,
        options.pop("check", True),
        options.pop("on_error", "raise"),
        options.pop("timeout", None),
    )
    if "dim" in options:
        checks.count("dim", options["dim"], maximum=MOST_DIMENSIONS)
    data, instance = options.pop("data", None), options.pop("instance", None)
    name = None if is_users(function) else function_name(function)
    shift, rotate = (checks.flag(key, options.pop(key, False)) for key in ("shift", "rotate"))
    minimizer = options.pop("minimizer", None)
    checks.number("optimum", options.pop("optimum", 0))
    if is_per_run(values):
        instance = 1
    if data is not None and not (name in MEMBERS and MEMBERS[name][0].name in SOURCES):
        raise InputError("data belongs to the CEC functions only.")
    if name in MEMBERS and (rules := MEMBERS[name][0].rules_of(MEMBERS[name][1])):
        _require_fixed(name, values, ("bounds", "maximize"))
        options.setdefault("dim", rules.dim)
    if name in DESIGNS:
        options |= _design_options(name, values)
    if name in MEMBERS and (shift or rotate):
        raise InputError(f"{name} is shifted and rotated already: choose how with instance.")
    if instance is not None and name not in MEMBERS and not {"shift", "rotate"} & values.keys():
        raise InputError("instance needs shift = true or rotate = true, but for CEC and BBOB.")
    if name in several.DISTANCES:
        _require_fixed(name, values, (*FIXED_IN_DESIGNS, "rotate"))
        seed = (1 if instance is None else instance) if shift else None
        own = several.make_function(name, options.get("dim"), values.get("objectives"), seed)
        given: dict[str, Any] = options | {"bounds": own.bounds, "objectives": own.count}
        return Definition(noisy(own) if given.pop("noisy", False) else own, **given), evaluation
    options["objectives"] = count_of(values)
    if name is not None:
        source = None if data is None else folder / Path(str(data)).expanduser()
        fun = _benchmark(name, options.get("dim"), source, instance)
        options.setdefault("bounds", usual_bounds(name))
    elif not {"bounds", "x0", "init_bounds"} & options.keys():
        raise InputError(f"{function_name(function)} needs bounds, such as bounds = [-5, 5].")
    else:
        fun = function if callable(function) else import_function(function, folder)
        options.setdefault("bounds", None)
    options["args"] = _positional(fun, options.get("args", ()))
    if checks.flag("noisy", options.pop("noisy", False)):
        fun = noisy(fun)
    if isinstance(options["bounds"], Mapping):
        options["bounds"] = {name: _variable(own) for name, own in options["bounds"].items()}
    if "constraints" in options:
        options["constraints"] = [_constraint(c, folder) for c in as_list(options["constraints"])]
    is_named = isinstance(options["bounds"], Mapping) or is_tree(options.get("x0"))
    if is_named and (name is not None or shift or rotate):
        raise InputError("Named variables need your own function, neither shifted nor rotated.")
    if shift or rotate:
        dim = options.get("dim") or (np.shape(options.get("x0", 0)) or [None])[-1]
        box = as_box("bounds", options["bounds"], dim, np.dtype(float))
        fun = make_instance(fun, box, 1 if instance is None else instance, shift, rotate, minimizer)
    return Definition(fun, **options), evaluation


def _design_options(name: str, values: Mapping[str, Any]) -> dict[str, Any]:
    _require_fixed(name, values, (*FIXED_IN_DESIGNS, "shift", "rotate"))
    return {"constraints": DesignLimits(name), "integrality": DESIGNS[name].integrality}


def _require_fixed(name: str, values: Mapping[str, Any], keys: tuple[str, ...]) -> None:
    for key in keys:
        if key in values:
            raise InputError(f"{name} is a fixed problem, so it takes no {key}.")


def _variable(given: Any) -> Any:
    """A pair, or a table such as { choice = ["rbf", "poly"] }."""
    if not isinstance(given, Mapping) or "choice" not in given:
        return given
    if unknown := given.keys() - {"choice", "ordered"}:
        raise checks.unknown_name("key of a choice", min(unknown), ["choice", "ordered"])
    return Choice(given["choice"], given.get("ordered"))


def _constraint(given: Any, folder: Path) -> Any:
    """One in any form that `minimize` takes, or with a reference in place of its function."""
    if isinstance(given, Mapping) and "fun" in given:
        if unknown := given.keys() - {"type", "fun", "args", "jac"}:
            raise checks.unknown_name("key of a constraint", min(unknown), ["type", "fun", "args"])
        return {**given, "fun": _constraint(given["fun"], folder)}
    if isinstance(given, str) and not is_users(given):
        raise InputError(f'Write a constraint as "my_file.py:function", not {given!r}.')
    return import_function(given, folder) if isinstance(given, str) else given


def named_constraints(given: Any) -> Any:
    """With each reference as the function's name, which stays the same if its file moves."""
    if isinstance(given, Mapping):
        return {key: named_constraints(value) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return list(map(named_constraints, given))
    return function_name(given) if is_users(given) else given


def usual_bounds(name: str) -> Any:
    if name in CLASSIC:
        return CLASSIC[name].bounds
    if name in DESIGNS:
        return list(DESIGNS[name].bounds)
    if name not in MEMBERS:
        return None
    suite, number = MEMBERS[name]
    return (suite.rules_of(number) or suite).bounds


def is_per_run(values: Mapping[str, Any]) -> bool:
    instance = values.get("instance")
    if isinstance(instance, str) and checks.normal_name(instance) != PER_RUN:
        raise InputError(f'instance must be a whole number or "{PER_RUN}", not {instance!r}.')
    return isinstance(instance, str)


def known_optimum(stored: Mapping[str, Any]) -> float:
    """The best value of a problem in study.json, or NaN if we do not know it."""
    definition = stored["definition"]
    name = definition["function"]
    if "optimum" in stored:
        return float(stored["optimum"])
    if "score" in stored:
        return np.nan
    if name in DESIGNS and not stored["objective"]:
        return DESIGNS[name].best_known
    if stored["objective"] or definition.get("maximize") or name not in (*MINIMA, *MEMBERS):
        return np.nan
    if "minimizer" in definition:
        return np.nan
    if "bounds" not in definition or definition.get("shift"):
        return 0.0
    with contextlib.suppress(InputError):  # long bounds are stored as a digest
        box = as_box("bounds", definition["bounds"], definition["dim"], np.dtype(float), True)
        low, high = (MINIMA[name],) * 2 if name in MINIMA else usual_bounds(name)
        return 0.0 if (box.lower <= low).all() and (high <= box.upper).all() else np.nan
    return np.nan


def _benchmark(name: str, dim: Any, data: Path | None, instance: Any) -> Any:
    if name in CLASSIC:
        return CLASSIC[name].fun
    if name in DESIGNS:
        return DesignCost(name)
    suite, number = MEMBERS[name]
    if dim is None:
        raise InputError(f"{name} needs dim.")
    return suite.make(number, dim, data, instance)


def _positional(fun: Callable[..., Any], given: Any) -> tuple[Any, ...]:
    """One setting's args, which may be named, as a tuple that the function accepts."""
    named = dict(given) if isinstance(given, Mapping) else {}
    listed: Any = () if named else given if isinstance(given, list | tuple) else (given,)
    try:
        signature = inspect.signature(fun)
    except (TypeError, ValueError):
        signature = None  # some compiled functions have none
    if signature is not None:
        names = list(signature.parameters)[1:]
        spelling = {name.lower(): name for name in names} | {name: name for name in names}
        for name in list(named):
            if not {name, name.lower()} & spelling.keys():
                raise checks.unknown_name("argument", name, names)
            named[spelling.get(name) or spelling[name.lower()]] = named.pop(name)
        try:
            bound = signature.bind(None, *listed, **named)
        except TypeError as error:
            raise InputError(
                f"args does not fit {function_name(fun)}{signature}: {error}. A list is an axis of "
                "the sweep, so write several arguments as [[1, 2]] or { name = 1, other = 2 }."
            ) from None
        if named:
            bound.apply_defaults()
            listed, named = bound.args[1:], {k: v for k, v in named.items() if k in bound.kwargs}
    if named:
        raise InputError(f"args are passed by position, which {min(named)} does not allow.")
    listed = [fresh_key if isinstance(v, str) and v == "js.fresh_key" else v for v in listed]
    return tuple(_array(value) if isinstance(value, list) else value for value in listed)


def _array(values: list[Any]) -> Any:
    try:
        array = np.array(values)
    except ValueError:
        return values
    return array if array.dtype.kind in "if" else values
