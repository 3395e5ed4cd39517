"""`jaxswarm data`."""

from jaxswarm.benchmarks.cec.data import download
from jaxswarm.core import checks


def data(name: str, /) -> None:
    """Download a benchmark's data into your cache folder.

    Parameters
    ----------
    name
        cec2013: the organisers' shifts and rotations.
    """
    checks.choice("data set", name, ["cec2013"])
    print(f"The CEC-2013 data is in {download()}")
