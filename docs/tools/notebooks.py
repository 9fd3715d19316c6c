"""Run a vignette in an empty folder, and keep it as a notebook with its output and plots.

python docs/tools/notebooks.py VIGNETTE NOTEBOOK
"""

import base64
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import jupytext
import nbformat
from nbclient import NotebookClient


def run(vignette: Path, target: Path) -> None:
    notebook = jupytext.read(vignette)
    with TemporaryDirectory() as folder:

        def show_saved_plots(cell, **_):
            for picture in sorted(Path(folder).glob("*.png")):
                data = {"image/png": base64.b64encode(picture.read_bytes()).decode()}
                cell.outputs.append(nbformat.v4.new_output("display_data", data))
                picture.unlink()
            for output in cell.outputs:
                if "text" in output:  # A warning starts with the path of the kernel's own file.
                    output.text = re.sub(r"^\S+\.py:\d+: ", "", output.text, flags=re.MULTILINE)

        NotebookClient(
            notebook,
            kernel_name="python3",
            coalesce_streams=True,
            record_timing=False,
            on_cell_executed=show_saved_plots,
        ).execute(cwd=folder)
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)


if __name__ == "__main__":
    run(*map(Path, sys.argv[1:]))
