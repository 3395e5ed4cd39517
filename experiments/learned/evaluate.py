"""`learned_pso` on families that it has never seen; writes results.md and learnt.png.

Usage: python experiments/learned/evaluate.py     (after train.py, for the seeds 0, 1 and 2)
"""

from pathlib import Path
from typing import Any

import contest
import families
import jax
import numpy as np
from matplotlib.figure import Figure
from train import weights_file

import jaxswarm as js
from jaxswarm.algorithms.learned.preset import ACTIONS
from jaxswarm.report.plots import style

HERE = Path(__file__).resolve().parent
CASES = [(10, 200), (10, 1000), (30, 200), (30, 1000)]  # dimensions and steps
RUNS, SETTINGS, SWEEP_RUNS, SEEDS = 100, 256, 8, range(3)
HEAD = f"""# `learned_pso` on unseen families

Written by `experiments/learned/evaluate.py`. A cell is the chance that a run of `learned_pso` beats
a run of its rival, so 0.5 is level. It is the mean over {len(SEEDS)} training seeds, and the first
column also has the lowest and the highest. Seed 0 gave the weights that we ship.

Each algorithm has 20 particles and {RUNS} runs on each family in float64, and each run has a new
instance. The *swept* rival is the best of {SETTINGS} constant settings of `pso` on the training
families, chosen anew for each dimension and number of steps.
"""


def constant(values: Any) -> Any:
    return js.pso(**dict(zip(contest.RANGES, values, strict=True)))


def table(dim: int, steps: int) -> str:
    cases = [(families.family(own, dim), steps) for own in families.TRAINING.values()]
    point = contest.swept(constant, [*contest.RANGES.values()], cases, SETTINGS, SWEEP_RUNS, 0)
    rivals = {"swept": constant(point)}
    rivals |= {f"`{own.__name__}`": own(20) for own in (js.arpso, js.rdpso_cdc, js.clpso)}
    learned = [js.learned_pso(weights=np.loadtxt(weights_file(seed))) for seed in SEEDS]
    found = {}
    for at, (name, description) in enumerate(families.TESTING.items()):
        run = families.family(description, dim), steps, RUNS, (contest.TESTING, 100 + at)
        ours, theirs = (
            [contest.errors(a, *run) for a in own] for own in (learned, rivals.values())
        )
        found[name] = np.array([[contest.chance(own, rival) for own in ours] for rival in theirs])
    found["**mean**"] = np.mean([*found.values()], axis=0)
    rows = {
        name: [f"{own[0].mean():.2f} ({own[0].min():.2f} to {own[0].max():.2f})"]
        + [f"{mean:.2f}" for mean in own[1:].mean(axis=1)]
        for name, own in found.items()
    }
    setting = "inertia {:.2f} and pulls {:.2f} and {:.2f}".format(*point)
    title = f"## {dim}-D, {steps:,} steps\n\nThe sweep chose {setting}.\n\n"
    return title + contest.markdown(rows, "against", [*rivals])


def figure(steps: int = 1000) -> Figure:
    """Means over 32 runs, 10 steps and all particles."""
    names, fields = ("sphere", "rastrigin", "rotated rastrigin"), ("repelling", "restarting")
    drawn = Figure(figsize=(11, 5), layout="constrained")
    axes = drawn.subplots(2, 5, sharex=True).ravel()
    for at, name in enumerate(names):
        family = families.family(families.TRAINING[name], 10)

        def history(key: jax.Array, family: Any = family) -> Any:
            record = ("actions", "diversity", *fields)
            return js.run(key, js.learned_pso(), family(key), steps, record=record)[1]

        found = jax.jit(jax.vmap(history))(jax.random.split(jax.random.key(0), 32))
        actions = np.asarray(found["actions"]).mean(axis=(0, 2)).T
        curves = dict(zip([*ACTIONS][:-1], actions, strict=False))
        curves |= {f"share {own}": np.mean(found[own], axis=0) for own in fields}
        curves["log10 of the diversity"] = np.median(np.log10(found["diversity"] + 1e-20), axis=0)
        for ax, (title, curve) in zip(axes, curves.items(), strict=True):
            means = curve.reshape(-1, 10).mean(axis=1)
            style.axes_or_new(ax).set_title(title, fontsize=10)
            ax.plot(np.arange(5, steps, 10), means, label=name, **style.line_style(at))
    drawn.supxlabel("step, in 10-D", fontsize=10)
    drawn.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return drawn


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    figure().savefig(HERE / "learnt.png", dpi=100)
    tables = "\n\n".join(table(*case) for case in CASES)
    (HERE / "results.md").write_text(f"{HEAD}\n{tables}\n", "utf-8")
