"""Write a file whole or not at all."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from a4a_py.errors import OptionError


def write_atomic(path: str | os.PathLike[str], content: bytes | str) -> Path:
    """Write `content` (text as UTF-8) to `path`, making its folder if need be.

    The bytes go to a temporary file that then takes the place of `path`, so an interrupted
    write leaves an older file as it was.
    """
    data = content.encode(errors="replace") if isinstance(content, str) else content
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"Expected the path of a file to write; got a {type(path).__name__}.")
    try:
        target = Path(os.path.realpath(os.path.expanduser(path)))
        if target.exists() and not target.is_file():
            what = "a folder" if target.is_dir() else "not a regular file"
            raise OSError(f"it is {what}")
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
        try:
            with open(temporary, "xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise OptionError(f"Cannot write {path}: {reason}.") from error
    return Path(path)
