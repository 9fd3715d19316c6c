"""Time a4a_py beside FLa4a and GMACS, check that the answers agree, and print Markdown tables.

    python benchmarks/speed.py                     # every row
    python benchmarks/speed.py --rows full mp      # some of them
    R_LIBS=LIBRARY python benchmarks/speed.py --gmacs EXECUTABLE

FLa4a is looked for on R's library path, and GMACS on PATH. For a peer that is not installed,
the times recorded in ../shared stand in, marked with †.

Times are CPU seconds, threads and children included. Ours cover the whole `fit()` call with its
designs built afresh, and for a full fit `timeseries()` too. FLa4a's cover `sca()`, and GMACS's
its whole process. The exit status is 1 if an answer disagrees or a run fails; a missed target is
only shown. Run it on an idle machine: other work can double a CPU time.
"""

from __future__ import annotations

import argparse
import csv
import json
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import log
from pathlib import Path
from statistics import geometric_mean, linear_regression, median
from typing import Any

from peers import Case, Fla4a, Gmacs
from timing import SHARED, RunError, Timing, disagreement, run

WORKER = Path(__file__).resolve().with_name("speed_worker.py")
SIZES = [(30, 8, 2), (60, 15, 5), (90, 22, 7), (120, 30, 10)]  # years, ages, surveys
CASES_A_TURN = 2
MEMORY_LIMIT_MB = 2000
HEADER = ["measure", "ours, s", "peer, s", "times faster", "target", "met", "our MB", "peer's MB"]


@dataclass
class Bench:
    """The peers and settings of a run, and what it has found so far."""

    fla4a: Fla4a
    gmacs: Gmacs
    cases: dict[str, Case]
    chosen: list[Case]
    repeats: int
    rows: list[list[str]] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def check(self, label: str, fault: str | None) -> None:
        if fault:
            self.faults.append(f"{label}: {fault}")

    def add(self, label: str, ours: Timing, theirs: Timing, target: float | None) -> None:
        """A row of the main table, where `target` is the least speed ratio wanted."""
        met = target is not None and theirs.seconds / ours.seconds >= target
        goal = ["", ""] if target is None else [f"{target:g}", yes_no(met)]
        memory = [megabytes(ours), megabytes(theirs)]
        self.rows.append([label, *time_cells(ours, theirs), *goal, *memory])


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def yes_no(met: bool) -> str:
    return "yes" if met else "**no**"


def megabytes(timing: Timing) -> str:
    return "" if timing.peak_mb is None else f"{timing.peak_mb:,.0f}{'†' * timing.recorded}"


def time_cells(ours: Timing, theirs: Timing) -> list[str]:
    peer = figure(theirs.seconds) + "†" * theirs.recorded
    return [figure(ours.seconds), peer, figure(theirs.seconds / ours.seconds)]


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, rule, *rows])


def measure(task: str, *, env: dict[str, str] | None = None, **arguments: Any) -> list[Timing]:
    """Run one task of speed_worker.py in a fresh process."""
    with tempfile.TemporaryDirectory() as work:
        job, results = Path(work, "job.json"), Path(work, "results.json")
        job.write_text(json.dumps({"task": task, **arguments}))
        usage = run([sys.executable, WORKER, job, results], cwd=work, env=env)
        return [Timing(peak_mb=usage.peak_mb, **each) for each in json.loads(results.read_text())]


def typical(timings: Sequence[Timing]) -> Timing:
    """The geometric mean time, and the largest memory."""
    largest = max(timings, key=lambda timing: timing.peak_mb or 0.0)
    return replace(largest, seconds=geometric_mean(timing.seconds for timing in timings))


def in_turn(
    bench: Bench, cases: list[Case], mode: str, *ways: dict[str, bool]
) -> list[list[Timing]]:
    """FLa4a's timings, and then ours in each way.

    They take turns, a few cases at a time, so that a slow spell of the machine falls on all.
    """
    found: list[list[Timing]] = [[] for _ in range(1 + len(ways))]
    for first in range(0, len(cases), CASES_A_TURN):
        some = cases[first : first + CASES_A_TURN]
        found[0] += bench.fla4a.fits(some, mode)
        for timings, way in zip(found[1:], ways, strict=True):
            timings += measure("age", cases=some, mode=mode, repeats=bench.repeats, **way)
    return found


def add_cases(
    bench: Bench,
    label: str,
    cases: list[Case],
    theirs: list[Timing],
    ours: list[Timing],
    target: float | None,
) -> dict[str, tuple[Timing, Timing]]:
    """Add the geometric mean over `cases` and their table; return ours and FLa4a's by case."""
    pairs = {case["id"]: (a, b) for case, a, b in zip(cases, ours, theirs, strict=True)}
    rows = []
    for name, (mine, other) in pairs.items():
        fault = disagreement(mine, other)
        bench.check(f"{label}, {name}", fault)
        lower = other.nll - mine.nll
        answer = "**differs**" if fault else f"nll {lower:.3f} lower" if lower > 1e-3 else "same"
        cost = [*time_cells(mine, other), f"{mine.allocated_mb:.1f}"]
        rows.append([f"`{name}`", str(mine.n_params), *cost, answer])
    header = ["case", "parameters", "ours, s", "FLa4a, s", "times faster", "MB allocated", "answer"]
    bench.details.append(f"## {label}\n\n{table(header, rows)}")
    mean = f"{label}, geometric mean of {len(cases)} case{'s' * (len(cases) > 1)}"
    bench.add(mean, typical(ours), typical(theirs), target)
    return pairs


def full_fits(bench: Bench) -> None:
    theirs, ours = in_turn(bench, bench.chosen, "assessment", {})
    pairs = add_cases(bench, "Full fit", bench.chosen, theirs, ours, 150)
    worst = min(pairs, key=lambda name: pairs[name][1].seconds / pairs[name][0].seconds)
    bench.add(f"Full fit, the worst case (`{worst}`)", *pairs[worst], 50)


def mp_fits(bench: Bench) -> None:
    theirs, ours = in_turn(bench, bench.chosen, "mp", {})
    add_cases(bench, "MP fit", bench.chosen, theirs, ours, 100)


def warm_refits(bench: Bench) -> None:
    """From the fit to one year fewer. FLa4a has no warm start, so its time is its MP fit's."""
    label, plain = "Warm MP refit with one more year", bench.cases["separable_one_survey"]
    others = [case for case in bench.chosen if case["stock"] == plain["stock"] and case != plain]
    cases, warm = [plain, *others], {"warm": True}
    theirs, ours, looped = in_turn(bench, cases, "mp", warm, warm | {"cached": True})
    add_cases(bench, f"{label} on `{plain['stock']}`", cases, theirs, ours, 150)
    add_cases(bench, f"{label} and cached designs", cases, theirs, looped, None)


def run_command(case: Case, *flags: str) -> Timing:
    """One run of `a4a fit`, with its answer read from what it prints and writes."""
    program = shutil.which("a4a", path=sysconfig.get_path("scripts"))
    if program is None:
        raise RunError("the a4a command is not installed beside this Python")
    with tempfile.TemporaryDirectory() as work:
        folder = SHARED / "age" / case["stock"]
        usage = run([program, "fit", folder, "--out", work, *flags], cwd=work)
        series = csv.DictReader(Path(work, "timeseries.csv").read_text("utf-8-sig").splitlines())
    ssb = [float(row["estimate"]) for row in series if row["quantity"] == "ssb"]
    nll = re.search(r"\bnll (-?\d+\.\d+)", usage.output)
    n_params = re.search(r"(\d+) parameters", usage.output)
    if not (nll and n_params):
        raise RunError(f"`a4a fit` printed no nll or parameter count:\n{usage.output}")
    return Timing(usage.seconds, usage.peak_mb, float(nll[1]), int(n_params[1]), ssb)


def whole_command(bench: Bench) -> None:
    """One fit, as FLa4a makes; and the default, which also searches for rivals from 30 starts."""
    case = bench.cases["defaults"]
    run_command(case)  # Untimed, to fill the bytecode cache.
    theirs = bench.fla4a.whole_process(case)
    for flags, target in ((["--no-rivals"], 10), ([], None)):
        label = f"`{' '.join(['a4a fit', *flags])}` on plaice with defaults, whole process"
        runs = [run_command(case, *flags) for _ in range(bench.repeats)]
        ours = replace(runs[-1], seconds=median(each.seconds for each in runs))
        bench.check(label, disagreement(ours, theirs))
        bench.add(label + " (the peer's is `sca()` alone)" * theirs.recorded, ours, theirs, target)


def crab_fits(bench: Bench, *, stock: str, name: str, with_se: bool, first_target: float) -> None:
    """A first call with nothing compiled, a refit, and a first call of a later process."""

    def process(cache: str, calls: int) -> list[Timing]:
        env = {"A4A_CACHE_DIR": cache, "JAX_COMPILATION_CACHE_DIR": ""}
        return measure("crab", env=env, stock=stock, calls=calls)

    with tempfile.TemporaryDirectory() as filled, tempfile.TemporaryDirectory() as empty:
        process(filled, 1)  # Untimed, to fill that cache and the bytecode cache.
        (later,) = process(filled, 1)
        first, refit = process(empty, 2)
    theirs = bench.gmacs.fit(stock, standard_errors=with_se)
    peer = "GMACS with standard errors" if with_se else "GMACS to the optimum"
    calls = [
        (f"{name}, full fit, first call ({peer})", first, first_target),
        (f"{name}, refit", refit, 20),
        (f"{name}, first call with the compilation cache filled", later, None),
    ]
    for label, ours, target in calls:
        bench.check(label, disagreement(ours, theirs, nll_tolerance=0.01, ssb_tolerance=5e-3))
        bench.add(label, ours, theirs, target)


def large_stock(bench: Bench) -> None:
    rows, timings, repeats = [], [], min(bench.repeats, 3)
    for years, ages, surveys in SIZES:
        (ours,) = measure("simulated", years=years, ages=ages, surveys=surveys, repeats=repeats)
        size = f"{years} years, {ages} ages, {surveys} surveys"
        bench.check(size, ours.fault)
        rows.append([size, f"{ours.n_params:,}", figure(ours.seconds), megabytes(ours)])
        timings.append(ours)
    power = linear_regression(
        [log(each.n_params) for each in timings], [log(each.seconds) for each in timings]
    ).slope
    trend = f"Over these sizes, time grows as the number of parameters to the power {power:.1f}."
    growth = table(["simulated stock", "parameters", "ours, s", "our MB"], rows)
    bench.details.append(f"## How a full fit grows with size\n\n{growth}\n\n{trend}")
    (theirs,) = bench.fla4a.fits([bench.cases["defaults"]], "assessment")
    label = f"{size}, {ours.n_params:,} parameters (FLa4a on plaice with defaults)"
    bench.add(label, ours, theirs, 1)
    met = yes_no(ours.peak_mb is not None and ours.peak_mb < MEMORY_LIMIT_MB)
    goal = f"{MEMORY_LIMIT_MB:,} MB"
    bench.rows.append(["The same fit's memory", "", "", "", goal, met, megabytes(ours), ""])


ROWS: dict[str, Callable[[Bench], None]] = {
    "full": full_fits,
    "mp": mp_fits,
    "warm": warm_refits,
    "command": whole_command,
    "bbrkc": partial(crab_fits, stock="bbrkc", name="Bristol Bay", with_se=False, first_target=20),
    "smbkc": partial(crab_fits, stock="smbkc", name="St Matthew", with_se=True, first_target=5),
    "large": large_stock,
}


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = name[1] if name else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, load average {os.getloadavg()[1]:.1f}"


def report(bench: Bench) -> str:
    peers = [bench.fla4a.version if bench.fla4a.ran else None, bench.gmacs.version]
    threads = [f"{key}={value}" for key, value in os.environ.items() if "_NUM_THREADS" in key]
    ours = subprocess.check_output([sys.executable, "-m", "a4a_py", "--version"], text=True)
    setting = [
        *ours.splitlines(),
        f"Python {platform.python_version()}",
        *filter(None, peers),
        hardware(),
        *sorted(threads),
    ]
    notes = (
        f"Times are CPU seconds. Ours are the median of {bench.repeats} runs (3 at most for "
        "simulated stocks, 1 for crab), and a peer's are one run. MB is the peak resident memory "
        "of the process that made all of a row's fits, interpreter included; MB allocated is the "
        "peak that one fit adds in Python objects and arrays. Python's bytecode is compiled "
        "beforehand, as after `pip install`."
    )
    parts = ["# Speed", "; ".join(setting) + ".", table(HEADER, bench.rows), notes]
    if any("†" in cell for row in bench.rows for cell in row):
        parts.append(
            "† Not measured in this run: the figure recorded in ../shared, on a shared 2-core "
            "AMD EPYC. A ratio to it holds only as far as this machine is as fast as that one was."
        )
    faults = "\n".join(f"- {fault}" for fault in bench.faults)
    parts.append(f"**Faults**\n\n{faults}" if faults else "Every answer passes its check.")
    return "\n\n".join([*parts, *bench.details])


def configure() -> tuple[Bench, list[str]]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--rows", nargs="+", choices=list(ROWS), default=list(ROWS), help="default: all")
    add("--cases", nargs="+", metavar="ID", help="only these `match` cases of cases.json")
    add("--repeats", type=int, default=5, metavar="N", help="runs of each age fit (default: 5)")
    add("--gmacs", metavar="PATH", help="the GMACS executable (default: gmacs on PATH)")
    add("--recorded", action="store_true", help="use recorded times even for an installed peer")
    args = parser.parse_args()
    source = SHARED / "age" / "cases.json"
    if not source.exists():
        parser.error(f"the reference cases are needed, and {source} is missing")
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    cases = {c["id"]: c for c in json.loads(source.read_text()) if c["expect"] == "match"}
    if unknown := [name for name in args.cases or [] if name not in cases]:
        parser.error(f"no `match` case {unknown[0]!r}; choose from {', '.join(cases)}")
    program = shutil.which(os.path.abspath(args.gmacs) if args.gmacs else "gmacs")
    if args.gmacs and program is None:
        parser.error(f"--gmacs: {args.gmacs} is not an executable file")
    gmacs = Gmacs(Path(program).absolute() if program and not args.recorded else None)
    chosen = [case for name, case in cases.items() if not args.cases or name in args.cases]
    bench = Bench(Fla4a(recorded=args.recorded), gmacs, cases, chosen, args.repeats)
    return bench, [name for name in ROWS if name in args.rows]


def main() -> int:
    bench, rows = configure()
    with tempfile.TemporaryDirectory() as bytecode:
        # pip compiles bytecode as it installs, as R does. Where none was kept, every process
        # would spend seconds compiling pandas and JAX from source.
        os.environ.update(PYTHONPYCACHEPREFIX=bytecode, PYTHONDONTWRITEBYTECODE="")
        for name in rows:
            print(f"Measuring {name} ...", file=sys.stderr, flush=True)
            try:
                ROWS[name](bench)
            except (RunError, OSError) as error:
                bench.check(f"Row `{name}` failed", str(error))
    print(report(bench))
    return 1 if bench.faults else 0


if __name__ == "__main__":
    sys.exit(main())
