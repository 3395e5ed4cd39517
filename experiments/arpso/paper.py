"""Riget and Vesterstrøm (2002): attraction and repulsion."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from claims import Claim, beats
from drawing import convergence_panels, mean_curves

from jaxswarm.report.plots import curves, style
from jaxswarm.report.statistics.comparison import compare
from jaxswarm.report.statistics.published import Published

COMPARED = ("table", "star")
PRECISION = 5e-11  # the paper prints 0 below this
QUICK = ("rastrigin", 50)
FINALS = True  # four runs per setting miss the rare run that gets stuck

_MULTIMODAL = {"on": "Ackley, Rosenbrock and Rastrigin", "where": "problem != 'griewank'"}
CLAIMS = {
    COMPARED: [
        beats("ARPSO", "bPSO", **_MULTIMODAL),
        beats("ARPSO-stated", "bPSO", **_MULTIMODAL),
        beats("ARPSO", "GA", **_MULTIMODAL),
        beats("ARPSO*", "ARPSO"),
    ],
    ("skipping",): [
        Claim(
            "Skipping evaluation while repelling is better at equal evaluations",
            "skip_evaluation",
            "not skip_evaluation",
        )
    ],
}


def outputs(
    tables: dict[str, pd.DataFrame], published: list[Published], quick: bool
) -> Iterator[tuple[str, object]]:
    table = tables["table"]
    stated = table[table["algorithm"] == "ARPSO-stated"].assign(algorithm="ARPSO")
    arpso_rows = [figure for figure in published if figure.cells["algorithm"] == "ARPSO"]
    yield "results-stated-inertia.csv", compare(stated, arpso_rows, PRECISION)
    yield "stuck.csv", _stuck(table[table["algorithm"] == "ARPSO"])
    yield "figures-3-to-6.png", convergence_panels(table[table["dim"] == 50])

    figure, (ax,) = style.panels(1)
    mean_curves(tables["diversity"], ax, "diversity")
    ax.lines[1].set(linewidth=0.4, zorder=1)
    yield "figure-7.png", figure

    yield "figures-8-and-9.png", convergence_panels(tables["skipping"])
    yield "savings.csv", pd.DataFrame(_savings(tables["skipping"]))


def _stuck(table: pd.DataFrame) -> pd.DataFrame:
    """Runs in which some coordinate has no potential left, which repulsion cannot restore."""
    stuck = table["potential"].map(lambda potential: bool((potential == 0).any())).rename("stuck")
    values = table.groupby(["problem", "dim", "particles", stuck])["fun"]
    return values.agg(runs="size", mean="mean", median="median").reset_index()


def _savings(table: pd.DataFrame) -> Iterator[dict[str, object]]:
    """The evaluations that skipping saves on the way to values that plain ARPSO's median passes."""
    for problem, rows in table.groupby("problem", sort=False):
        (grid, plain), (skipping_grid, skipping) = (
            curves.on_common_grid(rows[rows["skip_evaluation"] == skip], "best_fun")
            for skip in (False, True)
        )
        plain, skipping = np.median(plain, axis=0), np.median(skipping, axis=0)
        for share in (0.1, 0.25, 0.5, 0.75):
            level = plain[np.searchsorted(grid, share * grid[-1])]
            needed = grid[np.argmax(plain <= level)]
            reached = skipping <= level
            instead = skipping_grid[np.argmax(reached)] if reached.any() else np.nan
            yield {
                "problem": problem,
                "median": level,
                "evaluations": int(needed),
                "with_skipping": instead,
                "percent_saved": round(100 * (1 - instead / needed), 1),
            }
