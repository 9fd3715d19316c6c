"""The releases of GMACS 2.20, which no input file names, and how a file's layout narrows them down.

A release is its last number, and 2.20.32b is 32.5.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from a4a_py.errors import DataError, OptionError
from a4a_py.io.gmacs.tokens import Tokens

T = TypeVar("T")
R = TypeVar("R")
OLDEST, NEWEST = 17, 37
UNNORMALISED_SPLICES = 20
FITTED_INCREMENTS = 22
WALKS_IN_SEVERAL_BLOCKS = 26
NUMBERED_INDICES = 27
SWAPPED_TYPES = 29  # Also the 18th general control, and 999 after coded index rows.
BOTH_SEXES_IN_RESIDUAL = 30  # Until the next.
TREATMENTS = 32  # Also leading parameters in rows of 14.
SHARED_GROWTH = 32.5
EFFORT_OPTION = 37


class Releases(NamedTuple):
    """The releases from `first` to `last`."""

    first: float = OLDEST
    last: float = NEWEST

    def __and__(self, other: Releases) -> Releases:
        return Releases(max(self.first, other.first), min(self.last, other.last))

    def __bool__(self) -> bool:
        return self.first <= self.last

    def __str__(self) -> str:
        names = (f"2.20.{int(end)}" + "b" * bool(end % 1) for end in self)
        return " to ".join(dict.fromkeys(names))

    def straddle(self, change: float) -> bool:
        """Whether some come before a change and some after."""
        return self.first < change <= self.last


# Each file's layouts, the likeliest first.
DATA_LAYOUTS = (Releases(29, 36), Releases(17, 26), Releases(27, 28), Releases(35, 37))
CONTROL_LAYOUTS = (Releases(32, 32), Releases(32.5, 37), Releases(29, 31), Releases(17, 28))


def named(version: object) -> Releases:
    """The release that `version=` names."""
    found = re.fullmatch(r"v?2\.20\.(\d\d)([a-z]?)", version) if isinstance(version, str) else None
    if found is None or not OLDEST <= int(found[1]) <= NEWEST:
        raise OptionError(
            f'version= takes a release such as "2.20.22", from {Releases()}; got {version!r}.'
        )
    release = SHARED_GROWTH if found[1] + found[2] == "32b" else int(found[1])
    return Releases(release, release)


def in_any_layout(file: Tokens, layouts: Sequence[T], read: Callable[[Tokens, T], R]) -> R:
    """The file in the first layout that reads it all, or the error of the one that got furthest."""
    failures: list[tuple[int, int, DataError]] = []
    for layout in layouts:
        attempt = file.rewound()
        try:
            return read(attempt, layout)
        except DataError as error:
            failures.append((attempt.remaining, len(failures), error))
    raise min(failures)[2]
