"""`jaxswarm compare`."""

import json as json_format
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import jax
import numpy as np
from cyclopts import Parameter

from jaxswarm.algorithms import as_algorithm
from jaxswarm.algorithms.preset import PRESETS
from jaxswarm.benchmarks.classic import CLASSIC
from jaxswarm.cli.options import output_file, words
from jaxswarm.core import checks
from jaxswarm.core.checks import InputError
from jaxswarm.core.info import recorded_names
from jaxswarm.core.problem import Problem
from jaxswarm.solve.batch import Batch, Runs, fly_together, seed_words
from jaxswarm.solve.flight import Task
from jaxswarm.solve.history import thinned_marks
from jaxswarm.solve.limits import make_limits
from jaxswarm.solve.progress import Progress
from jaxswarm.solve.result import run_results
from jaxswarm.study.functions import import_function

if TYPE_CHECKING:
    import pandas as pd

Words = Annotated[list[str] | None, Parameter(consume_multiple=True)]


def compare(
    function: str,
    /,
    *,
    dim: int | None = None,
    runs: int = 50,
    algorithms: Words = None,
    max_evals: float = 100_000,
    bounds: Words = None,
    args: Words = None,
    maximize: bool = False,
    seed: int = 0,
    dtype: str = "float64",
    json: bool = False,
    plot: Path | None = None,
) -> None:
    """Run all variants on one function, at an equal number of evaluations, and rank them.

    Parameters
    ----------
    function
        A name from `jaxswarm list`, or my_file.py:function with --bounds.
    dim
        The number of coordinates; by default as many as --bounds has pairs, or 30.
    runs
        Independent runs of each variant.
    algorithms
        The variants to run; by default all.
    max_evals
        Evaluations per run.
    bounds
        MIN MAX for all coordinates, or one such pair for each.
    args
        Numbers passed to the function after x.
    maximize
        Look for the largest value.
    seed
        The seed of all runs.
    dtype
        float64 or float32.
    json
        Print JSON in place of the table.
    plot
        Draw convergence and diversity into this .png, .svg or .pdf file.
    """
    if plot is not None:
        output_file(plot, [".png", ".svg", ".pdf"])
    problem = {"function": function, "maximize": maximize, "args": tuple(_numbers("args", args))}
    problem |= _box(_numbers("bounds", bounds), dim, needed=":" in function)
    names = list(dict.fromkeys(map(checks.normal_name, words(algorithms or list(PRESETS)))))
    table = _run(problem, names, runs=runs, seed=seed, max_evals=max_evals, dtype=dtype)

    ranking = _ranking(table, maximize)
    if json:
        rows = [{k: _json_value(v) for k, v in row.items()} for row in ranking.to_dict("records")]
        head = {"function": function, "dim": int(table["dim"].iloc[0]), "runs": runs}
        head |= {"max_evals": int(max_evals), "seed": seed}
        print(json_format.dumps({**head, "results": rows}, indent=2))
    else:
        from jaxswarm.report.terminal import print_table

        title = f"{table['case'].iloc[0]}: {runs} runs of {int(max_evals):,} evaluations"
        print_table(title, ranking)
    if plot is not None:
        _plot(table, plot)


def _numbers(option: str, typed: list[str] | None) -> list[float]:
    try:
        return [float(word) for word in words(typed or [])]
    except ValueError:
        raise InputError(f"--{option} takes numbers, not {' '.join(typed or [])!r}.") from None


def _box(limits: list[float], dim: int | None, needed: bool) -> dict[str, Any]:
    if len(limits) % 2 or (needed and not limits):
        raise InputError("Give --bounds MIN MAX, or one such pair for each coordinate.")
    pairs = list(zip(limits[::2], limits[1::2], strict=True))
    if dim is None:
        dim = len(pairs) if len(pairs) > 1 else 30
    return {"dim": dim, "bounds": pairs} if pairs else {"dim": dim}


def _run(spec: dict[str, Any], names: list[str], **shared: Any) -> "pd.DataFrame":
    import pandas as pd

    name = spec.pop("function")
    if ":" in name:
        fun = import_function(name, Path())
    else:
        fun, usual = CLASSIC[checks.choice("function", name, CLASSIC)]
        spec.setdefault("bounds", usual)
    indices, batches = np.arange(checks.count("runs", shared["runs"])), []
    with jax.enable_x64(), Progress("compare", None) as shown:
        problem = Problem(fun, dtype=shared["dtype"], **spec)
        for algorithm in [as_algorithm(name) for name in names]:
            limits = make_limits(algorithm, problem, max_evals=shared["max_evals"])
            task = Task(algorithm, problem, limits, seed_words(shared["seed"]), 0)
            record = recorded_names("diversity")
            batches.append(Batch(Runs.of([task], 0, indices, record, thinned_marks(limits))))
        for _ in fly_together(batches):
            shown.update(float(np.mean([b.clock / max(b.runs.marks[-1], 1) for b in batches])))
    frames = []
    for variant, batch in zip(names, batches, strict=True):
        results = run_results(batch)
        histories = {f"history_{key}": list(rows) for key, rows in batch.history().items()}
        columns = {"variant": variant, "fun": results.fun, "nfev": results.nfev, **histories}
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames).assign(dim=problem.dim, case=f"{name}, {problem.dim}-D")


def _ranking(table: "pd.DataFrame", maximize: bool) -> "pd.DataFrame":
    ranking = table.groupby("variant", sort=False, observed=True).agg(
        mean=("fun", "mean"),
        median=("fun", "median"),
        std=("fun", "std"),
        best=("fun", "max" if maximize else "min"),
        nfev=("nfev", "max"),
    )
    ranking = ranking.sort_values(["mean", "median"], ascending=not maximize)
    ranking = ranking.rename_axis("algorithm").reset_index()
    ranking.insert(0, "rank", range(1, len(ranking) + 1))
    return ranking


def _json_value(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _plot(table: "pd.DataFrame", path: Path) -> None:
    from jaxswarm.report import curves, style

    figure, (left, right) = style.panels(2)
    curves.convergence(table, left)
    curves.diversity(table, right)
    figure.suptitle(style.plain(f"{table['case'].iloc[0]}: medians and quartiles"))
    style.shared_legend(figure)
    figure.savefig(path, dpi=150)
