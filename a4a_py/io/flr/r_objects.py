"""The objects in an R data file, as plain values with attributes. No R code is ever run."""

import bz2
import gzip
import io
import lzma
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from a4a_py.arrays import Array
from a4a_py.errors import A4AError, DataError
from a4a_py.io.text import read_bytes
from a4a_py.limits import MAX_FILE_BYTES

R_SUFFIXES = (".rdata", ".rda", ".rds")
MAX_UNPACKED_BYTES = 5 * MAX_FILE_BYTES
_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_HEADS = (b"RDX", b"RDA", b"RDB", b"X\n", b"A\n", b"A\r\n", b"B\n")


class RValue:
    """One R object. Its parts are converted when they are asked for."""

    def __init__(self, parsed: Any) -> None:
        self._parsed = parsed.referenced_object or parsed
        self._type = self._parsed.info.type.name

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        """Attributes by name, which is where an S4 object keeps its slots."""
        attributes = self._parsed.attributes
        return dict(RValue(attributes).pairs()) if attributes else {}

    def pairs(self) -> Iterator[tuple[str, "RValue"]]:
        """Names and values of a pairlist."""
        node = self
        while node._type == "LIST":
            value, rest = node._parsed.value
            if node._parsed.tag:
                yield _text(RValue(node._parsed.tag)._parsed.value.value), RValue(value)
            node = RValue(rest)

    def items(self) -> list["RValue"]:
        """The elements of a list."""
        return [RValue(item) for item in self._parsed.value] if self._type == "VEC" else []

    def texts(self) -> list[str]:
        """The elements of a character vector, with "" for NA."""
        if self._type != "STR":
            return []
        return [_text(item.value) for item in self._parsed.value]

    def numbers(self) -> Array:
        """The elements of a numeric or logical vector, with NaN for NA."""
        if self._type not in ("REAL", "INT", "LGL"):
            return np.empty(0)
        values = np.ma.filled(self._parsed.value.astype(np.float64), np.nan)
        return np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN that raises flags

    def text_attribute(self, name: str) -> list[str]:
        """A character attribute such as "names" or "class", which is empty if it is absent."""
        return self.attributes[name].texts() if name in self.attributes else []

    @property
    def r_class(self) -> str:
        """The object's class, or R's name for its type if it has none."""
        return next(iter(self.text_attribute("class")), self._type.lower())


def _text(data: bytes | None) -> str:
    try:
        text = (data or b"").decode()
    except UnicodeDecodeError:
        text = (data or b"").decode("cp1252", "replace")
    return unicodedata.normalize("NFC", text)


def is_r_file(path: Path) -> bool:
    """Whether a file is named, or starts, like one of R's."""
    return path.suffix.lower() in R_SUFFIXES or read_bytes(path).startswith(
        (*_PACKINGS, b"RDX2\n", b"RDX3\n")
    )


def read_objects(path: Path) -> dict[str, RValue]:
    """The objects in an .RData or .rda file by name. That of an .rds file takes the file's name."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    def bounded(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def checked(state: Any) -> Any:  # R stores 1:1e9 in a few bytes
            if state.value[0] > 1_000_000:
                state.value[0] = 0
            return expand(state)

        return checked

    expanders = {
        name: bounded(expand) if name.startswith(b"compact_") else expand
        for name, expand in DEFAULT_ALTREP_MAP.items()
    }
    try:
        data = _unpacked(read_bytes(path), path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of file extensions, which are not relied on
            root = RValue(parse_data(data, altrep_constructor_dict=expanders).object)
        return dict(root.pairs()) if data.startswith(b"RD") else {path.stem: root}
    except A4AError:
        raise
    except Exception as error:  # the parser lets through whatever it meets
        raise DataError(
            f"{path} is damaged or cut short, or holds objects that cannot be read without R "
            f"({type(error).__name__}: {str(error)[:100]}). If R can load it, save the stock "
            "and the indices on their own, with saveRDS()."
        ) from error


def _unpacked(data: bytes, path: Path) -> bytes:
    unpack = next((f for magic, f in _PACKINGS.items() if data.startswith(magic)), None)
    stream = unpack(io.BytesIO(data)) if unpack else io.BytesIO(data)
    chunks = [stream.read(2**20)]
    if not chunks[0].startswith(_HEADS):
        raise DataError(f"{path} is not a file that R's save() or saveRDS() wrote.")
    while chunks[-1]:
        if len(chunks) * 2**20 > MAX_UNPACKED_BYTES:
            raise DataError(
                f"{path} unpacks to more than the limit, {MAX_UNPACKED_BYTES >> 20} MB."
            )
        chunks.append(stream.read(2**20))
    return b"".join(chunks)
