"""A stock in ICES (Lowestoft, VPA suite) files: which file holds what, in a folder or a list."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from a4a_py.errors import DataError
from a4a_py.io.assemble import Field, FoundIndex, FoundStock
from a4a_py.io.ices.files import read_matrix, read_surveys, type_code
from a4a_py.io.settings import stock_settings
from a4a_py.io.text import find_file, list_files, quote, read_text, warn

MAX_PATH_LENGTH = 1000
SUFFIXES = (".dat", ".txt", ".vpa", ".idx", ".ind", ".tun", ".low", "")
# What a file holds: the type code on its second line, and the endings of its name.
ROLES = {
    "catch_n": (25, "cn canum"),
    "catch_wt": (26, "cw weca"),
    "stock_wt": (4, "sw west"),
    "m": (5, "nm natmor"),
    "mat": (6, "mo matprop"),
    "harvest_spwn": (7, "pf fprop"),
    "m_spwn": (8, "pm mprop"),
    "landings_n": (2, "ln lanum"),
    "discards_n": (22, "dn disnum"),
    "landings_wt": (3, "lw weland"),
    "discards_wt": (23, "dw wedis"),
    "catch_variance": (-4, "cnvar"),
    "landed_fraction": (-1, "lf"),
    "surveys": (-2, "survey surveys fleet fleets tun tuning"),
    "variances": (-3, "variance"),
}
_ENDINGS = {ending: role for role, (_, endings) in ROLES.items() for ending in endings.split()}
_CODES = {code: role for role, (code, _) in ROLES.items() if code > 0}
_UNUSED = re.compile(r"(la|fo|fn|caton|laton|diston|[-_][fn])$")  # totals, and old estimates
_CATCH = ("catch_n", "landings_n")
_LANDED = {"landings_n": "catch_n", "landings_wt": "catch_wt"}


def _role(path: Path) -> tuple[str, str] | None:
    """The prefix of a file's name, and what the rest of the name says that it holds."""
    stem, suffix = path.stem.lower(), path.suffix.lower()
    if suffix[1:] in _ENDINGS:
        return stem, _ENDINGS[suffix[1:]]
    ending = max((e for e in _ENDINGS if stem.endswith(e)), key=len, default=None)
    if ending is None or suffix not in SUFFIXES:
        return None
    return stem.removesuffix(ending).rstrip("-_. "), _ENDINGS[ending]


def _named(folder: Path) -> list[tuple[str, str, Path]]:
    return [(*role, path) for path in list_files(folder) if (role := _role(path))]


def _listed(path: Path) -> list[str]:
    """The names in an index file, which has a title, a code and then a file on each line."""
    lines = [line.strip().strip("\"'") for line in read_text(path).split("\n")[1:200]]
    lines = [line for line in lines if line and not line.startswith("#")]
    if len(lines) < 3 or not re.fullmatch(r"[0-9](\s+[0-9]+)*[\s,;]*", lines[0]):
        return []
    names = [line for line in lines[1:] if re.search(r"[^\W\d_]", line)]
    is_matrix = re.match(r"[0-9]+[\s,;]+[0-9]+\b", lines[1])
    return names if names[:2] == lines[1:3] and not is_matrix else []


def _index_files(folder: Path) -> list[Path]:
    files = [f for f in list_files(folder) if f.suffix.lower() in SUFFIXES]
    named = [f for f in files if re.search(r"(index|idx|ind|low)(\.\w+)?$", f.name.lower())]
    return [f for f in named if _listed(f)]


def is_ices_folder(folder: Path) -> bool:
    """Whether a folder has a catch or survey file by its usual name, or an index file."""
    roles = {role for _, role, _ in _named(folder)}
    return bool(roles & {*_CATCH, "surveys"} or _index_files(folder))


def is_ices_file(path: Path) -> bool:
    """Whether a text file starts with a title and then a line of one or two codes."""
    lines = [line for line in read_text(path).split("\n", 20)[1:20] if line.strip()]
    codes = r"\s*[0-9]{1,3}([\s,;]+[0-9]{1,2})?[\s,;]*([#a-zA-Z].*)?"
    return _role(path) is not None or bool(lines and re.fullmatch(codes, lines[0]))


def _files(path: Path) -> tuple[dict[str, Path], str]:
    """The file for each role and the stock's name, from a folder, an index or one of the files."""
    if path.is_file() and (names := _listed(path)):
        title = read_text(path).split("\n")[0].strip()
        return _listed_files(path, names), title or path.stem
    folder = path if path.is_dir() else path.parent
    named = _named(folder)
    prefixes = sorted({prefix for prefix, role, _ in named if role in _CATCH})
    if path.is_file():
        if (own := _role(path)) is None:
            raise DataError(
                f"{path} does not list a stock's files, and is not named like cn.dat. Give the "
                "stock's folder or its index file."
            )
        prefixes = [own[0]]
    elif len(listings := _index_files(folder)) == 1 and (
        len(prefixes) != 1 or not {"stock_wt", "m", "mat"} <= {role for _, role, _ in named}
    ):
        return _files(listings[0])
    elif len(prefixes) > 1:
        # A stray file that happens to end in "cn" or "ln" has no stock around it.
        whole = [p for p in prefixes if sum(prefix == p for prefix, _, _ in named) > 2]
        if len(whole) != 1:
            found = ", ".join(f.name for _, role, f in named if role in _CATCH)
            raise DataError(f"{folder} has several catch files ({found}). Name the one to read.")
        prefixes = whole
    files: dict[str, Path] = {}
    for prefix, role, file in named:
        if prefix == (prefixes or [""])[0] and files.setdefault(role, file) != file:
            raise DataError(f"{folder} has both {files[role].name} and {file.name} for {role}.")
    surveys = [file for _, role, file in named if role == "surveys"]
    if len(surveys) == 1 and len({prefix for prefix, role, _ in named if role in _CATCH}) <= 1:
        files.setdefault("surveys", surveys[0])
    catch = files.get("catch_n") or files.get("landings_n")
    prefix = catch.name[: len(prefixes[0])] if catch else ""
    return files, prefix or folder.resolve().name


def _listed_files(index: Path, names: list[str]) -> dict[str, Path]:
    codes: dict[Path, int | None] = {}
    for name in names:
        if file := _resolve(index, name):
            codes[file] = type_code(file)
        elif not _UNUSED.search(Path(name).stem.lower()):
            raise DataError(f"{index} lists {name!r}, which is neither there nor beside it.")
    used = [code for code in codes.values() if code in _CODES]
    # Programs that go by names leave any codes in their files; then only the names are of use.
    by_code = len(set(used)) == len(used) and {4, 5, 6} <= set(used)
    files: dict[str, Path] = {}
    for file, code in codes.items():
        _, named = _role(file) or ("", None)
        role = _CODES.get(code or 0) if by_code else named
        if named in ("variances", "landed_fraction", "catch_variance"):
            role = named
        elif code is None:
            role = "surveys"
        elif by_code and role and named not in (None, role):
            if _LANDED.get(role) != named:
                raise DataError(f"{file} is named as {named}, and its code {code} means {role}.")
            role = named if ROLES[str(named)][0] not in used else role
        elif role is None and not by_code and not _UNUSED.search(file.stem.lower()):
            raise DataError(
                f"{index} lists {file.name}, and neither its name nor the codes on the files' "
                "second lines say what it holds. Give the files their usual names or codes."
            )
        if role and files.setdefault(role, file) != file:
            raise DataError(f"{index} lists both {files[role].name} and {file.name} for {role}.")
    if "discards_n" not in files and "catch_n" not in files:
        # The VPA suite knew no discards: its landings are the catch.
        for landed, caught in _LANDED.items():
            if landed in files and caught not in files:
                files[caught] = files.pop(landed)
    return files


def _resolve(index: Path, name: str) -> Path | None:
    """A listed file. Its path may be from another machine, so the index's folder comes first."""
    if len(name) > MAX_PATH_LENGTH:
        raise DataError(f"{index} lists {quote(name)}, which is too long to be a file's path.")
    parts = [part for part in re.split(r"[\\/]+|^[A-Za-z]:", name) if part] or ["."]
    absolute = re.match(r"[\\/]|[A-Za-z]:", name)
    starts = range(len(parts) - 1, -1, -1) if absolute else range(len(parts))
    folders = [index.parent.joinpath(*parts[start:-1]) for start in starts]
    for folder in [*folders, Path(name).parent] if absolute else folders:
        if os.path.isdir(folder) and (file := find_file(folder, parts[-1])):
            return file
    return None


def find_stock(path: Path) -> FoundStock:
    """The stock in a folder, in the files that an index file lists, or beside a catch file."""
    files, name = _files(path)
    folder = path if path.is_dir() else path.parent
    fleets = [f.name for f in list_files(folder) if re.fullmatch(r"cn_\w+\.dat", f.name.lower())]
    if not files.keys() & set(_CATCH):
        remedy = f" Add up the fleets in {', '.join(fleets)}: the model has one." * bool(fleets)
        raise DataError(f"{path} has no file of catch numbers, such as cn.dat.{remedy}")
    if fleets and path.is_dir():
        warn(f"{path}: the catch is read from one file, and {', '.join(fleets)} are not added.")
    _settle_landings(files)
    fields = {
        role: read_matrix(file, at_age=role in (*_CATCH, "discards_n"))
        for role, file in files.items()
        if role not in ("surveys", "variances")
    }
    if (landed := fields.pop("landed_fraction", None)) and "catch_n" in fields:
        fields = _split_catch(fields["catch_n"], landed) | fields
    return FoundStock(
        str(path), fields, {"name": name, **stock_settings(folder)}, has_spawning=True
    )


def _settle_landings(files: dict[str, Path]) -> None:
    """Beside discards with their own type code, a catch file with code 2 holds the landings."""
    if {"catch_n", "discards_n"} <= files.keys() and "landings_n" not in files:
        codes = [type_code(files[role]) for role in ("catch_n", "discards_n")]
        if codes == [ROLES["landings_n"][0], ROLES["discards_n"][0]]:
            warn(
                f"{files['catch_n']} has type code 2, so it is taken as landings and the discards "
                "are added, as in FLR. If it is the whole catch, change the code to 25."
            )
            for landed, caught in _LANDED.items():
                if caught in files and landed not in files:
                    files[landed] = files.pop(caught)


def _split_catch(catch: Field, landed: Field) -> dict[str, Field]:
    fraction = landed.values.reindex_like(catch.values)
    for row, column in np.argwhere(fraction.to_numpy() > 1 + 1e-6):
        where = landed.locate(fraction.index[row], fraction.columns[column])
        raise DataError(f"{where}: the landed fraction is {fraction.iat[row, column]:g}, over 1.")
    fraction = fraction.clip(upper=1)
    return {
        "landings_n": Field(catch.values * fraction, landed.locate),
        "discards_n": Field(catch.values * (1 - fraction), landed.locate),
    }


def find_indices(path: Path) -> list[FoundIndex]:
    """The surveys in a survey file, or in the one that belongs to a folder or an index file."""
    own = _role(path) if path.is_file() else None
    if path.is_file() and not _listed(path) and (own is None or own[1] == "surveys"):
        beside = _named(path.parent) if own else []
        files = {role: file for prefix, role, file in beside if own and prefix == own[0]}
        files["surveys"] = path
    else:
        files, _ = _files(path)
    if "surveys" not in files and path.is_file():
        files = _files(path.parent)[0] if _named(path.parent) else {}
    if "surveys" not in files:
        raise DataError(f"{path} has no survey file, such as survey.dat. Name the file itself.")
    surveys = read_surveys(files["surveys"])
    if "variances" not in files:
        return surveys
    variances = {v.name: v.values for v in read_surveys(files["variances"])}
    for name in variances.keys() - {survey.name for survey in surveys}:
        raise DataError(f"{files['variances']} has {quote(name)}, and {files['surveys']} has not.")
    return [replace(survey, variance=variances.get(survey.name)) for survey in surveys]


def stale_files(folder: Path, names: set[str], *, indices: bool) -> list[Path]:
    """Files in `folder` that would be read along with, or instead of, the files `names`."""
    kept = () if indices else ("surveys", "variances")
    named = _named(folder)
    return [
        f for prefix, role, f in named if not prefix and role not in kept and f.name not in names
    ]
