"""A line on the terminal that shows a long fit going on."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from a4a_py.solver.newton import Progress

QUIET_SECONDS = 1.5


@contextmanager
def progress_line() -> Iterator[Progress | None]:
    """A callback for the solver, or None if standard error is not a terminal."""
    stream = sys.stderr
    if stream is None or not stream.isatty():
        yield None
        return
    began, steps, width = time.monotonic(), 0, 0

    def show(value: float, gradient: float) -> None:
        nonlocal steps, width
        steps += 1
        if (elapsed := time.monotonic() - began) > QUIET_SECONDS:
            line = (
                f"Fitting: step {steps}, nll {value:.3f}, gradient {gradient:.1e}, {elapsed:.0f} s"
            )
            width = max(width, len(line))
            print(f"\r{line:{width}}", end="", file=stream, flush=True)

    try:
        yield show
    finally:
        if width:
            print(f"\r{'':{width}}\r", end="", file=stream, flush=True)
