"""`jaxswarm compare`."""

import json as json_format
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxswarm.algorithms.preset import complete_presets, usual_presets
from jaxswarm.base.checks import InputError
from jaxswarm.base.files import output_file
from jaxswarm.cli.options import Words, algorithm_names, json_value, problem_entry

if TYPE_CHECKING:
    import pandas as pd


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
    shift: bool = False,
    rotate: bool = False,
    seed: int = 0,
    dtype: str = "float64",
    json: bool = False,
    plot: Path | None = None,
) -> None:
    """Run variants on one function, at an equal number of evaluations, and rank them.

    Parameters
    ----------
    function
        A name from `jaxswarm list`, or my_file.py:function with --bounds.
    dim
        The number of coordinates; by default as many as --bounds has pairs, or 30.
    runs
        Independent runs of each variant.
    algorithms
        The variants to run, by name or as my_file.py:function. By default they are the papers'
        and auto; "all" adds the baselines and the learned swarms.
    max_evals
        Evaluations per run.
    bounds
        MIN MAX for all coordinates, or one such pair for each.
    args
        Numbers passed to the function after x.
    maximize
        Look for the largest value.
    shift
        Move the minimum to a random point, so that a bias towards the centre does not help.
    rotate
        Turn the function, so that a bias towards the axes does not help.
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
    problem = problem_entry(function, dim, bounds, args, maximize, usual_dim=30)
    problem |= {name: True for name, flag in (("shift", shift), ("rotate", rotate)) if flag}
    given = algorithm_names(algorithms or usual_presets())
    names = list(
        dict.fromkeys(n for w in given for n in (complete_presets() if w == "all" else [w]))
    )
    table = _run(problem, names, runs=runs, seed=seed, max_evals=max_evals, dtype=dtype)

    ranking = _ranking(table, is_exact=json)
    if json:
        rows = [{k: json_value(v) for k, v in row.items()} for row in ranking.to_dict("records")]
        head = {"function": function, "dim": int(table["dim"].iloc[0]), "runs": runs}
        head |= {"max_evals": int(max_evals), "seed": seed}
        print(json_format.dumps({**head, "results": rows}, indent=2))
    else:
        from jaxswarm.report.terminal import print_table

        title = f"{table['case'].iloc[0]}: {runs} runs of {int(max_evals):,} evaluations"
        is_error = table["known_optimum"].iloc[0] == 0
        print_table(title, ranking, "Errors below 1e-8 are shown as 0." * bool(is_error))
    if plot is not None:
        _plot(table, plot)


def _run(problem: dict[str, Any], names: list[str], **options: Any) -> "pd.DataFrame":
    from jaxswarm.study.store.load import load  # slow to import
    from jaxswarm.study.study import Study

    try:
        study = Study([problem], names, history=100, **options)
    except InputError as error:  # the user wrote no study, so a place in it would not help
        raise InputError(str(error).partition(": ")[2] or str(error)) from None
    with tempfile.TemporaryDirectory() as folder:
        study._compute(Path(folder))
        return load(folder)


def _ranking(table: "pd.DataFrame", is_exact: bool) -> "pd.DataFrame":
    """That of a report. Unless it is exact, errors below the floor are 0."""
    from jaxswarm.report.statistics.summary import as_shown, ranking

    ranked = ranking(table, keeps_tied=True)
    shown = ranked if is_exact else as_shown(ranked)
    return shown[["rank", "algorithm", "mean", "median", "std", "best"]].assign(
        rank=ranked.groupby(["tied_median", "tied_mean"], dropna=False)["rank"].transform("min"),
        algorithm=ranked["variant"],
        nfev=ranked["variant"].map(table.groupby("variant")["nfev"].max()),
    )


def _plot(table: "pd.DataFrame", path: Path) -> None:
    from jaxswarm.report.plots import curves, style

    figure, (left, right) = style.panels(2)
    curves.convergence(table, left)
    curves.diversity(table, right)
    figure.suptitle(style.plain(f"{table['case'].iloc[0]}: medians and quartiles"))
    style.shared_legend(figure)
    figure.savefig(path, dpi=150)
