"""Run a program and measure it; compare two answers.

Only the standard library is used: a child's peak memory is never reported as less than its
parent's, so the parent stays small. Needs Linux or macOS.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
SMALLEST_SOUND_SD = 0.02


class RunError(Exception):
    """A program that the benchmark ran has failed."""


@dataclass(frozen=True)
class Usage:
    """What a process and its children used, and what it printed."""

    seconds: float
    peak_mb: float
    output: str


@dataclass(frozen=True)
class Timing:
    """The cost of one fit, and its answer. `peak_mb` is that of the process it ran in."""

    seconds: float
    peak_mb: float | None
    nll: float
    n_params: int
    ssb: Sequence[float]
    recorded: bool = False
    allocated_mb: float | None = None
    smallest_sd: float = 0.0
    fault: str | None = None


def run(
    command: Sequence[str | Path], *, cwd: str | Path, env: Mapping[str, str] | None = None
) -> Usage:
    """Run `command` to its end, with `env` added to the environment."""
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        process = subprocess.Popen(
            command,
            cwd=cwd,
            env={**os.environ, **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=subprocess.STDOUT,
        )
        _, status, used = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        output = log.read()
    if process.returncode:
        last_lines = "\n".join(output.splitlines()[-12:])
        raise RunError(f"{command[0]} exited with {process.returncode}:\n{last_lines}")
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return Usage(used.ru_utime + used.ru_stime, used.ru_maxrss * bytes_per_unit / 1e6, output)


def disagreement(
    ours: Timing, theirs: Timing, *, nll_tolerance: float = 1e-3, ssb_tolerance: float = 2e-3
) -> str | None:
    """Why our answer is not the peer's, if it is not. A lower nll stands if no sd has collapsed."""
    if ours.fault:
        return ours.fault
    if ours.n_params != theirs.n_params:
        return f"{ours.n_params} parameters, and the peer has {theirs.n_params}"
    gap = ours.nll - theirs.nll
    if gap < -nll_tolerance and ours.smallest_sd >= SMALLEST_SOUND_SD:
        return None
    if not abs(gap) <= nll_tolerance:
        return f"nll is {gap:+.4f} from the peer's"
    if len(ours.ssb) != len(theirs.ssb):
        return f"SSB for {len(ours.ssb)} years, and the peer has {len(theirs.ssb)}"
    for mine, other in zip(ours.ssb, theirs.ssb, strict=True):
        if not abs(mine / other - 1) <= ssb_tolerance:
            return f"SSB of {mine:.6g} where the peer has {other:.6g}"
    return None
