"""`jaxswarm animate`."""

from pathlib import Path

from jaxswarm.base.files import output_file
from jaxswarm.base.jax_settings import precision
from jaxswarm.cli.options import Words, algorithm_names, numbers, problem_entry


def animate(
    function: str,
    /,
    *,
    out: Path = Path("swarm.gif"),
    algorithms: Words = None,
    dim: int | None = None,
    bounds: Words = None,
    args: Words = None,
    maximize: bool = False,
    steps: int = 100,
    every: int | None = None,
    seed: int = 0,
    zoom: bool = False,
    plane: Words = None,
    fps: float = 10,
) -> None:
    """Draw swarms side by side as they search, over the function's contours.

    Parameters
    ----------
    function
        A name from `jaxswarm list`, or my_file.py:function with --bounds.
    out
        A .gif file, or an .html page with a player.
    algorithms
        The variants to show, by name or as my_file.py:function; by default pso and arpso.
    dim
        The number of coordinates; by default as many as --bounds has pairs, or 2.
    bounds
        MIN MAX for all coordinates, or one such pair for each.
    args
        Numbers passed to the function after x.
    maximize
        Look for the largest value.
    steps
        Steps of each swarm.
    every
        Steps per frame; by default so that there are up to 100 frames.
    seed
        The seed of the runs.
    zoom
        Follow the swarm as it shrinks.
    plane
        The two coordinates to draw, counted from 0; by default 0 1.
    fps
        Frames per second.
    """
    from jaxswarm.report.animation import animate as animation  # slow to import
    from jaxswarm.study.describe.entries import built_algorithm
    from jaxswarm.study.describe.problems import read_problem

    output_file(out, animation.SUFFIXES)
    entry = problem_entry(function, dim, bounds, args, maximize, usual_dim=2)
    with precision("float64"):
        definition, _ = read_problem(entry, "float64", Path())
        swarms = list(map(built_algorithm, algorithm_names(algorithms or [*animation.USUAL])))
    animation.animate(
        definition.fun,
        definition.bounds,
        definition.dim,
        algorithms=animation.numbered(swarms),
        out=out,
        args=definition.args,
        maximize=maximize,
        steps=steps,
        every=every,
        seed=seed,
        zoom=zoom,
        plane=numbers("plane", plane) or (0, 1),
        fps=fps,
    )
    print(f"Wrote {out}")
