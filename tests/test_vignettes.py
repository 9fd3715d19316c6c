import os
import subprocess
import sys
from pathlib import Path

import pytest

VIGNETTES = sorted((Path(__file__).parents[1] / "vignettes").glob("*.py"))


@pytest.mark.parametrize("path", VIGNETTES, ids=lambda path: path.stem)
def test_a_vignette_runs_in_an_empty_folder(path, tmp_path):
    # Windows writes redirected output in this encoding, which has no Greek letters.
    environment = {**os.environ, "CI": "true", "PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [sys.executable, path],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        encoding="cp1252",
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()
