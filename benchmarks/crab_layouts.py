"""Read every model folder of GMACS-project/GMACS_Models, and say why any is refused.

    python benchmarks/crab_layouts.py PATH/all_models

A folder without a main file gets a plain one, if it has one set of inputs. Where a folder has a
par file, the objective at its values is compared with the one in its header.
"""

import argparse
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import a4a_py as a4a
from a4a_py.io.gmacs import is_gmacs

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.io.gmacs.evaluate import model_at, prior_cost

# Where an error or a warning asks for it. The first three are those of the folders' own reports.
VERSIONS = {
    "BBRKC_20250114": "2.20.17", "SnowCrab_20250127": "2.20.19", "TannerCrab_20250127": "2.20.19",
    "SnowCrab_20250721": "2.20.29", "BBRKC_20250529": "2.20.28",
    "BBRKC_20260113.25f.v20.31": "2.20.28",
}  # fmt: skip
PLAIN_MAIN = "t\n1\ncrab\n0 0.1\n0 0 0 0 0\n0\n10\n-1\n1\n0\n0\n9999\n"


def main_file(folder: Path, scratch: Path) -> Path | None:
    """The folder's own main file, or a plain one beside copies of its inputs."""
    if own := [path for path in sorted(folder.glob("*.dat")) if is_gmacs(path)]:
        return own[0]
    inputs = [sorted(folder.glob(f"*.{suffix}")) for suffix in ("dat", "ctl", "prj")]
    if not all(inputs):
        return None
    names = [Path(shutil.copy(paths[-1], scratch)).name for paths in inputs]
    (scratch / "gmacs.dat").write_text("\n".join([*names, PLAIN_MAIN]))
    return scratch / "gmacs.dat"


def difference(main: Path, par: Path, version: str | None) -> str:
    """Our objective at a par file's values, less the one that it states."""
    stated = re.search(r"Objective function value = (\S+)", par.read_text(errors="replace"))
    if stated is None:
        return f"{par.name} states no objective"
    try:
        model, z = model_at(main, par, version)
    except a4a.A4AError:
        return f"{par.name} is of another model"
    ours = sum(model.components(z).values()) + prior_cost(model, z)
    return f"{par.name} {ours - float(stated[1]):+.4f}"


def verdict(folder: Path) -> tuple[bool, str]:
    with tempfile.TemporaryDirectory() as scratch:
        if (main := main_file(folder, Path(scratch))) is None:
            return False, "it lacks a data, control or projection file"
        named = VERSIONS.get(folder.name)
        try:
            version = a4a.read_gmacs(main, version=named).version + ", as named" * bool(named)
        except a4a.A4AError as error:
            try:
                version = f"{a4a.read_gmacs(main, values=False).version}, with values=False"
            except a4a.A4AError:
                return False, str(error)
        pars = [difference(main, par, named) for par in sorted(folder.glob("*.par"))]
        return True, "; ".join([version, *pars])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path)
    root = parser.parse_args().models
    warnings.simplefilter("ignore", a4a.A4AWarning)
    folders, count = sorted({path.parent for path in root.rglob("*.ctl")}), 0
    for folder in folders:
        read, text = verdict(folder)
        count += read
        print(f"{'read   ' if read else 'refused'} {folder.relative_to(root)}: {text}", flush=True)
    print(f"{count} of {len(folders)} folders are read.")
