"""Swarms at work, as a GIF or a page with a player."""

import base64
import html
import io
import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from PIL import Image

from jaxswarm.algorithms import as_algorithm
from jaxswarm.algorithms.preset import RECIPES
from jaxswarm.core import checks
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.checks import InputError
from jaxswarm.core.info import Info
from jaxswarm.core.problem import Problem, precision
from jaxswarm.report.landscape import Landscape
from jaxswarm.report.scene import FIELDS, Scene
from jaxswarm.report.templates import template
from jaxswarm.solve.files import output_file, write_atomically
from jaxswarm.solve.minimize import minimize
from jaxswarm.solve.objective import on_host, tracing_failure, wants_host

SUFFIXES = [".gif", ".html", ".htm"]
USUAL = ("pso", "arpso")
USUAL_FRAMES, MOST_FRAMES, MOST_COORDINATES = 100, 1000, 50_000_000
LAST_FRAME_MS = 1500


class Animation:
    """Frames that can be saved. In a notebook it shows as a player."""

    def __init__(self, frames: list[Image.Image], fps: float, title: str) -> None:
        self.frames, self._fps, self._title = frames, fps, title

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .gif file, or an .html page that needs no other file."""
        output_file(path := Path(path), SUFFIXES)
        write_atomically(
            path, self._gif() if path.suffix.lower() == ".gif" else self._page().encode()
        )

    def _gif(self) -> bytes:
        durations = [round(1000 / self._fps)] * (len(self.frames) - 1) + [LAST_FRAME_MS]
        options = {"save_all": True, "append_images": self.frames[1:], "duration": durations}
        return _encoded(self.frames[0], "GIF", loop=0, optimize=True, **options)

    def _page(self) -> str:
        frames = [base64.b64encode(_encoded(frame, "PNG")).decode() for frame in self.frames]
        return template("player.html").render(title=self._title, frames=frames, fps=self._fps)

    def _repr_html_(self) -> str:
        width, height = self.frames[0].size
        size = f'width="{width + 40}" height="{height + 80}" style="border: 0"'
        return f'<iframe {size} srcdoc="{html.escape(self._page())}"></iframe>'


def animate(
    fun: Callable[..., Any],
    bounds: Any,
    dim: int | None = None,
    algorithms: Any = USUAL,
    out: str | os.PathLike[str] | None = None,
    *,
    args: Any = (),
    x0: Any = None,
    init_bounds: Any = None,
    maximize: bool = False,
    host: bool | None = None,
    steps: int = 100,
    every: int | None = None,
    seed: int = 0,
    zoom: bool = False,
    plane: Sequence[Any] = (0, 1),
    fps: float = 10,
) -> Animation:
    """Draw swarms side by side over the contours, each with its diversity beneath.

    Args:
        fun, bounds, dim, args, x0, init_bounds, maximize, host, steps, seed: as in `minimize`,
            in float64. One pair of bounds serves two dimensions, unless `dim` or `x0` has more.
        algorithms: one, a list, or a dict from titles to algorithms.
        out: a .gif or .html file to write.
        every: steps per frame; by default so that there are up to 100 frames.
        zoom: follow the swarm as it shrinks and spreads.
        plane: the two coordinates to draw. With more, the contours are a slice through the best.
    """
    if out is not None:
        output_file(Path(out), SUFFIXES)
    steps, zoom = checks.count("steps", steps), checks.flag("zoom", zoom)
    every = math.ceil(steps / USUAL_FRAMES) if every is None else checks.count("every", every)
    fps, titled = checks.number("fps", fps, 0.1, 50), _titled(algorithms)
    if steps > every * MOST_FRAMES:
        raise InputError(f"That would be over {MOST_FRAMES:,} frames: raise every.")
    if dim is None and x0 is None and isinstance(bounds, tuple | list) and np.ndim(bounds) == 1:
        dim = 2
    definition = {"bounds": bounds, "dim": dim, "args": args, "x0": x0, "maximize": maximize}
    definition |= {"init_bounds": init_bounds, "dtype": "float64"}

    with precision("float64"):
        problem = Problem(fun, **definition)
        if problem.tree is not None:
            raise InputError("animate draws a flat vector x: give bounds as (min, max) pairs.")
        axes = _plane(plane, problem.dim)
        if max(a.particles for a in titled.values()) * problem.dim * steps > MOST_COORDINATES:
            raise InputError("These trajectories are too large to keep: take fewer steps.")
        if (host := wants_host(host)) is None:
            host = tracing_failure(problem, 2) is not None
        options = {"steps": steps, "every": 1, "seed": seed, "host": host, **definition}
        flights = {title: _flight(fun, a, problem, options) for title, a in titled.items()}
        landscape = Landscape(problem, on_host(fun, **definition)[1] if host else None, axes)
        scene = Scene(flights, landscape, zoom)
        frames = [scene.frame(step, every) for step in [*range(0, steps, every), steps]]
    animation = Animation(_with_one_palette(frames), fps, ", ".join(titled))
    if out is not None:
        animation.save(out)
    return animation


def _titled(algorithms: Any) -> dict[str, Algorithm[Any]]:
    if isinstance(algorithms, Mapping):
        titled = {str(title): as_algorithm(given) for title, given in algorithms.items()}
    else:
        titled = {}
        for given in algorithms if isinstance(algorithms, list | tuple) else [algorithms]:
            algorithm = as_algorithm(given)
            name = RECIPES[algorithm][0].__name__ if algorithm in RECIPES else "swarm"
            titled[f"{name} ({len(titled) + 1})" if name in titled else name] = algorithm
    if not 0 < len(titled) <= 12:
        raise InputError(f"algorithms must be from 1 to 12, not {len(titled)}.")
    return titled


def _plane(given: Any, dim: int) -> list[int]:
    if dim < 2:
        raise InputError("animate needs at least 2 dimensions.")
    axes = [checks.count("plane", axis, 0, dim - 1) for axis in np.ravel(given)]
    if len(axes) != 2 or axes[0] == axes[1]:
        raise InputError(f"plane must be two different coordinates, not {given!r}.")
    return axes


def _flight(fun: Any, algorithm: Algorithm[Any], problem: Problem, options: Any) -> Info:
    """Every step of one run."""
    blank = problem.replace(hidden_fun=None, hidden_args=())
    state = jax.eval_shape(algorithm.init, jax.random.key(0), blank)
    fields = [name for name in jax.eval_shape(algorithm.info, state, blank) if name in FIELDS]
    history = minimize(fun, algorithm=algorithm, record=fields, **options).history
    return jax.tree.map(lambda rows: rows[0], history)


def _with_one_palette(frames: list[Image.Image]) -> list[Image.Image]:
    """So that colours do not flicker, and a GIF need hold only what changes."""
    samples = np.vstack([np.asarray(frame) for frame in frames[:: max(len(frames) // 8, 1)]])
    palette = Image.fromarray(samples).quantize(128, Image.Quantize.FASTOCTREE)
    return [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]


def _encoded(image: Image.Image, kind: str, **options: Any) -> bytes:
    image.save(data := io.BytesIO(), kind, **options)
    return data.getvalue()
