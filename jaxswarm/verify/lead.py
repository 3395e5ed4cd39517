"""What `best_landscape` returns, and its figure."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import stats

from jaxswarm.problem.problem import Problem
from jaxswarm.report.plots import style

GRID = 240  # points along each side of the picture


class Span(NamedTuple):
    """The range in which a parameter is searched."""

    low: float
    high: float
    log: bool = False

    def at(self, share: ArrayLike) -> np.ndarray:
        low, high = np.log([self.low, self.high]) if self.log else (self.low, self.high)
        value = low + np.asarray(share) * (high - low)
        return np.clip(np.exp(value) if self.log else value, self.low, self.high)  # type: ignore[no-any-return]

    def share(self, value: float) -> float:
        ends = np.array([self.low, value, self.high], float)
        low, place, high = np.log(ends) if self.log else ends
        return float((place - low) / (high - low)) if high > low else 0.5


@dataclasses.dataclass(frozen=True, repr=False)
class Lead:
    """A landscape, and the errors of both algorithms on it with seeds that the search never saw."""

    names: tuple[str, str]  # of the winner and the loser
    parameters: dict[str, float]
    spans: dict[str, Span]
    errors: np.ndarray  # a row for each algorithm; the runs of a column share an instance
    family: Callable[[jax.Array], Problem]  # makes an instance from a key

    @property
    def lead(self) -> float:
        """The loser's mean log10 error less the winner's."""
        return float(self._leads.mean())

    @property
    def low(self) -> float:
        return self.lead - self._reach

    @property
    def high(self) -> float:
        return self.lead + self._reach

    @property
    def is_confirmed(self) -> bool:
        return self.low > 0

    @property
    def _leads(self) -> np.ndarray:
        return np.log10(self.errors[1]) - np.log10(self.errors[0])  # type: ignore[no-any-return]

    @property
    def _reach(self) -> float:
        return float(stats.t.isf(0.025, len(self._leads) - 1) * stats.sem(self._leads))

    def _verdict(self) -> str:
        winner, loser = self.names
        figures = f"{self.lead:z.2f} decades (95% interval {self.low:z.2f} to {self.high:z.2f})"
        if self.is_confirmed:
            return f"{winner} beats {loser} by {figures}"
        return f"No lead of {winner} over {loser} is confirmed: {figures}"

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value:.3g}" for name, value in self.parameters.items())
        return f"{self._verdict()}, in {len(self._leads):,} new runs of each on\n{shown}"

    def figure(self) -> Figure:
        """A slice of the landscape, its parameters within their ranges, and the errors on it."""
        figure = Figure(figsize=(12, 3.7), layout="constrained")
        picture, ranges, errors = figure.subplots(1, 3, width_ratios=[1.1, 1, 1.2])
        self._draw_slice(picture)
        self._draw_ranges(style.axes_or_new(ranges))
        self._draw_errors(style.axes_or_new(errors))
        figure.suptitle(style.plain(self._verdict()))
        return figure

    def _draw_slice(self, ax: Axes) -> None:
        """Along the first coordinate and the last, through the minimum if that is known."""
        problem = self.family(jax.random.key(0))
        lower, upper = np.asarray(problem.init_box.lower), np.asarray(problem.init_box.upper)
        minimizer = getattr(problem.fun, "minimizer", None)
        centre = (lower + upper) / 2 if minimizer is None else np.asarray(minimizer)
        across, up = np.meshgrid(*(np.linspace(lower[at], upper[at], GRID) for at in (0, -1)))
        points = np.tile(centre, (GRID**2, 1)).astype(problem.dtype)
        points[:, -1], points[:, 0] = up.ravel(), across.ravel()
        rows = GRID**2
        keys = jnp.zeros((rows, 2), np.uint32) if problem.noisy else None
        values = np.asarray(problem.cost(problem.evaluate(points, keys)))
        # By rank, so that both the bowl and its ripples show, whatever their scale.
        shades = stats.rankdata(values).reshape(GRID, GRID) / rows
        ax.pcolormesh(across, up, shades, cmap="viridis", rasterized=True)
        if minimizer is not None:
            ax.plot(centre[0], centre[-1], "*", color="white", markersize=11, clip_on=False)
        ax.set(xlabel="x[0]", ylabel=f"x[{problem.dim - 1}]")
        ax.set_title("a slice; darker is better", fontsize=10)

    def _draw_ranges(self, ax: Axes) -> None:
        labels = [style.plain(f"{name} = {value:.3g}") for name, value in self.parameters.items()]
        ends = []
        for row, (name, value) in enumerate(self.parameters.items()):
            span = self.spans.get(name)
            ends.append(f"{span.low:g} to {span.high:g}{', log' * span.log}" if span else "fixed")
            if span:
                ax.plot(span.share(value), row, "o", color=style.COLOURS[0], clip_on=False)
        ax.set_yticks(range(len(labels)), labels)
        ax.secondary_yaxis("right").set_yticks(range(len(ends)), ends, color="grey")
        ax.set_xticks([0, 1], ["lowest", "highest"])
        ax.set(xlim=(-0.04, 1.04), ylim=(len(labels) - 0.5, -0.5))
        ax.set_title("within the ranges searched", fontsize=10)

    def _draw_errors(self, ax: Axes) -> None:
        for at, (name, errors) in enumerate(zip(self.names, self.errors, strict=True)):
            ax.ecdf(errors, label=style.plain(name), **style.line_style(at))
        ax.set(xscale="log", xlabel="error", ylabel="share of runs below it", ylim=(0, 1.02))
        ax.set_title("on new seeds", fontsize=10)
        ax.legend(frameon=False)
