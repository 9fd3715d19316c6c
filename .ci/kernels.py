"""Fail unless both C kernels are in use: an install goes on without them, and their tests skip."""

import subprocess
import sys

# -P leaves the current folder off the path, so that a checkout cannot stand in for a wheel.
shown = subprocess.check_output([sys.executable, "-P", "-m", "a4a_py", "--version"], text=True)
print(shown, end="")
if not {"age kernel: C", "state-space kernel: C"} <= set(shown.splitlines()):
    sys.exit("A C kernel was not built.")
