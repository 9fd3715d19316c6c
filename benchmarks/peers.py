"""Time FLa4a and GMACS when they are installed; else give the times recorded in ../shared."""

from __future__ import annotations

import csv
import json
import re
import shutil
import tempfile
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from timing import SHARED, RunError, Timing, Usage, run

Case = dict[str, Any]

DRIVER = Path(__file__).resolve().with_name("fla4a.R")
SUBMODELS = ["fmodel", "qmodel", "srmodel", "n1model", "vmodel"]
R_MODES = {"mp": "MP", "assessment": "assessment"}
# Idle BLAS threads would add to R's CPU time, and so flatter us.
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
WARM_UP: Case = {"stock": "hake_gsa1567", "models": {}}


class Fla4a:
    """FLa4a, as `Rscript` finds it on R's library path."""

    def __init__(self, *, recorded: bool) -> None:
        self._rscript = None if recorded else shutil.which("Rscript")
        self.ran = False

    @cached_property
    def version(self) -> str | None:
        """The versions of FLa4a and R, or None where recorded times are used."""
        if self._rscript is None:
            return None
        query = 'cat(sprintf("FLa4a %s under R %s", packageVersion("FLa4a"), getRversion()))'
        try:
            return run([self._rscript, "-e", query], cwd=".").output.splitlines()[-1]
        except RunError:
            return None

    def fits(self, cases: list[Case], mode: str) -> list[Timing]:
        """The time of `sca()` alone for each case, in an R that has already made one fit."""
        if self.version is None:
            return [self._recorded(case, mode) for case in cases]
        return self._run([WARM_UP, *cases], mode)[0][1:]

    def whole_process(self, case: Case) -> Timing:
        """Start R, read the stock, fit it and write the answer. The record has `sca()` only."""
        if self.version is None:
            return self._recorded(case, "assessment")
        (timing,), usage = self._run([case], "assessment")
        return replace(timing, seconds=usage.seconds)

    @staticmethod
    def _recorded(case: Case, mode: str) -> Timing:
        known = case["fla4a"]
        seconds = known["cpu_seconds"][mode]
        return Timing(seconds, None, known["nll"], known["n_params"], known["ssb"], recorded=True)

    def _run(self, cases: list[Case], mode: str) -> tuple[list[Timing], Usage]:
        with tempfile.TemporaryDirectory() as work:
            jobs, results = Path(work, "jobs.csv"), Path(work, "results.csv")
            with jobs.open("w", newline="") as file:
                writer = csv.DictWriter(file, ["folder", "fit", *SUBMODELS])
                writer.writeheader()
                for case in cases:
                    models = {
                        name: text if isinstance(text, str) else ";".join(text)
                        for name, text in case["models"].items()
                    }
                    folder = SHARED / "age" / case["stock"]
                    writer.writerow({"folder": folder, "fit": R_MODES[mode], **models})
            usage = run([str(self._rscript), DRIVER, jobs, results], cwd=work, env=ONE_THREAD)
            rows = list(csv.DictReader(results.read_text().splitlines()))
        self.ran = True
        timings = [
            Timing(
                float(row["seconds"]),
                usage.peak_mb,
                _r_number(row["nll"]),
                int(row["n_params"]),
                [_r_number(value) for value in row["ssb"].split(";")],
            )
            for row in rows
        ]
        return timings, usage


def _r_number(text: str) -> float:
    return float("nan" if text == "NA" else text)


class Gmacs:
    """The GMACS executable at `path`; with None, its recorded times."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.version: str | None = None  # known once it has run

    def fit(self, stock: str, *, standard_errors: bool) -> Timing:
        """The whole process, from the control file's initial values."""
        folder = SHARED / "crab" / stock
        if self._path is None:
            return self._recorded(folder, standard_errors)
        with tempfile.TemporaryDirectory() as work:
            for file in folder.iterdir():
                if file.suffix in {".dat", ".ctl", ".prj"}:
                    shutil.copyfile(file, Path(work, file.name))
            flags = ["-nox", "-iprint", "0", *([] if standard_errors else ["-nohess"])]
            usage = run([self._path, *flags], cwd=work)
            try:
                parameters = Path(work, "gmacs.par").read_text()
                report = Path(work, "Gmacsall.out").read_text(errors="replace")
            except FileNotFoundError as error:
                raise RunError(f"{self._path} wrote no {Path(error.filename).name}") from error
        head = re.search(r"parameters = (\d+)\s+Objective function value = (\S+)", parameters)
        summary = re.search(r"^Summary: dataframe\s+Year SSB .*\n((?:\d{4} .*\n)+)", report, re.M)
        version = re.search(r"GMACS Version ([^;\s]+)", report)
        if not (head and summary and version):
            raise RunError(f"The output of {self._path} is not in the layout of GMACS 2.20")
        self.version = f"GMACS {version[1]}"
        ssb = [float(line.split()[1]) for line in summary[1].splitlines()]
        return Timing(usage.seconds, usage.peak_mb, float(head[2]), int(head[1]), ssb)

    @staticmethod
    def _recorded(folder: Path, standard_errors: bool) -> Timing:
        known = json.loads((folder / "reference.json").read_text())
        cost = known["timings"][
            "with_hessian_and_standard_errors" if standard_errors else "to_optimum"
        ]
        return Timing(
            cost["cpu_seconds"],
            cost["peak_memory_mb"],
            known["objective"],
            known["n_parameters"],
            known["mature_male_biomass"],
            recorded=True,
        )
