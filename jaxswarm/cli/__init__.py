"""The `jaxswarm` command."""

import sys
from collections.abc import Sequence

from cyclopts import App, Parameter

import jaxswarm
from jaxswarm.cli.compare import compare
from jaxswarm.cli.listing import listing
from jaxswarm.core.checks import InputError

app = App(
    name="jaxswarm",
    help="Batched particle swarm optimisation in JAX.",
    version=jaxswarm.__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
app.command(compare)
app.command(listing, name="list")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Bad input gets one message; a fault in the user's code keeps its traceback."""
    try:
        app(arguments)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    return 0
