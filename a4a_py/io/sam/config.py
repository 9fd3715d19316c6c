"""SAM's model.cfg: where it is, its keys with their lines, and what in it is refused."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from a4a_py.arrays import IntArray
from a4a_py.errors import DataError
from a4a_py.io.text import find_file, list_files, quote, read_text

MAX_VALUES = 200_000
_TRANSLATED = """minAge maxAge maxAgePlusGroup keyLogFsta corFlag keyLogFpar keyQpow keyVarF
    keyVarLogN keyVarObs obsCorStruct keyCorObs stockRecruitmentModelCode noScaledYears
    keyScaledYears keyParScaledYA fbarRange keyBiomassTreat obsLikelihoodFlag fixVarToWeight
    constRecBreaks predVarObsLink keyXtraSd"""
# These act only with a setting that is refused.
_IDLE = """hockeyStickCurve keyStockWeightMean keyStockWeightObsVar keyCatchWeightMean
    keyCatchWeightObsVar keyMatureMean keyMortalityMean keyMortalityObsVar"""
_ZERO_ONLY = {
    **dict.fromkeys(("fracMixF", "fracMixN", "fracMixObs"), "heavy-tailed mixtures are"),
    **dict.fromkeys(
        ("stockWeightModel", "catchWeightModel", "matureModel", "mortalityModel"),
        "process models of weights, maturity and M are",
    ),
    "logNMeanAssumption": "a survival that is the mean or the mode, and not the median, is",
    "initState": "first-year states with parameters of their own are",
}


def subfolder(folder: Path, name: str) -> Path | None:
    """The folder of this name in `folder`, in any letter case."""
    spellings = (folder / each for each in (name, name.title(), name.upper()))
    return next((path for path in spellings if path.is_dir()), None)


def find_config(path: Path, *, any_name: bool = False) -> Path | None:
    """The model.cfg that belongs with a folder. With `any_name`, a lone .cfg file will do."""
    if not path.is_dir():
        return path if path.suffix.lower() == ".cfg" else None
    beside = subfolder(path.resolve().parent, "conf") if path.name.lower() == "data" else None
    folders = [folder for folder in (path, subfolder(path, "conf"), beside) if folder]
    found = [file for folder in folders if (file := find_file(folder, "model.cfg"))]
    if not found and any_name:
        found = [f for folder in folders for f in list_files(folder) if f.suffix.lower() == ".cfg"]
    if any_name and len(found) > 1:
        raise DataError(f"{path} has both {found[0]} and {found[1]}. Name the one to read.")
    return next(iter(found), None)


@dataclass
class _Entry:
    line: int
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


class Config:
    """The keys of a configuration file. Old files lack the later ones."""

    def __init__(self, path: Path) -> None:
        self.path, self._entries = path, dict[str, _Entry]()
        entry, count = None, 0
        for number, line in enumerate(read_text(path).split("\n"), 1):
            words = re.findall(r"[^\s,;\"'“”]+", line.partition("#")[0].partition("|")[0])
            if (count := count + len(words)) > MAX_VALUES:
                raise DataError(f"{path} has more than the limit of {MAX_VALUES:,} values.")
            if words and words[0].startswith("$"):
                key = words[0][1:]
                if key in self._entries:
                    raise self.error(key, f"it is given again on line {number}.")
                if len(words) > 1:
                    raise DataError(f"{path}, line {number}: ${key}'s values go on the next line.")
                entry = self._entries[key] = _Entry(number)
            elif words and entry is not None:
                entry.rows.append((number, words))
        if not self._entries:
            raise DataError(
                f"{path} has no keys such as $minAge. It is not from SAM's R package: write it "
                "with saveConf()."
            )

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def where(self, key: str, row: int | None = None) -> str:
        """The file, line and key. `row` counts the key's lines of values from 0."""
        if key not in self:
            return f"{self.path}, ${key} (absent, so SAM's default)"
        entry = self._entries[key]
        line = entry.line if row is None or row >= len(entry.rows) else entry.rows[row][0]
        return f"{self.path}, line {line}, ${key}"

    def error(self, key: str, problem: str, row: int | None = 0) -> DataError:
        """An error about a key's values, to be raised."""
        return DataError(f"{self.where(key, row)}: {problem}")

    def words(self, key: str) -> list[str]:
        """All of a key's values as text. None if it is absent."""
        rows = self._entries[key].rows if key in self else []
        return [word for _, words in rows for word in words]

    def _rows(self, key: str) -> list[list[float]]:
        def number(word: str, row: int) -> float:
            word = {"NA": "nan", "TRUE": "1", "FALSE": "0"}.get(word, word).replace("\u2212", "-")
            try:
                if not abs(value := float(word)) > 1e9:
                    return value
            except ValueError:
                pass
            raise self.error(key, f"{quote(word)} is not a number that it can take.", row)

        rows = self._entries[key].rows if key in self else []
        return [[number(word, i) for word in words] for i, (_, words) in enumerate(rows)]

    def numbers(self, key: str) -> list[float]:
        """All of a key's values, with NaN for NA."""
        return [value for row in self._rows(key) for value in row]

    def _whole(self, key: str) -> list[list[int]]:
        """Rows of whole numbers, with -1 for NA."""
        rows = [[-1.0 if math.isnan(x) else x for x in row] for row in self._rows(key)]
        for i, row in enumerate(rows):
            for value in (value for value in row if not value.is_integer()):
                raise self.error(key, f"{value:g} is not a whole number.", i)
        return [[max(int(value), -1) for value in row] for row in rows]

    def vector(self, key: str, size: int | None, default: object = None) -> IntArray:
        """`size` whole numbers. With a `default` the key may be absent, or have one for all."""
        if key not in self and default is None:
            raise DataError(f"{self.path} has no ${key}. Is it cut short?")
        values = np.array([x for row in self._whole(key) for x in row] if key in self else default)
        if size is not None and default is not None and values.size == 1:
            return np.full(size, values.item(), np.int64)
        if size is not None and values.size != size:
            raise self.error(key, f"it has {values.size} values, and needs {size}.")
        return values.astype(np.int64)

    def height(self, key: str) -> int:
        """How many rows a matrix has."""
        return len(self._entries[key].rows) if key in self else 0

    def matrix(self, key: str, shape: tuple[int, int], default: object = -1) -> IntArray:
        """A matrix of keys, in which -1 stands for NA too."""
        if key not in self:
            return np.broadcast_to(np.array(default, np.int64), shape).copy()
        rows = self._whole(key)
        for i, row in enumerate(rows):
            if len(row) != shape[1]:
                raise self.error(key, f"the row has {len(row)} values, and needs {shape[1]}.", i)
        if len(rows) != shape[0] and shape[1]:
            raise self.error(key, f"it has {len(rows)} rows, and needs {shape[0]}.", None)
        return np.array(rows, np.int64).reshape(shape)

    def refuse_unsupported(self) -> None:
        """Raise a DataError for a setting that a fit here would not follow."""
        for key, what in _ZERO_ONLY.items():
            if any(value != 0 for value in self.numbers(key)):
                raise self.error(key, f"{what} not supported. Only 0 is.")
        if self.words("keyVarLogP"):
            raise self.error("keyVarLogP", "surveys of a stock's components are not supported.")
        if "NA" in self.words("obsCorStruct"):
            raise self.error("obsCorStruct", "NA marks a sum of fleets, which is not supported.")
        for word in set(self.words("obsLikelihoodFlag")) - {"LN"}:
            raise self.error("obsLikelihoodFlag", f"{quote(word)} is not supported. Only LN is.")
        for key in self._entries:
            if key not in {*_TRANSLATED.split(), *_IDLE.split(), *_ZERO_ONLY}:
                unused = {"NA", "-1"} if key.startswith("key") else {"NA", "0", "FALSE"}
                if set(self.words(key)) - unused:
                    raise self.error(key, "this key is not known, and it is in use.", None)
