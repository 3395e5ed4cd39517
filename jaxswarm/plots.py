"""Plots of a study's table. Each takes and returns axes.

`value` names a measure to draw in place of the objective's value: "gap", or "max:gap" if more of
it is better.
"""

from jaxswarm.report.plots.curves import convergence, diversity, phases
from jaxswarm.report.plots.distributions import ecdf, marginal
from jaxswarm.report.plots.fronts import fronts
from jaxswarm.report.plots.maps import heatmap
from jaxswarm.report.plots.overall import critical_difference, targets

__all__ = [
    "convergence",
    "critical_difference",
    "diversity",
    "ecdf",
    "fronts",
    "heatmap",
    "marginal",
    "phases",
    "targets",
]
