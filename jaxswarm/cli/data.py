"""`jaxswarm data`."""

from jaxswarm.base import checks
from jaxswarm.benchmarks.cec.data import download


def data(name: str, /) -> None:
    """Download a benchmark's data into your cache folder.

    Parameters
    ----------
    name
        cec2013: the organisers' shifts and rotations.
    """
    checks.choice("data set", name, ["cec2013"])
    print(f"The CEC-2013 data is in {download()}")
