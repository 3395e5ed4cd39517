"""jaxswarm as a `method` of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxswarm.core import checks
from jaxswarm.core.bounds import as_box
from jaxswarm.core.checks import InputError
from jaxswarm.solve.minimize import minimize
from jaxswarm.solve.result import Result

SCIPY_NAMES = {"maxiter": "steps", "maxfev": "max_evals", "disp": "progress"}
UNUSED = ("jac", "hess", "hessp")
PATIENCE = 200  # steps, if SciPy's tol comes without it


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Any:
    """For `scipy.optimize.minimize(fun, x0, method=js.scipy_method, bounds=..., options=...)`.

    The options are the keywords of `js.minimize`, and `maxiter`, `maxfev` and `disp`. `host` is
    true by default. Derivatives are not used.

    >>> import scipy.optimize, jaxswarm as js
    >>> scipy.optimize.minimize(
    ...     scipy.optimize.rosen, [0, 0], method=js.scipy_method, bounds=[(-2, 2)] * 2,
    ...     options={"maxfev": 2000},
    ... ).x.round(4)
    array([1., 1.])
    """
    if bounds is None:
        raise InputError("jaxswarm searches a box: give bounds=.")
    known = inspect.signature(minimize).parameters
    settings: dict[str, Any] = {"host": True}
    for name, value in options.items():
        if name not in (*known, *SCIPY_NAMES, *UNUSED):
            raise checks.unknown_name("option", name, [*known, *SCIPY_NAMES])
        if name not in UNUSED and value is not None:
            settings[SCIPY_NAMES.get(name, name)] = value
    if "tol" in settings:
        settings.setdefault("patience", PATIENCE)
    pairs = bounds if hasattr(bounds, "lb") else list(bounds)  # SciPy knows no (lower, upper)
    box = as_box("bounds", pairs, len(x0), np.dtype(float))
    start = np.clip(x0, box.lower, box.upper)
    watch = callback and _as_scipy_calls(callback)
    return _as_scipy_result(
        minimize(fun, box, args=args, x0=start, constraints=constraints, callback=watch, **settings)
    )


def _as_scipy_calls(callback: Callable[..., Any]) -> Callable[[Result], Any]:
    if set(inspect.signature(callback).parameters) == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=_as_scipy_result(result)) is True
    return lambda result: callback(result.x) is True


def _as_scipy_result(result: Result) -> Any:
    from scipy.optimize import OptimizeResult  # slow to import

    fields = {
        name: value for name, value in vars(result).items() if name not in ("runs", "history")
    }
    return OptimizeResult(fields, status=int(not result.success))
