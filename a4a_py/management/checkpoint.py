"""A folder with each block of replicates that has ended, so that a run can go on after a stop."""

from __future__ import annotations

import dataclasses
import hashlib
import io
import json
import os
import types
import zipfile
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from a4a_py.atomic import write_atomic
from a4a_py.errors import OptionError
from a4a_py.management.loop import Record

MANIFEST = "mse.json"
FORMAT = 1


def plain(value: object, depth: int = 0) -> object:
    """Settings as data that are the same in every process. A function is its code and values."""
    if depth > 12:
        return None
    inner = partial(plain, depth=depth + 1)
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    if isinstance(value, np.ndarray):
        rounded = np.char.mod("%.6g", value) if value.dtype.kind == "f" else value
        return hashlib.sha256(repr(rounded.tolist()).encode()).hexdigest()
    if isinstance(value, Mapping):
        return [[str(name), inner(each)] for name, each in value.items()]
    if isinstance(value, Set):
        return sorted(map(repr, value))
    if isinstance(value, tuple | list):
        return [inner(each) for each in value]
    if isinstance(value, types.CodeType):
        return [value.co_code.hex(), inner(value.co_consts), value.co_names]
    if isinstance(value, types.FunctionType):
        names = value.__code__.co_names
        used = {name: value.__globals__[name] for name in names if name in value.__globals__}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return plain(
            [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used], depth + 2
        )
    if isinstance(value, partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, types.ModuleType | type):
        return value.__name__
    if dataclasses.is_dataclass(value):
        return inner(
            {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        )
    if callable(value) and hasattr(value, "__dict__"):
        return [type(value).__name__, inner(vars(value))]
    return repr(value)


class Checkpoint:
    """The blocks are NumPy archives, which hold no code."""

    def __init__(self, folder: object) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise OptionError(f"checkpoint= takes the path of a folder, and got {folder!r}.")
        self.folder = Path(folder).expanduser()
        self.saved: dict[str, object] | None = None
        if (path := self.folder / MANIFEST).exists():
            try:
                self.saved = dict(json.loads(path.read_text("utf-8")))
            except (ValueError, TypeError) as error:
                raise OptionError(f"{path} is not a checkpoint's record: {error}.") from None

    @property
    def seed(self) -> int | None:
        seed = (self.saved or {}).get("seed")
        return seed if isinstance(seed, int) else None

    def open(self, seed: int, settings: Mapping[str, object]) -> None:
        """Begin a run, or check that the one which was begun is this one."""
        digests = {
            name: hashlib.sha256(json.dumps(plain(value)).encode()).hexdigest()[:16]
            for name, value in settings.items()
        }
        record: dict[str, object] = {"format": FORMAT, **digests, "seed": seed}
        self.mark = hashlib.sha256(json.dumps(record).encode()).hexdigest()[:8]
        saved = self.saved or {}
        changed = [name for name in record | saved if record.get(name) != saved.get(name)]
        if changed and saved and any(self.folder.glob("replicates_*.npz")):
            raise OptionError(
                f"{self.folder} holds a run that differs in its {', '.join(changed)}. Give another "
                "folder, or remove that one."
            )
        if changed:
            write_atomic(self.folder / MANIFEST, json.dumps(record, indent=1) + "\n")

    def remove(self) -> None:
        """Delete the run's own files, and the folder if that empties it."""
        for path in (*self.folder.glob("replicates_*-*_*.npz"), self.folder / MANIFEST):
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()

    def _path(self, block: range) -> Path:
        return self.folder / f"replicates_{block.start}-{block.stop - 1}_{self.mark}.npz"

    def read(self, block: range) -> list[Record] | None:
        """A block's records, or None if it has not been saved whole."""
        records: dict[int, Record] = {}
        try:
            with self._path(block).open("rb") as file, np.load(file, allow_pickle=False) as archive:
                for key in archive:
                    place, _, name = key.partition(".")
                    records.setdefault(int(place), {})[name] = archive[key]
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None
        return list(records.values())

    def write(self, block: range, records: Sequence[Record]) -> None:
        content = io.BytesIO()
        arrays = {f"{at}.{k}": v for at, record in enumerate(records) for k, v in record.items()}
        np.savez(content, **arrays)  # type: ignore[arg-type]
        write_atomic(self._path(block), content.getvalue())
