"""How often `auto` solves curve fits and problems with equalities that were kept back.

Usage: python experiments/quality/real.py     (writes real.md)
"""

from pathlib import Path

import jax
import pandas as pd
from real_problems import kept_back

import jaxswarm as js

RUNS = 24
HEAD = f"""# Curve fits and equalities

Written by `experiments/quality/real.py`: the share of {RUNS} runs in float64 that solve a problem.
`auto` was developed on other problems than these, though with the same kind of ranges: one end is
0, and the other is up to 100 times too far. A fit has the default budget, and must come
within 0.1% of the least squares. The problems with equalities are from CEC-2006. They have 100,000
evaluations, and must be feasible to 1e-6 and within 0.01% of the optimum.
"""


def solved(algorithm: str, options: dict, goal: float) -> float:
    runs = js.minimize(**options, algorithm=algorithm, runs=RUNS, dtype="float64").runs
    return float(((runs.fun <= goal) & (runs.violation == 0)).mean())


def section(title: str, problems: dict[str, tuple]) -> str:
    names = ("auto", "auto_v1")
    table = pd.DataFrame(
        {n: [solved(n, *own) for own in problems.values()] for n in names}, problems
    )
    table.loc["**mean**"] = table.mean()
    rows = (f"| {name} | {new:.2f} | {old:.2f} |" for name, new, old in table.itertuples())
    return "\n".join([f"\n| {title} | `auto` | `auto_v1` |", "|---|--:|--:|", *rows, ""])


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    sections = (section(title, problems) for title, problems in kept_back().items())
    Path(__file__).with_suffix(".md").write_text(HEAD + "".join(sections), "utf-8")
