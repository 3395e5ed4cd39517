"""`jaxswarm data`."""

from jaxswarm.base import checks
from jaxswarm.benchmarks.cec.data import SOURCES


def data(name: str, /) -> None:
    """Download the organisers' shifts and rotations of a suite into your cache folder.

    Parameters
    ----------
    name
        cec2013, cec2017, cec2022 or cec2013_niching.
    """
    source = SOURCES[checks.choice("data set", name, SOURCES)]
    print(f"The {source.title} data is in {source.download()}")
