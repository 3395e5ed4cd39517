"""jaxswarm as a `method` of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxswarm.base import checks
from jaxswarm.problem.bounds import as_box
from jaxswarm.solve.minimize import minimize
from jaxswarm.solve.monitor import EachStep
from jaxswarm.solve.result import Result

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

SCIPY_NAMES = {"maxiter": "steps", "maxfev": "max_evals", "disp": "progress"}
UNUSED = ("jac", "hess", "hessp")
RESULT_NAME = "intermediate_result"
STOPPED = 99  # SciPy's status once a callback has stopped the search
PATIENCE = 200  # steps, if SciPy's tol comes without it


def scipy_method(
    fun: Callable[..., object],
    x0: Any,
    args: object = (),
    bounds: Any = None,
    constraints: object = (),
    callback: Callable[..., object] | None = None,
    **options: object,
) -> "OptimizeResult":
    """For `scipy.optimize.minimize(fun, x0, method=js.scipy_method, bounds=..., options=...)`.

    The options are the keywords of `js.minimize`, and `maxiter`, `maxfev` and `disp`. `host` is
    true by default. Derivatives are not used. An unknown option gets a warning.

    The callback is called after each step. If it raises `StopIteration` or returns true, the search
    stops with `success=False` and status 99.

    >>> import scipy.optimize, jaxswarm as js
    >>> scipy.optimize.minimize(
    ...     scipy.optimize.rosen, [0, 0], method=js.scipy_method, bounds=[(-2, 2)] * 2,
    ...     options={"maxfev": 2000},
    ... ).x.round(4)
    array([1., 1.])
    """
    settings = _as_keywords(options)
    # As a list, they are never read as (lower, upper), which SciPy does not know.
    pairs = bounds if bounds is None or hasattr(bounds, "lb") else list(bounds)
    box = as_box("bounds", pairs, len(x0), np.dtype(float), may_be_open=True)
    start = np.clip(x0, box.lower, box.upper)
    relay = _Callback(callback) if callback else None
    observer = relay if relay is None or "every" in settings else EachStep(relay)
    result = minimize(
        fun, box, args=args, x0=start, constraints=constraints, callback=observer, **settings
    )
    scipy_result = _as_scipy_result(result)
    if relay and relay.message:
        scipy_result.update(success=False, status=STOPPED, message=relay.message)
    return scipy_result


def _as_keywords(options: Mapping[str, object]) -> dict[str, Any]:
    """SciPy's options as keywords of `minimize`."""
    known = [*inspect.signature(minimize).parameters, *SCIPY_NAMES]
    keywords: dict[str, Any] = {"host": True}
    for name, value in options.items():
        if value is None or name in UNUSED:
            continue
        if name in known:
            keywords[SCIPY_NAMES.get(name, name)] = value
        else:
            _warn_of_unknown(name, known)
    if "tol" in keywords:
        keywords.setdefault("patience", PATIENCE)
    return keywords


class _Callback:
    """Calls one of SciPy's, and remembers whether it asked to stop."""

    def __init__(self, callback: Callable[..., Any]) -> None:
        self._callback, self.message = callback, ""
        try:
            self._takes_result = set(inspect.signature(callback).parameters) == {RESULT_NAME}
        except ValueError:  # a built-in without a signature
            self._takes_result = False

    def __call__(self, result: Result) -> bool:
        try:
            if self._takes_result:
                answer = self._callback(**{RESULT_NAME: _as_scipy_result(result)})
            else:
                answer = self._callback(result.x)
        except StopIteration:
            self.message = "`callback` raised `StopIteration`."
            return True
        is_flag = isinstance(answer, bool) or getattr(answer, "dtype", None) == np.bool_
        if is_flag and np.size(answer) == 1 and answer:
            self.message = "`callback` returned True."
        return bool(self.message)


def _warn_of_unknown(name: str, known: list[str]) -> None:
    """SciPy's own methods only warn, and its later releases may pass more keywords."""
    from scipy.optimize import OptimizeWarning  # slow to import

    reason = checks.unknown_name("option", name, known)
    warnings.warn(f"{reason} It is ignored.", OptimizeWarning, stacklevel=5)


def _as_scipy_result(result: Result) -> "OptimizeResult":
    from scipy.optimize import OptimizeResult  # slow to import

    fields = {
        name: value
        for name, value in vars(result).items()
        if name not in ("runs", "history", "_ends")
    }
    return OptimizeResult(fields, status=int(not result.success))
