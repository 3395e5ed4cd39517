"""The `jaxswarm` command."""

import os
import sys
from collections.abc import Sequence
from typing import Any, TextIO

from cyclopts import App, Parameter

import jaxswarm
from jaxswarm.base.checks import InputError
from jaxswarm.cli.animation import animate
from jaxswarm.cli.audit import audit
from jaxswarm.cli.bench.command import bench
from jaxswarm.cli.compare import compare
from jaxswarm.cli.data import data
from jaxswarm.cli.listing import listing
from jaxswarm.cli.reports import export, report
from jaxswarm.cli.studies import run, times
from jaxswarm.cli.tuning import tune

IN_ASCII = str.maketrans({"≈": "~", "−": "-", "≤": "<=", "≥": ">=", "±": "+/-", "×": "x"})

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
app.command(times)
app.command(tune)
app.command(animate)
app.command(audit)
app.command(bench)
app.command(data)
app.command(listing, name="list")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Bad input gets one message; a fault in the user's code keeps its traceback."""
    try:
        return app(arguments) or 0
    except InputError as error:
        print(f"Error: {error}", *getattr(error, "__notes__", ()), file=sys.stderr)
        return 2
    except KeyboardInterrupt as error:
        print("Stopped.", *getattr(error, "__notes__", ()), file=sys.stderr)
        return 130


def console() -> int:
    """The installed command. It owns its process, so it may replace the standard output."""
    sys.stdout = _Output(sys.stdout)  # type: ignore[assignment]
    return main()


def _encodable(text: str, encoding: str) -> str:
    """A pipe on Windows has a code page, which lacks most signs and scripts."""
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return text.translate(IN_ASCII).encode(encoding, "backslashreplace").decode(encoding)
    return text


class _Output:
    """Standard output that goes quiet when its reader, such as `head`, leaves: files still come."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(_encodable(text, self._stream.encoding))
            self._stream.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
        return len(text)
