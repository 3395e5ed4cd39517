"""Swarms at work, as a GIF or a page with a player."""

import base64
import dataclasses
import html
import io
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from PIL import Image

from jaxswarm.algorithms import as_algorithm, preset_name
from jaxswarm.algorithms.preset import RECIPES
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.files import output_file, write_atomically
from jaxswarm.base.jax_settings import precision
from jaxswarm.core.algorithm import Algorithm, AnyAlgorithm
from jaxswarm.core.info import Recording
from jaxswarm.engine.limits import StoppingRules
from jaxswarm.problem.objective.definition import Definition
from jaxswarm.problem.objective.prepare import EvaluationOptions
from jaxswarm.problem.problem import Problem
from jaxswarm.report.animation.landscape import Landscape
from jaxswarm.report.animation.scene import FIELDS, Scene
from jaxswarm.report.templates import template
from jaxswarm.solve.call import MinimizeCall
from jaxswarm.solve.result import make_result

SUFFIXES = [".gif", ".html", ".htm"]
USUAL = ("pso", "arpso")
USUAL_FRAMES, MOST_FRAMES, MOST_COORDINATES = 100, 1000, 50_000_000
LAST_FRAME_MS = 1500


class Animation:
    """Its `frames` can be saved. In a notebook it shows as a player."""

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
    check: bool = True,
) -> Animation:
    """Draw swarms side by side over the contours, each with its diversity beneath, in float64.

    Args:
        fun, args, x0, init_bounds, maximize, host, steps, seed, check: as in `minimize`.
        bounds, dim: likewise, but one pair of bounds serves two dimensions by default.
        algorithms: one, a list, or a dict from titles to algorithms.
        out: a .gif or .html file to write.
        every: steps per frame; by default so that there are up to 100 frames.
        zoom: follow the swarm as it shrinks and spreads.
        plane: the two coordinates to draw. With more, the contours are a slice through the best.

    Returns:
        The `frames`, with a method `save(path)`. A notebook shows them as a player.

    The shades are bands of equal area: darker is better, and white is NaN. Each new view evaluates
    the objective at 40,000 points, or at 3,600 if it is plain Python. A particle is red while ARPSO
    repels, while RDPSO-CDC widens the swarm, and while `auto` is in one of its searches. A circle
    marks a collision since the last frame, a square a replacement, and a triangle a forced step.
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
    definition = Definition(fun, bounds, dim, args, x0, init_bounds, maximize=maximize)
    options = EvaluationOptions("float64", host, check=check, warns_if_untraceable=False)

    with precision("float64"):
        blank, functions = definition.on_host("float64")
        if functions.tree is not None:
            raise InputError("animate draws a flat vector x: give bounds as (min, max) pairs.")
        axes = _plane(plane, blank.dim)
        titled = {title: algorithm.for_problem(blank) for title, algorithm in titled.items()}
        if max(a.particles for a in titled.values()) * blank.dim * steps > MOST_COORDINATES:
            raise InputError("These trajectories are too large to keep: take fewer steps.")
        histories = {}
        for title, algorithm in titled.items():
            call = MinimizeCall(
                algorithm,
                StoppingRules(steps),
                seed=seed,
                record=_fields(algorithm, blank),
                every=1,
            )
            result, objective = call.solve(definition, options, make_result)
            options = dataclasses.replace(objective.options, warning="")  # once is enough
            histories[title] = jax.tree.map(lambda rows: rows[0], result.history)
        landscape = Landscape(objective.problem, objective.host, axes)
        scene = Scene(histories, landscape, zoom)
        frames = [scene.frame(step, every) for step in [*range(0, steps, every), steps]]
    animation = Animation(_with_one_palette(frames), fps, ", ".join(titled))
    if out is not None:
        animation.save(out)
    return animation


def numbered(named: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """By name, with a number after a name that comes again."""
    titled: dict[str, Any] = {}
    for name, algorithm in named:
        titled[f"{name} ({len(titled) + 1})" if name in titled else name] = algorithm
    return titled


def _titled(algorithms: Any) -> dict[str, AnyAlgorithm]:
    if isinstance(algorithms, Mapping):
        titled = {str(title): as_algorithm(given) for title, given in algorithms.items()}
    else:
        listed = algorithms if isinstance(algorithms, list | tuple) else [algorithms]
        titled = numbered((_name(given), as_algorithm(given)) for given in listed)
    if not 0 < len(titled) <= 12:
        raise InputError(f"algorithms must be from 1 to 12, not {len(titled)}.")
    return titled


def _name(given: Any) -> str:
    if isinstance(given, Algorithm):
        name = RECIPES[given][0].__name__ if given in RECIPES else type(given).__name__
        return str(type(getattr(given, "motion", given)).__name__ if name == "swarm" else name)
    return preset_name(getattr(given, "__name__", given))


def _plane(given: Any, dim: int) -> list[int]:
    if dim < 2:
        raise InputError("animate needs at least 2 dimensions.")
    axes = [checks.count("plane", axis, 0, dim - 1) for axis in np.ravel(given)]
    if len(axes) != 2 or axes[0] == axes[1]:
        raise InputError(f"plane must be two different coordinates, not {given!r}.")
    return axes


def _fields(algorithm: AnyAlgorithm, blank: Problem) -> Recording:
    """What this algorithm has of the fields that a scene draws."""
    state = jax.eval_shape(algorithm.init, jax.random.key(0), blank)
    return Recording.of(n for n in jax.eval_shape(algorithm.info, state, blank) if n in FIELDS)


def _with_one_palette(frames: list[Image.Image]) -> list[Image.Image]:
    """So that colours do not flicker, and a GIF need hold only what changes."""
    samples = np.vstack([np.asarray(frame) for frame in frames[:: max(len(frames) // 8, 1)]])
    palette = Image.fromarray(samples).quantize(128, Image.Quantize.FASTOCTREE)
    return [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]


def _encoded(image: Image.Image, kind: str, **options: Any) -> bytes:
    image.save(data := io.BytesIO(), kind, **options)
    return data.getvalue()
