"""A fit in one file: a zip archive of JSON and raw arrays, with no pickle and no code."""

import io
import json
import os
import zipfile
from typing import Any

from a4a_py.atomic import write_atomic
from a4a_py.errors import DataError, OptionError
from a4a_py.fitting.record import from_record, to_record
from a4a_py.fitting.result import Fit
from a4a_py.io.encoding import Decoder, Encoder
from a4a_py.io.text import PathLike, read_bytes
from a4a_py.limits import MAX_FILE_BYTES
from a4a_py.version import __version__

FORMAT = "a4a_py fit"
FORMAT_VERSION = 1
# The covariance of the most parameters that a model may have takes 200 MB.
MAX_SAVED_BYTES = 5 * MAX_FILE_BYTES
_PARTS = {"format.json": 10_000, "fit.json": MAX_FILE_BYTES // 2, "arrays.bin": MAX_SAVED_BYTES}


def save(fit: Fit, path: PathLike) -> None:
    """Write a fit to `path`. An older file there stays whole until the new one is complete."""
    encoder = Encoder()
    record = {name: encoder.encode(value) for name, value in to_record(fit).items()}
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
    contents = (
        json.dumps(header).encode(),
        json.dumps(record, allow_nan=False, separators=(",", ":")).encode(),
        bytes(encoder.block),
    )
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for (name, limit), content in zip(_PARTS.items(), contents, strict=True):
            if len(content) > limit:
                raise OptionError(
                    f"This fit is too large to save: {name} is over {limit >> 20} MB."
                )
            # A bare ZipInfo has a fixed date, so one fit always gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 3)
    write_atomic(path, packed.getvalue())


def load(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` wrote, in this version of the library or an earlier one.

    Nothing in the file is run as code.

    Parameters
    ----------
    path
        The saved file.

    Returns
    -------
    Fit
        With its data, options and results. It can be refitted, forecast and reported.

    Examples
    --------
    >>> import tempfile
    >>> import a4a_py as a4a
    >>> data = a4a.datasets.simulated_stock(years=15)
    >>> result = a4a.fit(data.stock, data.indices, fmodel="~factor(age) + factor(year)")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(f"{folder}/fit.a4a")
    ...     a4a.load(f"{folder}/fit.a4a").ssb.equals(result.ssb)
    True
    """
    data = read_bytes(path, limit=2 * MAX_SAVED_BYTES)
    foreign = DataError(f"{path} is not a saved fit. Make one with Fit.save() or `a4a fit`.")
    if not data.startswith(b"PK"):
        raise foreign if data else DataError(f"{path} is empty, and is not a saved fit.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            header = json.loads(_part(archive, "format.json")) if _has_parts(archive) else {}
            ours, version = header.get("format") == FORMAT, header.get("format_version", "")
            if ours and version <= FORMAT_VERSION:
                return _fit(json.loads(_part(archive, "fit.json")), _part(archive, "arrays.bin"))
    except Exception as error:  # of zipfile, zlib, json, NumPy, pandas or the data's own checks
        raise DataError(
            f"{path} is damaged or cut short, and cannot be loaded ({type(error).__name__}: "
            f"{str(error)[:200]}). Restore it from a copy, or fit and save again."
        ) from error
    if not ours:
        raise foreign
    raise DataError(
        f"{path} is in the newer format {version}, from a4a_py {header.get('written_by')}. This "
        f"is a4a_py {__version__}, which reads formats up to {FORMAT_VERSION}. Upgrade to open it."
    )


def is_saved_fit(path: PathLike) -> bool:
    """Whether `path` is a file that is named .a4a, or has the parts of a saved fit."""
    file = os.path.expanduser(path)
    if not os.path.isfile(file):
        return False
    if file.lower().endswith(".a4a"):
        return True
    try:
        with zipfile.ZipFile(file) as archive:
            return _has_parts(archive)
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def _has_parts(archive: zipfile.ZipFile) -> bool:
    return any(name in _PARTS for name in archive.namelist())


def _part(archive: zipfile.ZipFile, name: str) -> bytes:
    """One part, checked against its checksum. No more is unpacked than its stated size."""
    entry = archive.getinfo(name)
    if entry.file_size > _PARTS[name]:
        raise ValueError(f"{name} unpacks to more than the limit, {_PARTS[name]:,} bytes")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is packed in an unknown way")
    with archive.open(entry) as part:
        return part.read(entry.file_size + 1)


def _fit(record: dict[str, Any], block: bytes) -> Fit:
    decoder = Decoder(block)
    fit = from_record({name: decoder.decode(tree) for name, tree in record.items()})
    fit.summary()  # which reads every part of the record, so that a fault shows here
    return fit
