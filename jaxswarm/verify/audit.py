"""Whether an algorithm wins by a bias."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from jaxswarm.algorithms import as_algorithm
from jaxswarm.base import checks
from jaxswarm.problem.problem import Problem
from jaxswarm.report.plots import style
from jaxswarm.verify.trials import LANDSCAPES, AuditRuns, run_trials

LEVEL = 0.01  # the chance of any false flag; each test gets an equal part
LEAST_CHANCE = 0.64  # Vargha and Delaney's "medium" effect
LEAST_DRIFT = 0.05
# For each bias, the conditions that it would favour and those that they are compared with.
PAIRS = {
    "centre": [("centred", "shifted")],
    "axes": [("shifted", "rotated")],
    "scale": [
        pair
        for other in ("enlarged", "shrunk", "moved")
        for pair in (("shifted", other), (other, "shifted"))
    ],
}
WORDS = {
    "centre": "does better when the optimum is at the centre and origin",
    "axes": "does better when the problem is aligned with the axes",
    "scale": "depends on the size or place of the box",
    "structural": "drifts on a random objective",
}


@dataclasses.dataclass(frozen=True, repr=False)
class Audit:
    """The biases found, as `flags`, and in `effects` the strongest evidence for each."""

    flags: set[str]
    effects: pd.DataFrame
    _trials: AuditRuns

    def __repr__(self) -> str:
        found = ", ".join(bias for bias in WORDS if bias in self.flags)
        lines = [f"Biases found: {found}." if found else "No bias found."]
        for row in self.effects.itertuples():
            verdict = f"It {WORDS[row.Index]}" if row.flagged else "None found"
            if not row.flagged and row.p < LEVEL / len(WORDS):
                least = LEAST_DRIFT if row.Index == "structural" else LEAST_CHANCE
                verdict = f"Real, but below the {least:.0%} that counts as a bias"
            lines.append(f"{row.Index}: {verdict}. {_evidence(row)} (p = {row.p:.2g}).")
        return "\n".join(lines)

    def figure(self) -> Figure:
        """The evidence for each of the four biases."""
        figure, axes = style.panels(4)
        for ax, row in zip(axes, self.effects.itertuples(), strict=True):
            style.axes_or_new(ax).set_title(
                f"{row.Index}: {'BIASED' if row.flagged else 'none found'}"
            )
            if row.Index == "structural":
                ax.hist(
                    self._trials.ends.ravel(),
                    20,
                    range=(0, 1),
                    density=True,
                    color=style.COLOURS[0],
                )
                ax.axhline(1, color=style.COLOURS[1], linestyle="--", label="uniform")
                ax.set(xlabel="best point's place between the walls", ylabel="density")
            else:
                for at, name in enumerate((row.better, row.worse)):
                    scores = self._trials.scores[name, row.landscape]
                    ax.ecdf(scores, label=name, **style.line_style(at))
                ax.set(xlabel=f"mean log10 error on the {row.landscape}", ylabel="share of runs")
            ax.legend(frameon=False)
        return figure


def audit(
    algorithm: Any, *, dim: int = 5, runs: int = 100, steps: int = 200, seed: int = 0
) -> Audit:
    """Test an algorithm for four biases that can flatter it on benchmarks, in one batch.

    "centre" means that it does better when the optimum is at the centre or origin, "axes" when the
    problem is aligned with the axes, "scale" that the box's size or place matters, and
    "structural" that it drifts somewhere on a purely random objective.

    Args:
        algorithm: a preset, its name, or your own.
        dim, runs, steps, seed: each condition gets so many runs of so many steps, in float64.

    Returns:
        The `flags` as a set, a table of `effects`, and a `figure()`. Printed, it is a verdict.

    Method:
        The first three tests use a sphere, an ellipsoid with the condition 10,000, and Rastrigin's
        function, with the same seeds under all conditions. "centre" shifts the optimum by up to
        15% of the width. "axes" rotates the problem at random. "scale" makes the box 10,000 times
        as large, 10,000 times as small, or moves it by 50 widths.

        A run's score is its log error, averaged over time. Errors below 1e-12 count as equal,
        because floats are denser near the origin. The effect is the chance that a run under the
        favoured condition beats one under the other. A flag needs an effect of at least 64%, and a
        significant rank-sum test. The verdict shows the largest effect, and by how many decades,
        or powers of ten, the errors differ there.

        "structural" has 1,000 runs. Its effect is the share of the best points' coordinates that
        would have to move to another tenth of their range, to make them uniform. A flag needs 5%,
        and a significant test: Kolmogorov and Smirnov's on any coordinate, or one of the mean
        position, the mean distance from the centre, or the share near the walls.

        All p-values have Bonferroni's correction, so an unbiased algorithm gets any flag in at most
        1% of audits.

    >>> import jaxswarm as js
    >>> "axes" in js.audit(js.pso()).flags
    True
    """
    dim, runs = checks.count("dim", dim, 2, 1000), checks.count("runs", runs, minimum=20)
    steps, seed = checks.count("steps", steps), checks.count("seed", seed, 0)
    algorithm = as_algorithm(algorithm).for_problem(Problem(None, (-1, 1), dim))
    trials = run_trials(algorithm, dim, runs, steps, seed)
    rows = {bias: _advantage(trials, pairs) for bias, pairs in PAIRS.items()}
    effects = pd.DataFrame.from_dict(rows | {"structural": _drift(trials.ends)}, orient="index")
    return Audit(set(effects.index[effects["flagged"]]), effects, trials)


def _advantage(trials: AuditRuns, pairs: list[tuple[str, str]]) -> dict[str, Any]:
    """The pair of conditions and the landscape with the largest effect."""
    rows = []
    for (better, worse), landscape in ((p, name) for p in pairs for name in LANDSCAPES):
        first, second = (trials.scores[name, landscape] for name in (better, worse))
        test = stats.mannwhitneyu(second, first, alternative="greater", method="asymptotic")
        rows.append(
            {"effect": test.statistic / len(first) ** 2, "p": np.nan_to_num(test.pvalue, nan=1)}
            | {"decades": second.mean() - first.mean()}
            | {"better": better, "worse": worse, "landscape": landscape}
        )
    return _judged(max(rows, key=lambda row: row["effect"]), len(rows), LEAST_CHANCE)


def _drift(ends: np.ndarray) -> dict[str, Any]:
    """The coordinates of one run need not be independent, so each test has one number per run."""
    ends = np.clip(np.nan_to_num(ends), 0, 1)
    off_centre = np.abs(ends - 0.5)
    expected = [(ends, 0.5), (off_centre, 0.25), (off_centre > 0.4, 0.2)]
    means = [(rows.mean(axis=1), mean) for rows, mean in expected]
    scores = [(rows.mean() - mean) / max(stats.sem(rows), 1e-9) for rows, mean in means]
    p = [*2 * stats.norm.sf(np.abs(scores)), *stats.kstest(ends, "uniform", axis=0).pvalue]
    shares = np.histogram(ends, 10, (0, 1))[0] / ends.size
    return _judged({"effect": np.abs(shares - 0.1).sum() / 2, "p": min(p)}, len(p), LEAST_DRIFT)


def _judged(row: dict[str, Any], tests: int, least: float) -> dict[str, Any]:
    p = min(1.0, float(row["p"]) * tests)
    return {"flagged": bool(p < LEVEL / len(WORDS) and row["effect"] >= least)} | row | {"p": p}


def _evidence(row: Any) -> str:
    if row.Index == "structural":
        return f"Of the best points' coordinates, {row.effect:.0%} must move to make them uniform"
    return (
        f"On the {row.landscape}, {row.better} runs beat {row.worse} ones in {row.effect:.0%} of "
        f"pairs, and the errors differ by {row.decades:z.1f} decades"
    )
