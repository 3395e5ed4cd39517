"""`niching` on the CEC-2013 suite for niching; writes results.md.

Usage: python experiments/niching/run.py     (after `jaxswarm data cec2013_niching`)
The runs are kept in results/, so the same command resumes.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxswarm as js
from jaxswarm.base.pytree import Pytree
from jaxswarm.benchmarks.niching.functions import NAME, RULES, NichingFunction, make_function
from jaxswarm.benchmarks.niching.measures import scores

HERE = Path(__file__).resolve().parent
OFFICIAL_RUNS, OTHER_RUNS, SEED = 10, 4, 2013


class Distorted(Pytree):
    """An official problem's error times 1,000, in a box that is mirrored, stretched and moved."""

    official: NichingFunction

    def stretches(self) -> np.ndarray:
        return -(10.0 ** (np.arange(self.official.rules.dim) % 5 - 2))

    def box(self) -> js.Box:
        lower, upper = np.transpose(self.official.rules.bounds)
        return js.Box(7 + upper * self.stretches(), 7 + lower * self.stretches())

    def official_point(self, x: jax.Array) -> jax.Array:
        return (x - 7) / self.stretches()

    def __call__(self, x: jax.Array) -> jax.Array:
        limits = np.transpose(self.official.rules.bounds)
        return 1000 * self.official(jnp.clip(self.official_point(x), *limits))


def both(state: js.State, problem: js.Problem) -> jax.Array:
    """The peak ratio and F1 of a distorted problem."""
    fun, (x, cost) = problem.fun, state.optima
    return scores(jax.vmap(fun.official_point)(x), cost / 1000, fun.official.rules)


def distorted(number: int) -> dict[str, object]:
    fun = Distorted(make_function(number, None, None, None).replace(gives_error=True))
    pairs = list(zip(fun.box().lower, fun.box().upper, strict=True))
    label, budget = f"{NAME}_f{number}", fun.official.rules.budget
    return {"function": fun, "label": label, "bounds": pairs, "max_evals": budget, "check": False}


def runs_of(title: str, problems: list[dict[str, object]], **options: object) -> pd.DataFrame:
    study = js.Study(problems, ["niching"], seed=SEED, history=4, **options)
    table = study.run(HERE.parents[1] / "results" / f"niching-{title}", progress=True)
    if "both" in table:
        table[["peak_ratio", "f1"]] = np.stack(table["both"])
    return table.assign(number=table["problem"].str.rpartition("_f")[2].astype(int))


def column(runs: pd.Series) -> list[str]:
    """The mean with its standard error, and then each problem's."""
    error = np.sqrt((runs.sem() ** 2).sum()) / len(RULES)
    return [f"**{runs.mean().mean():.4f}** ± {error:.4f}", *map("{:.3f}".format, runs.mean())]


def main() -> None:
    columns = {"Problem": ["**mean**", *map(str, range(1, len(RULES) + 1))]}
    studies = {
        "official": ([{"suite": NAME, "runs": OFFICIAL_RUNS}], ()),
        "distorted": ([distorted(n + 1) | {"runs": OTHER_RUNS} for n in range(len(RULES))], both),
        "unofficial": ([{"suite": NAME, "instance": "per_run", "runs": OTHER_RUNS}], ()),
    }
    for title, (problems, record) in studies.items():
        by_problem = runs_of(title, problems, record=record).groupby("number")
        columns[f"{title}: peak ratio"] = column(by_problem["peak_ratio"])
        columns[f"{title}: F1"] = column(by_problem["f1"])
        print(title, *list(columns.values())[-2:], sep="\n", flush=True)
    rows = [list(columns), ["--:"] * len(columns), *zip(*columns.values(), strict=True)]
    (HERE / "results.md").write_text(
        "# `niching` on the CEC-2013 suite for niching\n\nWritten by `experiments/niching/run.py`, "
        "with the default setting in float64. The figures are means over the five accuracies.\n\n"
        f"- *Official:* the organisers' problems, with {OFFICIAL_RUNS} runs each.\n"
        "- *Distorted:* the same with every axis mirrored, moved and stretched by 0.01 to 100, "
        f"and the values multiplied by 1,000. {OTHER_RUNS} runs.\n"
        f"- *Unofficial:* a new instance for each of {OTHER_RUNS} runs. Tuning used others.\n\n"
        + "".join(f"| {' | '.join(row)} |\n" for row in rows),
        "utf-8",
    )


if __name__ == "__main__":
    main()
