"""Plots of a study's table. Each takes the rows of one case, and takes and returns axes."""

from jaxswarm.report.plots.curves import convergence, diversity, phases
from jaxswarm.report.plots.distributions import ecdf, heatmap

__all__ = ["convergence", "diversity", "ecdf", "heatmap", "phases"]
