"""The objects in an R data file, as plain values with attributes. No R code is ever run."""

import bz2
import gzip
import io
import lzma
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from a4a_py.arrays import Array
from a4a_py.errors import A4AError, DataError
from a4a_py.io.flr.serialized import Node, Type, parse
from a4a_py.io.text import read_bytes
from a4a_py.limits import MAX_FILE_BYTES

R_SUFFIXES = (".rdata", ".rda", ".rds")
MAX_UNPACKED_BYTES = 5 * MAX_FILE_BYTES
MAX_SEQUENCE = 1_000_000  # R stores 1:1e9 in a few bytes
_PACKINGS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)
_HEADS = (b"RDX", b"RDA", b"RDB", b"X\n", b"A\n", b"A\r\n", b"B\n")


class RValue:
    """One R object. Its parts are converted when they are asked for."""

    def __init__(self, node: Node) -> None:
        self._node = node

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        """Attributes by name, which is where an S4 object keeps its slots."""
        attributes = self._node.attributes
        return dict(RValue(attributes).pairs()) if attributes else {}

    def pairs(self) -> Iterator[tuple[str, "RValue"]]:
        """Names and values of a pairlist."""
        node = self._node
        while node.type == Type.PAIRLIST:
            if node.tag:
                yield _text(node.tag.text), RValue(node.items[0])
            node = node.items[1]

    def items(self) -> list["RValue"]:
        """The elements of a list."""
        return [RValue(item) for item in self._node.items] if self._node.type == Type.LIST else []

    def texts(self) -> list[str]:
        """The elements of a character vector, with "" for NA."""
        node = self._node
        if node.unprinted:
            return ["" if np.isnan(x) else f"{x:.15g}" for x in RValue(node.unprinted).numbers()]
        return [_text(item.text) for item in node.items] if node.type == Type.CHARACTER else []

    def numbers(self) -> Array:
        """The elements of a numeric or logical vector, with NaN for NA."""
        node = self._node
        if node.sequence is not None and not node.sequence[MAX_SEQUENCE:]:
            return np.array(node.sequence, np.float64)
        return np.empty(0) if node.numbers is None else node.numbers

    def text_attribute(self, name: str) -> list[str]:
        """A character attribute such as "names" or "class", which is empty if it is absent."""
        return self.attributes[name].texts() if name in self.attributes else []

    @property
    def r_class(self) -> str:
        """The object's class, or R's name for its type if it has none."""
        return next(iter(self.text_attribute("class")), self._node.type.name.lower())


def _text(data: bytes) -> str:
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return unicodedata.normalize("NFC", text)


def is_r_file(path: Path) -> bool:
    """Whether a file is named, or starts, like one of R's."""
    return path.suffix.lower() in R_SUFFIXES or read_bytes(path).startswith(
        (*_PACKINGS, b"RDX2\n", b"RDX3\n")
    )


def read_objects(path: Path) -> dict[str, RValue]:
    """The objects in an .RData or .rda file by name. That of an .rds file takes the file's name."""
    try:
        data = _unpacked(read_bytes(path), path)
        root = RValue(parse(data))
    except A4AError:
        raise
    except (ValueError, LookupError, OverflowError, *_UNPACKING_ERRORS) as error:
        raise DataError(
            f"{path} is damaged or cut short ({str(error)[:100]}). If R can load it, save the "
            "stock and the indices on their own, with saveRDS()."
        ) from error
    return dict(root.pairs()) if data.startswith(b"RD") else {path.stem: root}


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
