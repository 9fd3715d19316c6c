"""The site's pages that are made from other files: vignettes, the API and the changelog.

Pages link as they would in the repository, and the links are turned to the site's own here.
A vignette shows its output if notebooks.py has run it.
"""

import base64
import posixpath
import re
from pathlib import Path

import jupytext
import nbformat
from mkdocs.structure.files import File

import a4a_py

ROOT = Path(__file__).parents[2]
VIGNETTES = sorted(
    (ROOT / "vignettes").glob("*.py"), key=lambda path: (path.stem != "first_fit", path.stem)
)
# A page of the site, and the file of the repository that it shows.
SOURCES = {"changelog.md": "CHANGELOG.md", "contributing.md": "CONTRIBUTING.md"}
SOURCES |= {f"vignettes/{path.stem}.md": f"vignettes/{path.name}" for path in VIGNETTES}
PAGES = {source: page for page, source in SOURCES.items()}
API_SECTIONS = {
    "Data": ("data",),
    "Files": ("io",),
    "Fitting": ("assessing", "fitting", "solver"),
    "Diagnostics": ("diagnostics",),
    "Advice": ("advice", "management"),
    "Reports": ("reporting",),
    "Biology": ("biology",),
    "Data sets": ("datasets",),
    "Errors": ("errors",),
}


def on_config(config):
    next(part for part in config.nav if "Vignettes" in part)["Vignettes"] = [
        page for page in SOURCES if page.startswith("vignettes/")
    ]


def on_files(files, config):
    made = {page: (ROOT / source).read_text("utf-8") for page, source in SOURCES.items()}
    for path in VIGNETTES:
        made |= _vignette(path)
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown, page, **_):
    here = page.file.src_uri
    source = SOURCES.get(here, f"docs/{here}")

    def turned(link):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        there = target[len("docs/") :] if target.startswith("docs/") else PAGES.get(target)
        return posixpath.relpath(there, posixpath.dirname(here) or ".") if there else link[0]

    markdown = re.sub(r"(?<=\]\()[\w./-]+(?=[)#])", turned, markdown)
    return markdown.partition("<!-- docstrings -->")[0] + _api() if here == "api.md" else markdown


def _vignette(path):
    """Its page, notebook and pictures, by their names in the site."""
    executed = ROOT / "build" / "notebooks" / f"{path.stem}.ipynb"
    fresh = executed.exists() and executed.stat().st_mtime >= path.stat().st_mtime
    notebook = jupytext.read(executed if fresh else path)
    made, parts = {f"vignettes/{executed.name}": nbformat.writes(notebook)}, []
    for cell in notebook.cells:
        parts.append(cell.source if cell.cell_type != "code" else f"```python\n{cell.source}\n```")
        for output in cell.get("outputs", ()):
            data = output.get("data", {})
            if "image/png" in data:
                name = f"{path.stem}-{len(made)}.png"
                made[f"vignettes/{name}"] = base64.b64decode(data["image/png"])
                parts.append(f"![The plot that this code draws]({name})")
            elif text := output.get("text", data.get("text/plain", "")).rstrip():
                parts.append(f'```text title="Output"\n{text}\n```')
    title, _, rest = "\n\n".join(parts).partition("\n")
    link = f"[Download this page as a Jupyter notebook]({executed.name})."
    return made | {f"vignettes/{path.stem}.md": f"{title}\n\n{link}\n{rest}"}


def _api():
    homes = {**a4a_py._HOME, **dict.fromkeys(a4a_py.datasets.__all__, "datasets")}
    section_of = {package: title for title, each in API_SECTIONS.items() for package in each}
    names = {title: [] for title in API_SECTIONS}
    for name in sorted(homes, key=str.lower):
        names[section_of[homes[name].split(".")[0]]].append(f"::: a4a_py.{homes[name]}.{name}")
    return "".join(f"\n\n## {title}\n\n" + "\n\n".join(each) for title, each in names.items())
