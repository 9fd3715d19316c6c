"""Run the Python in each guide, or in those named, and renew its pictures in docs/images."""

import re
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib

DOCS = Path(__file__).resolve().parents[1]
matplotlib.rcParams["savefig.dpi"] = 80

for guide in [Path(name).resolve() for name in sys.argv[1:]] or sorted(DOCS.glob("guides/*.md")):
    blocks = re.findall(r"^```python\n(.*?)^```", guide.read_text("utf-8"), re.M | re.S)
    with TemporaryDirectory() as folder, chdir(folder):
        exec(compile("\n".join(blocks), guide.name, "exec"), {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / "images" / f"{guide.stem}-{picture.name}")
