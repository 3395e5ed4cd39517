"""`jaxswarm audit`."""

from pathlib import Path

from jaxswarm.base.files import output_file
from jaxswarm.base.jax_settings import precision


def audit(
    algorithm: str,
    /,
    *,
    dim: int = 5,
    runs: int = 100,
    steps: int = 200,
    seed: int = 0,
    plot: Path | None = None,
) -> None:
    """Test an algorithm for biases to the centre, the axes, the box's scale, and for drift.

    Parameters
    ----------
    algorithm
        A name from `jaxswarm list`, or my_file.py:function.
    dim
        The number of coordinates.
    runs
        Runs under each condition.
    steps
        Steps of each run.
    seed
        The seed of all runs.
    plot
        Draw the evidence into this .png, .svg or .pdf file.
    """
    from jaxswarm.study.describe.entries import built_algorithm  # slow to import
    from jaxswarm.verify import audit as biases

    if plot is not None:
        output_file(plot, [".png", ".svg", ".pdf"])
    with precision("float64"):
        _, built = built_algorithm(algorithm)
    print(found := biases.audit(built, dim=dim, runs=runs, steps=steps, seed=seed))
    if plot is not None:
        found.figure().savefig(plot, dpi=150)
        print(f"Wrote {plot}")
