"""Size limits, set well above real use. Input past one is refused before it is allocated."""

import ctypes
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from a4a_py.errors import OptionError

MAX_AGES = 200
MAX_SIZES = 200
MAX_YEARS = 500
MAX_FLEETS = 100
MAX_PARAMETERS = 5_000
MAX_DESIGN_CELLS = 50_000_000  # rows times columns of one design matrix
MAX_FORMULA_LENGTH = 10_000  # characters
MAX_FORMULA_NESTING = 40
MAX_FILE_BYTES = 100 * 2**20
MAX_TABLE_CELLS = 10_000_000

MEMORY_SHARE = 0.5  # for one request: the rest is for the system, and for what the estimate misses
ASSUMED_MEMORY = 8 * 2**30  # a small laptop's, where the system does not say
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise an OptionError if `what` needs more than half of the memory that Python may use.

    `what` is the subject of the message, and `remedy` its last sentence.

    >>> require_memory(1e6, "A forecast of 10 draws", "Ask for fewer draws.")
    """
    allowed = MEMORY_SHARE * memory_size()
    if n_bytes > allowed:
        raise OptionError(
            f"{what} would need about {n_bytes / 2**30:,.1f} GB of memory, and the limit on this "
            f"computer is {allowed / 2**30:,.1f} GB. {remedy}"
        )


def memory_size() -> int:
    """The computer's memory in bytes, or the limit on this process or its container if less."""
    sizes = []
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes)):
            sizes.append(1024 * kilobytes.value)
    else:
        import resource

        sizes.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with suppress(OSError, ValueError):
            sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        for path in _CONTAINER_LIMITS:
            with suppress(OSError):
                sizes += map(int, re.findall("[0-9]+", Path(path).read_text()))
    return min((size for size in sizes if 0 < size < 2**62), default=ASSUMED_MEMORY)
