"""One line of progress that is redrawn in place, on a terminal or in a notebook."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from itertools import count
from threading import Lock
from typing import Protocol

from a4a_py.display import WIDTH
from a4a_py.solver.newton import Progress

QUIET_SECONDS = 1.5
_PAUSE_SECONDS = 0.2
_CELLS = 20
_IN_USE = Lock()  # Held by the outermost bar, so that the fits inside a long run draw none.


class _Output(Protocol):
    """IPython's handle on something that it has displayed."""

    def update(self, content: object, *, raw: bool) -> None: ...


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython") if "ipykernel" in sys.modules else None
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class Bar:
    """It appears once the wait is long, or at once if it was `asked` for."""

    def __init__(self, *, asked: bool) -> None:
        self.began, self._asked = time.monotonic(), asked
        self._due = self.began + (0.0 if asked else QUIET_SECONDS)
        self._output: _Output | None = None
        self._width = 0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    def show(self, text: str, share: float | None = None) -> None:
        """`share` is how much is done, if that is known."""
        if time.monotonic() < self._due and not (self._width and share == 1):
            return
        self._due, line = time.monotonic() + _PAUSE_SECONDS, text
        if share is not None:
            line = f"[{'#' * int(share * _CELLS):{_CELLS}}] {text}"
        line = line[: WIDTH - 1]  # A line that wraps cannot be redrawn.
        self._width = max(self._width, len(line))
        if not in_notebook():
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)
            return
        value = "" if share is None else f' value="{share:.3f}"'
        content = {"text/plain": line, "text/html": f"<progress{value}></progress> {escape(text)}"}
        if self._output is None:
            self._output = sys.modules["IPython"].display.display(
                content, raw=True, display_id=True
            )
        else:
            self._output.update(content, raw=True)

    def close(self) -> None:
        """A bar that was asked for stays, and any other is wiped."""
        if self._output is not None:
            if not self._asked:
                self._output.update({"text/plain": "", "text/html": ""}, raw=True)
        elif self._width:
            end = "\n" if self._asked else f"\r{'':{self._width}}\r"
            print(end, end="", file=sys.stderr, flush=True)


@contextmanager
def progress_bar(wanted: bool | None = None) -> Iterator[Bar | None]:
    """A bar, or None if it is not wanted, nobody is watching, or another is being drawn."""
    stream = sys.stderr
    watched = stream is not None and (wanted or stream.isatty() or in_notebook())
    if not (watched and _IN_USE.acquire(blocking=False)):
        yield None
        return
    bar = Bar(asked=bool(wanted))
    try:
        yield bar if wanted or wanted is None else None
    finally:
        _IN_USE.release()
        bar.close()


@contextmanager
def progress_line() -> Iterator[Progress | None]:
    """A callback for the solver, or None if there is no bar to draw."""
    with progress_bar() as bar:
        steps = count(1)

        def show(value: float, gradient: float) -> None:
            assert bar is not None
            where = f"step {next(steps)}, nll {value:.3f}, gradient {gradient:.1e}"
            bar.show(f"Fitting: {where}, {bar.seconds:.0f} s")

        yield None if bar is None else show
