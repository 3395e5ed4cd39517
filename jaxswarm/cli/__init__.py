"""The `jaxswarm` command."""

import contextlib
import os
import sys
from collections.abc import Sequence

import jax
import platformdirs
from cyclopts import App, Parameter

import jaxswarm
from jaxswarm.cli.animation import animate
from jaxswarm.cli.compare import compare
from jaxswarm.cli.data import data
from jaxswarm.cli.listing import listing
from jaxswarm.cli.studies import export, report, run
from jaxswarm.cli.tuning import tune
from jaxswarm.core.checks import InputError

app = App(
    name="jaxswarm",
    help="Batched particle swarm optimisation in JAX.",
    version=jaxswarm.__version__,
    default_parameter=Parameter(negative=()),
    suppress_keyboard_interrupt=False,
    result_action="return_value",
)
app.command(compare)
app.command(run)
app.command(report)
app.command(export)
app.command(tune)
app.command(animate)
app.command(data)
app.command(listing, name="list")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Bad input gets one message; a fault in the user's code keeps its traceback."""
    try:
        app(arguments)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Stopped. A study resumes with the same command.", file=sys.stderr)
        return 130
    return 0


def console() -> int:
    """The installed command. It owns its process, so it may change JAX's settings."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with contextlib.suppress(OSError):  # without a cache, it only compiles again
            cache = platformdirs.user_cache_path("jaxswarm") / "compiled"
            cache.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    return main()
