"""Krink, Vesterstrøm and Riget (2002): particles with a size."""

import math
from collections.abc import Iterator

import pandas as pd
from claims import Claim, beats, means
from drawing import convergence_panels, mean_curves

from jaxswarm.report.plots import style
from jaxswarm.report.statistics.published import Published

COMPARED = ("table",)
PRECISION = 5e-11  # the paper prints 0.00e-8 below this
QUICK = ("rastrigin", 30)
RASTRIGIN_DIAGONAL = 20 * math.sqrt(30)

_HARD = "problem == 'rastrigin' or (dim == 30 and problem != 'sphere')"
CLAIMS = {
    COMPARED: [
        beats("SEPSO", rival, on="Rastrigin, and 30-D Griewank and Rosenbrock", where=_HARD)
        for rival in ("bPSO", "GA")
    ],
    ("variations",): [
        Claim("The star beats the ring", "topology == 'star'", "topology == 'ring'"),
        Claim("The U-turn beats a random bounce", "factor == -1", "bounce == 'random'"),
        Claim("A physical bounce beats none", "bounce == 'physical'", "factor == 1"),
    ],
}


def outputs(
    tables: dict[str, pd.DataFrame], published: list[Published], quick: bool
) -> Iterator[tuple[str, object]]:
    largest, variations = tables["table"].query("dim == 30"), tables["variations"]
    yield "figures-2-to-5.png", convergence_panels(largest)

    figure, (left, right) = style.panels(2)
    mean_curves(variations.query("algorithm == 'bPSO'"), left)
    swarms = largest.query("problem == 'rastrigin' and algorithm != 'GA'")
    mean_curves(swarms, right, "diversity", scale=RASTRIGIN_DIAGONAL)
    yield "figures-6-and-8.png", figure

    yield "variations.csv", means(variations)
