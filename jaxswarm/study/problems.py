"""The problem of one [[problem]] setting."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxswarm.benchmarks.cec.functions import BOUNDS, DEFINITIONS, make_function
from jaxswarm.benchmarks.classic import CLASSIC
from jaxswarm.core import checks
from jaxswarm.core.checks import InputError
from jaxswarm.core.problem import Problem
from jaxswarm.study.functions import import_function

PROBLEM_KEYS = (
    *("function", "dim", "bounds", "args", "x0"),
    *("init_bounds", "init_velocity", "maximize", "vectorized", "data", "instance"),
)
CEC2013 = {f"cec2013_f{number}": number for number in DEFINITIONS}
MOST_DIMENSIONS = 10_000_000


def is_users(function: Any) -> bool:
    return callable(function) or (isinstance(function, str) and ":" in function)


def function_name(function: Any) -> str:
    """The name that labels a function, and stays the same if its file moves."""
    if callable(function):
        return str(getattr(function, "__name__", type(function).__name__))
    if is_users(function):
        return str(function.rpartition(":")[2].strip())
    try:
        return checks.choice("function", function, [*CLASSIC, *CEC2013])
    except InputError as error:
        raise InputError(f"{error} For your own, write my_file.py:function.") from None


def make_problem(values: Mapping[str, Any], dtype: str, folder: Path) -> Problem:
    options = {key: values[key] for key in PROBLEM_KEYS if key in values}
    function = options.pop("function")
    if "dim" in options:
        checks.count("dim", options["dim"], maximum=MOST_DIMENSIONS)
    data, instance = options.pop("data", None), options.pop("instance", None)
    number = None if is_users(function) else CEC2013.get(function_name(function))
    if number is None and (data, instance) != (None, None):
        raise InputError("data and instance belong to the CEC-2013 functions only.")
    fun: Callable[..., Any]
    if number is not None:
        if "dim" not in options:
            raise InputError(f"{function_name(function)} needs dim.")
        source = None if data is None else folder / Path(str(data)).expanduser()
        # Without F*, the value is the error, and keeps its digits near the optimum.
        fun = make_function(number, options["dim"], source, instance).replace(optimum=0.0)
        options.setdefault("bounds", BOUNDS)
    elif not is_users(function):
        fun, usual_bounds = CLASSIC[function_name(function)]
        options.setdefault("bounds", usual_bounds)
    elif "bounds" not in options:
        raise InputError(f"{function_name(function)} needs bounds, such as bounds = [-5, 5].")
    else:
        fun = function if callable(function) else import_function(function, folder)
    options["args"] = _positional(fun, options.get("args", ()))
    return Problem(fun, dtype=dtype, **options)


def _positional(fun: Callable[..., Any], given: Any) -> tuple[Any, ...]:
    """One setting's args, which may be named, as a tuple that the function accepts."""
    named = dict(given) if isinstance(given, Mapping) else {}
    listed = () if named else given if isinstance(given, list | tuple) else (given,)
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
    return tuple(_array(value) if isinstance(value, list) else value for value in listed)


def _array(values: list[Any]) -> Any:
    try:
        array = np.array(values)
    except ValueError:
        return values
    return array if array.dtype.kind in "if" else values
