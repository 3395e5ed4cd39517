"""Schmitt and Wanka (2013): potential, and forced steps."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from claims import beats
from matplotlib.figure import Figure

import jaxswarm as js
from jaxswarm.report.plots import style
from jaxswarm.report.statistics.published import Published

COMPARED = ("table",)
PRECISION = 0.0
QUICK = ("sphere", 4)

CLAIMS = {COMPARED: [beats("modified", "classical")]}

CLASSICAL = {"v_max": None, "boundary": "none", "update": "asynchronous", "ties": "replace"}
USUAL = {"inertia": 0.729, "c1": 1.49, "c2": 1.49, **CLASSICAL}
START = {"bounds": (-100, 100), "init_velocity": (-50, 50), "dtype": "float64"}


def outputs(
    tables: dict[str, pd.DataFrame], published: list[Published], quick: bool
) -> Iterator[tuple[str, object]]:
    runs = 2 if quick else 1000
    yield "potentials.csv", pd.DataFrame(_potentials(tables["table"]))
    yield "figure-1.png", _one_dimension(runs)
    yield "figure-2.png", _imbalance(runs)
    yield "figure-5.png", _valleys(runs)
    yield "figure-6.png", _forced_points()


def _potentials(table: pd.DataFrame) -> Iterator[dict[str, object]]:
    """Tables 1 and 2: the coordinates of least and most final potential; and every median."""
    for (problem, dim, label), rows in table.groupby(["problem", "dim", "algorithm"], sort=False):
        potential, runs = np.stack(rows["potential"]), np.arange(len(rows))
        distance = np.abs(np.stack(rows["x"]) - (problem == "rosenbrock"))
        row = {"problem": problem, "dim": dim, "algorithm": label, "runs": len(rows)}
        row |= {"mean": rows["fun"].mean(), "median": rows["fun"].median()}
        for end, at in (("min", potential.argmin(axis=1)), ("max", potential.argmax(axis=1))):
            row[f"{end}_potential"] = potential[runs, at].mean()
            row[f"{end}_distance"] = distance[runs, at].mean()
        yield row


def _potential_history(
    fun: object, dim: int, algorithm: js.Algorithm, runs: int, steps: int, **options: object
) -> tuple[np.ndarray, np.ndarray]:
    """The steps, and potentials (runs, steps, coordinates) with the finally largest first."""
    history = js.minimize(
        fun,
        dim=dim,
        algorithm=algorithm,
        runs=runs,
        steps=steps,
        record="potential",
        every=10,
        **START,
        **options,
    ).history
    order = np.argsort(-history.potential[:, -1:], axis=2)
    return history.step[0], np.take_along_axis(history.potential, order, axis=2)


def _one_dimension(runs: int) -> Figure:
    figure, (ax,) = style.panels(1)
    settings = {
        "a": (0.729, 1.49, 1.49, 2),
        "b": (0.729, 2.8 * 0.729, 1.3 * 0.729, 2),
        "c": (0.729, 2.8 * 0.729, 1.3 * 0.729, 3),
        "d": (0.6, 1.7, 1.7, 2),
        "e": (0.6, 1.7, 1.7, 3),
    }
    for index, (name, (inertia, c1, c2, size)) in enumerate(settings.items()):
        algorithm = js.pso(size, inertia=inertia, c1=c1, c2=c2, **CLASSICAL)
        steps, potential = _potential_history(js.benchmarks.slope, 1, algorithm, runs, 1000)
        label = f"({name}) χ={inertia}, c1={c1:.3g}, c2={c2:.3g}, N={size}"
        ax.plot(steps, _log10(potential.mean(axis=0)), label=label, **style.line_style(index))
    style.axes_or_new(ax).set(xlabel="steps", ylabel="log10 of mean potential", title="f(x) = −x")
    ax.legend(frameon=False, fontsize="small")
    return figure


def _imbalance(runs: int) -> Figure:
    figure, axes = style.panels(2)
    for fun, ax in zip((js.benchmarks.slope, js.benchmarks.weighted_slope), axes, strict=True):
        steps, potential = _potential_history(fun, 10, js.pso(10, **USUAL), runs, 500)
        means = _log10(potential.mean(axis=0))
        ax.plot(steps, means[:, 0], label="the coordinate of most potential", **style.line_style(0))
        ax.plot(steps, means[:, 1:], **style.line_style(1))[0].set_label("the other nine")
        style.axes_or_new(ax).set(xlabel="steps", ylabel="log10 of mean potential")
        ax.set_title(fun.__name__)
    style.shared_legend(figure)
    return figure


def _valleys(runs: int) -> Figure:
    figure, (ax,) = style.panels(1)
    valleys = [
        (js.benchmarks.valley, 1.00001, np.ones(10)),
        (js.benchmarks.valley, 1.000000001, np.ones(10)),
        (js.benchmarks.axis_valley, 1.000000001, np.sqrt(10) * np.eye(10)[0]),
    ]
    for index, (fun, b, on_the_floor) in enumerate(valleys):
        options = {"args": (b,), "x0": on_the_floor}
        steps, potential = _potential_history(fun, 10, js.pso(10, **USUAL), runs, 500, **options)
        mean = _log10(potential[:, :, 0].mean(axis=0))
        ax.plot(steps, mean, label=f"{fun.__name__}, b={b}", **style.line_style(index))
    style.axes_or_new(ax).set(xlabel="steps", ylabel="log10 of mean largest potential")
    ax.legend(frameon=False, fontsize="small")
    return figure


def _forced_points() -> Figure:
    """Of 200 runs, the one first forced farthest from the optimum, within the paper's 1e-4."""
    algorithm = js.forced_pso(2, delta=1e-7 / 200, **USUAL)
    options = {"runs": 200, "steps": 1500, "record": ["x", "forced"], "every": 1, **START}
    history = js.minimize(js.benchmarks.sphere, dim=2, algorithm=algorithm, **options).history
    first = history.forced.any(axis=2).argmax(axis=1)
    distance = np.sqrt(history.best_fun[np.arange(len(first)), first])
    run = np.argmax(np.where(distance < 1e-4, distance, 0))
    x, forced = history.x[run, first[run] :], history.forced[run, first[run] :]

    figure, (ax,) = style.panels(1)
    ax.scatter(*x[~forced].T, s=6, color=style.COLOURS[4], label="ordinary steps")
    ax.scatter(*x[forced].T, s=6, color=style.COLOURS[1], label="forced steps")
    style.axes_or_new(ax).set(xlabel="x1", ylabel="x2", title="2-D sphere, δ = 1e-7")
    ax.legend(frameon=False, fontsize="small")
    return figure


def _log10(values: np.ndarray) -> np.ndarray:
    return np.log10(np.where(values > 0, values, np.nan))
