"""`neural_pso` by MetaBox's protocol; writes results.md and learnt.png.

Usage: python experiments/neural/evaluate.py     (after train.py, for each seed and --constants)
"""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from train import CASES, weights_file

import jaxswarm as js
from jaxswarm.algorithms.learned import policy
from jaxswarm.report.plots import style

HERE = Path(__file__).resolve().parent
RUNS, FLOOR = {10: 51, 30: 17}, 1e-8  # the runs by dimension
IN_10_D = ["seed 0", "seed 1", "seed 2", "tuned constants", "untrained", "cmaes", "lshade"]
IN_30_D = ["seed 0", "cmaes", "lshade"]
TRAINING = sorted({number for number, _ in CASES})
TESTING = [number for number in range(1, 25) if number not in TRAINING]
HEAD = f"""# `neural_pso` by MetaBox's protocol

Written by `experiments/neural/evaluate.py`.
[The manual](../../docs/explanations/learned.md) discusses it.
A cell is log10 of the mean error of {RUNS[10]} runs ({RUNS[30]} in 30-D) in float64,
and at least -8.
Each run has an instance of its own, which is the same for all algorithms. The score is the mean of
a column, with its standard error from resampling the runs. Seed 0 gave the weights that we ship.
The *typical run* is the mean of all runs' log10 errors, which one stuck run hardly moves.
"""


def stored(seed: int, constants_only: bool = False) -> js.Algorithm:
    constants, weights = np.split(np.loadtxt(weights_file(seed, constants_only)), [policy.OUTPUTS])
    return js.neural_pso(constants=constants, weights=weights)


def algorithm(label: str) -> js.Algorithm:
    if label == "untrained":
        return js.neural_pso(constants=np.zeros(policy.OUTPUTS), weights=np.zeros(policy.WEIGHTS))
    if label == "tuned constants":
        return stored(0, constants_only=True)
    return stored(int(label[-1])) if label.startswith("seed") else getattr(js, label)()


def errors(labels: list[str], numbers: list[int], dim: int, max_evals: int) -> pd.DataFrame:
    problem = {"function": [f"bbob_f{n}" for n in numbers], "dim": dim, "instance": "per_run"}
    entries = [{"name": algorithm(label), "label": label} for label in labels]
    study = js.Study([problem], entries, runs=RUNS[dim], max_evals=max_evals)
    return study.run(HERE.parents[1] / "results" / f"neural-{dim}", progress=True)


def table(runs: pd.DataFrame, numbers: list[int], scores: dict[str, list[int]]) -> str:
    """`scores` has the functions that each one counts."""
    labels, random = list(runs["variant"].unique()), np.random.default_rng(0)
    cells = runs.groupby(["problem", "variant"], observed=True)["fun"]
    found = np.array([[cells.get_group((f"bbob_f{n}", a)) for a in labels] for n in numbers])
    logs = np.log10(np.maximum(found.mean(axis=2), FLOOR))
    count = found.shape[2]
    resampled = found[:, :, random.integers(count, size=(1000, count))].mean(axis=3)
    resampled = np.log10(np.maximum(resampled, FLOOR))
    lines = [["", *labels], ["---", *["--:"] * len(labels)]]
    for title, counted in scores.items():
        rows = np.isin(numbers, counted)
        pairs = zip(logs[rows].mean(axis=0), resampled[rows].mean(axis=0).std(axis=1), strict=True)
        lines.append([f"**{title}**", *(f"**{mean:.2f}** ± {error:.2f}" for mean, error in pairs)])
    typical = np.log10(np.maximum(found, FLOOR)).mean(axis=(0, 2))
    lines.append(["typical run", *(f"{mean:.2f}" for mean in typical)])
    for number, row in zip(numbers, logs, strict=True):
        lines.append([f"f{number}", *(f"{cell:.1f}" for cell in row)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def figure() -> Figure:
    """Of 32 runs on each of four training functions."""
    titles = {"population": "population", "restarts": "restarts", "jumping": "share of jumps"}
    names = {2: "ellipsoid", 3: "Rastrigin", 15: "rotated Rastrigin", 21: "101 peaks"}
    drawn = Figure(figsize=(11, 3), layout="constrained")
    axes = drawn.subplots(1, len(titles))
    for at, (number, name) in enumerate(names.items()):

        def history(key: jax.Array, number: int = number) -> js.Info:
            problem = js.benchmarks.bbob(number, 10, jax.random.fold_in(key, 1))
            return js.run(key, js.neural_pso(), problem, 2000, record=list(titles))[1]

        found = jax.lax.map(history, jax.random.split(jax.random.key(0), 32))
        for ax, (field, title) in zip(axes, titles.items(), strict=True):
            means = np.mean(found[field], axis=0).reshape(-1, 40).mean(axis=1)
            style.axes_or_new(ax).set(title=title, xlabel="evaluations")
            ax.plot(np.arange(200, 20_000, 400), means, label=name, **style.line_style(at))
    drawn.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return drawn


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    figure().savefig(HERE / "learnt.png", dpi=90)
    small = table(errors(IN_10_D, TESTING, 10, 20_000), TESTING, {"score": TESTING})
    print(small, flush=True)
    everything = list(range(1, 25))
    scores = {"score": everything, "score on the unseen": TESTING}
    large = table(errors(IN_30_D, everything, 30, 50_000), everything, scores)
    (HERE / "results.md").write_text(
        f"{HEAD}\n## The sixteen unseen functions, in 10-D with 20,000 evaluations\n\n{small}\n"
        f"## All functions, in 30-D with 50,000 evaluations, without retraining\n\n{large}",
        "utf-8",
    )
