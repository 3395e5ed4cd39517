"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import contextlib
import datetime
import sys
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    import rich.progress

QUIET_SECONDS = 1.0  # work that ends sooner needs no bar
LOG_SECONDS = 10.0
LOOK_SECONDS = 0.5  # between looks at whether a program is being compiled

_compiling: list[None] = []  # an item for each program that is being made, in any thread


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Around a wait for the compiler, so that any progress that is shown can say so."""
    _compiling.append(None)
    try:
        yield
    finally:
        _compiling.pop()


class Progress:
    """`show=None` shows a bar on a terminal once the work proves slow, and nothing elsewhere."""

    def __init__(self, title: str, show: bool | None) -> None:
        self._title, self._terminal = title, bool(sys.stderr and sys.stderr.isatty())
        self._show = self._terminal if show is None else show
        self._started = time.monotonic()
        self._next_output = self._started + (QUIET_SECONDS if show is None else 0)
        self._first: tuple[float, float] | None = None
        self._last: tuple[float | None, str] = None, ""
        self._bar: rich.progress.Progress | None = None
        self._drawing, self._has_ended = threading.Lock(), threading.Event()
        self._watcher = threading.Thread(target=self._watch_compiler, daemon=True)

    @property
    def is_shown(self) -> bool:
        return self._show

    def __enter__(self) -> Self:
        if self._show:
            self._watcher.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._has_ended.set()
        if self._show:
            self._watcher.join()
        if self._bar is not None:
            self._bar.stop()

    def update(self, share: float | None, detail: str = "") -> None:
        """Report the share of the work done, or `None` if there is no telling."""
        if share is not None and self._first is None:
            self._first = time.monotonic(), share  # the pace counts from here
        self._last = share, detail
        if self._show:
            with self._drawing:
                self._draw(share, detail)

    def _watch_compiler(self) -> None:
        """The thread that compiles cannot report meanwhile."""
        while not self._has_ended.wait(LOOK_SECONDS):
            with self._drawing:
                if _compiling and self._last[0] != 1:
                    self._draw(*self._last)

    def _draw(self, share: float | None, detail: str) -> None:
        now = time.monotonic()
        if now < self._next_output and share != 1:
            return
        outlook = "compiling" if _compiling and share != 1 else self._time_left(now, share)
        text = ", ".join(part for part in (detail, outlook) if part)
        if not self._terminal:
            self._next_output = now + LOG_SECONDS
            done = "" if share is None else f"{share:.0%} "
            print(f"{self._title}: {done}{text}".rstrip(), file=sys.stderr, flush=True)
        elif self._bar is not None or share != 1:
            self._bar = self._bar or self._open_bar()
            total = None if share is None else 1
            self._bar.update(self._bar.task_ids[0], total=total, completed=share or 0, text=text)

    def _time_left(self, now: float, share: float | None) -> str:
        if share is None or self._first is None or not self._first[1] < share < 1:
            return ""
        seconds = (now - self._first[0]) * (1 - share) / (share - self._first[1])
        return f"ETA {datetime.timedelta(seconds=round(min(seconds, 1e9)))}"

    def _open_bar(self) -> "rich.progress.Progress":
        from rich import console, progress  # slow to import, and often not needed

        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[text]}", markup=False),
            console=console.Console(stderr=True),
            transient=True,
        )
        bar.add_task(self._title, total=None, text="")
        bar.start()
        return bar
