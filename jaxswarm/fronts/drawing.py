"""A picture of fronts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection


def draw_front(ax: "Axes", values: np.ndarray, names: Sequence[str], **style: Any) -> None:
    """Two objectives as a plane. More are parallel axes, with a line for each point."""
    if len(names) == 2:
        dots: dict[str, Any] = {"marker": "o", "markersize": 3, **style, "linestyle": "none"}
        ax.plot(*values.T, **dots)
        ax.set(xlabel=names[0], ylabel=names[1])
        return
    # One curve with gaps, so that a legend has one entry for it.
    heights = np.column_stack([values, np.full(len(values), np.nan)])
    places = np.tile(np.arange(len(names) + 1), len(values))
    style |= {"marker": "", "linewidth": 0.5, "alpha": 0.5}
    ax.plot(places, heights.ravel(), **style)
    ax.set_xticks(range(len(names)), names)


def draw_shaded(ax: "Axes", values: np.ndarray, names: Sequence[str], shades: "pd.Series") -> None:
    """With each point in the colour of its shade, which may be a number or a choice."""
    import pandas as pd
    from matplotlib.collections import LineCollection

    is_number = pd.api.types.is_numeric_dtype(shades)
    codes, choices = (shades.to_numpy(float), []) if is_number else pd.factorize(shades.map(str))
    drawn: Collection
    if len(names) == 2:
        drawn = ax.scatter(values[:, 0], values[:, 1], c=codes, s=14)
        ax.set(xlabel=names[0], ylabel=names[1])
    else:
        lines = [np.column_stack([np.arange(len(names)), heights]) for heights in values]
        drawn = ax.add_collection(LineCollection(lines, array=codes, linewidths=0.9, alpha=0.8))
        ax.set_xticks(range(len(names)), names)
        ax.grid(axis="x", color="black")
        ax.autoscale()
    bar = ax.figure.colorbar(drawn, ax=ax, label=str(shades.name).replace("$", r"\$"))
    if not is_number:
        bar.set_ticks(range(len(choices)), labels=[c.replace("$", r"\$") for c in choices])


def draw_mark(ax: "Axes", values: np.ndarray) -> None:
    places = (values[:1], values[1:]) if len(values) == 2 else (np.arange(len(values)), values)
    ax.plot(*places, "o-", color="#e8442e", linewidth=2.5, markeredgecolor="white", markersize=8)


def shares_of_range(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Each objective from its lowest value (0) to its highest (1), for parallel axes."""
    if not len(among):
        return values
    span = np.ptp(among, axis=0)
    return (values - among.min(axis=0)) / np.where(span > 0, span, 1)


def default_names(count: int) -> list[str]:
    return [f"objective {at}" for at in range(1, count + 1)]
