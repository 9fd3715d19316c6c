import os
import subprocess
import sys


def test_the_files_are_written_though_nobody_reads_the_output(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as closed:
        for line in ("example stock", "fit stock --out fit", "advice fit --out advice"):
            command = [sys.executable, "-u", "-m", "a4a_py", *line.split()]
            subprocess.run(command, stdout=closed, cwd=tmp_path, check=True)
    assert (tmp_path / "fit" / "timeseries.csv").exists()
    assert (tmp_path / "advice" / "catch_options.csv").exists()
