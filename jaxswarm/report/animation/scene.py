"""Drawing one frame of an animation."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image

from jaxswarm.core.info import Info
from jaxswarm.report.animation.landscape import LEVELS, Landscape
from jaxswarm.report.plots import style

EVENTS = {
    "collided": {"label": "collision", "marker": "o", "mec": "#CC3311"},
    "replaced": {"label": "replaced", "marker": "s", "mec": "#117733"},
    "forced": {"label": "forced step", "marker": "^", "mec": "#AA4499"},
}
FIELDS = ("x", "v", "pbest_x", "best_x", "diversity", "phase", "baseline", "stage", *EVENTS)
CALM, ROUSED = "#222255", "#CC3311"
MOST_COLUMNS, DPI = 3, 90


class Scene:
    """The fixed parts are drawn once, and each frame paints the rest over them."""

    def __init__(self, histories: Mapping[str, Info], landscape: Landscape, zoom: bool) -> None:
        columns = 2 if len(histories) == 4 else min(len(histories), MOST_COLUMNS)
        rows = math.ceil(len(histories) / columns)
        figure = Figure((max(3.7 * columns, 4.6), 5.0 * rows + 0.4), DPI, layout="constrained")
        self._canvas = FigureCanvasAgg(figure)
        grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3.2, 1] * rows)
        spreads = np.concatenate([history.diversity for history in histories.values()])
        lowest = max(np.min(spreads, where=spreads > 0, initial=0.01), 1e-16) / 3
        self._panels = []
        for at, (title, history) in enumerate(histories.items()):
            row, column = divmod(at, columns)
            field, trace = (figure.add_subplot(grid[2 * row + part, column]) for part in (0, 1))
            _draw_trace(trace, history, lowest)
            self._panels.append(_Panel(field, trace, title, history, landscape, zoom))
        marks = {mark.get_label(): mark for panel in self._panels for mark in panel.marks}
        options: Any = {"frameon": False, "fontsize": 8, "columnspacing": 1, "handletextpad": 0.3}
        figure.legend(
            handles=marks.values(), loc="outside lower center", ncols=2 + 2 * columns, **options
        )
        self._canvas.draw()
        figure.set_layout_engine("none")
        self._fixed = self._canvas.copy_from_bbox(figure.bbox)

    def frame(self, step: int, since: int) -> Image.Image:
        """The swarms at this step, with the events of the last `since` steps."""
        self._canvas.restore_region(self._fixed)
        for panel in self._panels:
            panel.paint(step, since)
        return Image.fromarray(np.array(self._canvas.buffer_rgba())[..., :3])


class _Panel:
    def __init__(
        self, ax: Axes, trace: Axes, title: str, history: Info, landscape: Landscape, zoom: bool
    ) -> None:
        self._ax, self._history, self._landscape, self._zoom = ax, history, landscape, zoom
        self._window, self._shaded = landscape.window, b""
        self._image = ax.imshow(
            [[0]], "Blues_r", vmin=-0.9 * LEVELS, vmax=LEVELS, origin="lower", aspect="auto"
        )
        self._tails = LineCollection([], linewidths=0.8, colors=CALM)
        ax.add_collection(self._tails)
        star = self._dots("best", marker="*", ms=15, mfc="#FFCC00", mec="black", mew=0.6)
        self._points = {"best_x": star}
        if "pbest_x" in history:
            self._points["pbest_x"] = self._dots("own best", marker="+", ms=5, color="#666666")
        self._points["x"] = self._dots("particle, with velocity", marker="o", ms=4, color=CALM)
        self._events = {
            name: self._dots(ms=9, mfc="none", mew=1.3, **look)
            for name, look in EVENTS.items()
            if name in history
        }
        self.marks = [*self._points.values(), *self._events.values()]
        self._cursor = trace.axvline(0, color="black", linewidth=0.8)
        self._status = ax.text(
            0.5, 1.015, "", transform=ax.transAxes, ha="center", va="bottom", size=9
        )
        ax.set_title(style.plain(title), fontweight="bold", size=11, pad=20)
        ax.tick_params(labelsize=8)
        ax.spines[:].set_visible(False)
        if landscape.is_slice:
            ax.set_xlabel(f"x[{landscape.axes[0]}], in a slice through the best", size=8)
            ax.set_ylabel(f"x[{landscape.axes[1]}]", size=8)
        if zoom:
            ax.set(xticks=[], yticks=[])
        self._scale = ax.text(0.02, 0.02, "", transform=ax.transAxes, size=8, backgroundcolor="w")
        self._moving = [
            self._image,
            self._tails,
            *self.marks,
            self._status,
            self._scale,
            self._cursor,
        ]
        for artist in self._moving:
            artist.set_animated(True)
        self._look_at(self._window)

    def paint(self, step: int, since: int) -> None:
        history, axes = self._history, self._landscape.axes
        x = history.x[step][:, axes]
        if self._zoom:
            self._follow(np.vstack([x, history.best_x[step][axes]]))
        through = history.best_x[step if self._landscape.is_slice else 0]
        if (view := self._window.tobytes() + np.delete(through, axes).tobytes()) != self._shaded:
            self._shaded = view
            self._image.set_data(self._landscape.shades(self._window, through))
        for name, dots in self._points.items():
            dots.set_data(np.atleast_2d(history[name][step])[:, axes].T)
        for name, dots in self._events.items():
            dots.set_data(x[history[name][max(step - since + 1, 0) : step + 1].any(axis=0)].T)
        if "v" in history and not ("stage" in history and history.stage[step]):
            self._tails.set_segments(list(np.stack([x - history.v[step][:, axes], x], axis=1)))
        else:
            self._tails.set_segments([])
        colour = ROUSED if _phases(history)[step] else CALM
        self._points["x"].set_color(colour)
        self._tails.set_color(colour)
        self._cursor.set_xdata([step])
        self._status.set_text(
            f"step {step}, best {history.best_fun[step]:.3g}{_phase_name(history, step)}"
        )
        for artist in self._moving:
            self._ax.draw_artist(artist)

    def _dots(self, label: str, **look: Any) -> Any:
        return self._ax.plot([], [], linestyle="none", label=label, **look)[0]

    def _follow(self, points: np.ndarray) -> None:
        """Move the window only once the swarm has left it or become small in it."""
        whole, low, high = self._landscape.window, points.min(axis=0), points.max(axis=0)
        share = max(np.max((high - low) / np.ptp(whole, 0)), 1e-13)
        inside = (self._window[0] <= low).all() and (high <= self._window[1]).all()
        if inside and 5 * share > np.max(np.ptp(self._window, 0) / np.ptp(whole, 0)):
            return
        share = min(2 * share, 1)
        half = np.maximum(share * np.ptp(whole, 0) / 2, 500 * np.spacing(np.abs(high)))
        centre = np.clip((low + high) / 2, whole[0] + half, whole[1] - half)
        self._look_at(np.array([centre - half, centre + half]))
        self._scale.set_text(f"zoom ×{1 / share:.3g}")

    def _look_at(self, window: np.ndarray) -> None:
        self._window = window
        self._image.set_extent(tuple(window.T.ravel()))
        self._ax.set(xlim=window[:, 0], ylim=window[:, 1])


def _draw_trace(ax: Axes, history: Info, lowest: float) -> None:
    style.axes_or_new(ax)
    ax.semilogy(
        history.step, np.maximum(history.diversity, 1.5 * lowest), color=CALM, linewidth=1.2
    )
    shade: Any = {"color": ROUSED, "alpha": 0.2, "linewidth": 0, "step": "pre"}
    ax.fill_between(history.step, lowest, np.where(_phases(history), 1, lowest), **shade)
    ax.set(xlim=(0, history.step[-1]), ylim=(lowest, 1))
    ax.set_xlabel("step", size=8)
    ax.set_ylabel("diversity", size=8)
    ax.tick_params(labelsize=8)
    ax.minorticks_off()


def _phases(history: Info) -> np.ndarray:
    """Per step, 0 while the swarm flies as usual."""
    return history.get("phase", history.get("stage", 0 * history.step))


def _phase_name(history: Info, step: int) -> str:
    phase = _phases(history)[step]
    if "baseline" in history:
        return (", converging", ", searching", ", diverging")[phase]
    if "phase" in history:
        return ", repelling" if phase else ", attracting"
    return f", search {phase}" if phase else ""
