"""`jaxswarm list`."""

import inspect
import textwrap
from typing import Any

from jaxswarm.algorithms.preset import (
    FRONT_PRESETS,
    PRESETS,
    SWARM_DEFAULTS,
    complete_presets,
    defaults,
)
from jaxswarm.benchmarks.classic import CLASSIC
from jaxswarm.benchmarks.designs import DESIGNS
from jaxswarm.parts.boundaries import BOUNDARIES
from jaxswarm.parts.topologies import TOPOLOGIES

WIDTH, INDENT = 80, 27


def listing() -> None:
    """Show the algorithms with their parameters, and the test functions."""
    print("Algorithms\n")
    for name in [*complete_presets(), *FRONT_PRESETS]:
        own = defaults(name)
        if own.keys() >= SWARM_DEFAULTS.keys():
            own = {key: value for key, value in own.items() if (key, value) not in _SHARED}
        _entry(name, _first_line(PRESETS[name]), _settings(own))
    print("\nOptions of every swarm for one objective\n")
    _entry("defaults", _settings(SWARM_DEFAULTS))
    _entry("topology", ", ".join(TOPOLOGIES) + "; ring(k) and the like set the size")
    _entry("boundary", ", ".join(BOUNDARIES))
    _entry("update", "synchronous, asynchronous")
    print("\nFunctions\n")
    for name, (fun, (low, high)) in CLASSIC.items():
        _entry(name, f"[{low:g}, {high:g}]  {_first_line(fun)}")
    _entry("cec2013_f1", "[-100, 100]  Up to cec2013_f28, as errors. See `jaxswarm data cec2013`.")
    _entry("cec2017_f1", "[-100, 100]  Up to cec2017_f30, likewise.")
    _entry("cec2022_f1", "[-100, 100]  Up to cec2022_f12, likewise.")
    _entry("cec2013_niching_f1", "Up to cec2013_niching_f20, each with several optima.")
    _entry("bbob_f1", "[-5, 5]  Up to bbob_f24, with the optimum 0. Needs the extra bbob.")
    _entry("zdt1", "Two objectives. Also zdt2, zdt3, zdt4 and zdt6.")
    _entry("dtlz1", "Up to dtlz7, with any number of objectives; by default three.")
    for name, design in DESIGNS.items():
        _entry(name, f"An engineering design. Its best known cost is {design.best_known:.7g}.")


_SHARED = list(SWARM_DEFAULTS.items())


def _first_line(function: Any) -> str:
    return (inspect.getdoc(function) or "").partition("\n")[0]


def _settings(values: Any) -> str:
    values = {key: "trained" if key == "weights" else value for key, value in values.items()}
    return "  ".join(f"{key}={value}".replace(", ", ",") for key, value in values.items())


def _entry(name: str, *paragraphs: str) -> None:
    text = "\n".join(textwrap.fill(paragraph, WIDTH - INDENT) for paragraph in paragraphs)
    print(f"  {name:<{INDENT - 2}}{textwrap.indent(text, ' ' * INDENT).lstrip()}")
