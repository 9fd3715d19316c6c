"""Compare our objective with GMACS's on a small made-up assessment for each supported option.

    python benchmarks/crab_options.py --gmacs PATH [--save] [CASE ...]

PATH is a GMACS 2.20.32 executable. --save renews tests/io/gmacs/objectives.json.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from tests.io.gmacs.cases import CASES, write  # noqa: E402
from tests.io.gmacs.evaluate import objective_at  # noqa: E402


def run_gmacs(executable: str, folder: Path) -> dict[str, float]:
    """GMACS's objective and number of parameters at the folder's gmacs.pin."""
    command = [executable, "-nox", "-nohess", "-phase", "10", "-maxfn", "0"]
    done = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=20, check=False
    )
    if not (folder / "gmacs.par").exists():
        raise RuntimeError((done.stdout + done.stderr).decode(errors="replace")[-300:])
    head = (folder / "gmacs.par").read_text().partition("\n")[0]
    count, value = re.findall(r"= *(\S+)", head)[:2]
    return {"objective": float(value), "parameters": int(count)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gmacs", required=True)
    parser.add_argument("--save", action="store_true")
    parser.add_argument("cases", nargs="*")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    saved = ROOT / "tests/io/gmacs/objectives.json"
    found = json.loads(saved.read_text()) if arguments.cases else {}
    for name in arguments.cases or CASES:
        with tempfile.TemporaryDirectory() as scratch:
            main_file = write(CASES[name], Path(scratch))
            pin = main_file.with_name("gmacs.par").rename(main_file.with_name("gmacs.pin"))
            try:
                ours, count = objective_at(main_file, pin)
                found[name] = theirs = run_gmacs(arguments.gmacs, Path(scratch))
            except (ValueError, RuntimeError, subprocess.TimeoutExpired) as error:
                print(f"{name:42} {error}")
                continue
        print(
            f"{name:42} {theirs['objective']:14.6f} {ours - theirs['objective']:+9.1e}"
            f" {count:4} of {theirs['parameters']} parameters"
        )
    if arguments.save:
        lines = [f"  {json.dumps(name)}: {json.dumps(values)}" for name, values in found.items()]
        saved.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
