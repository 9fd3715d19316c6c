"""The errors and the warning that the library raises on a user's mistake."""

from collections.abc import Iterable
from difflib import get_close_matches


class A4AError(Exception):
    """Root of every error that the library raises on purpose.

    >>> import a4a_py as a4a
    >>> try:
    ...     a4a.read_stock("no/such/folder")
    ... except a4a.A4AError as error:
    ...     print(type(error).__name__)
    DataError
    """


class DataError(A4AError, ValueError):
    """A file or table that cannot be used. The message names the file, row or cell.

    >>> issubclass(DataError, A4AError)
    True
    """


class FormulaError(A4AError, ValueError):
    """A formula that cannot be used. The message points at the token.

    >>> issubclass(FormulaError, A4AError)
    True
    """


class OptionError(A4AError, ValueError):
    """An argument that cannot be used, or a request that this fit cannot answer.

    >>> issubclass(OptionError, A4AError)
    True
    """


class A4AWarning(UserWarning):
    """Something done to the data or the result that the user should know of.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", A4AWarning)
    """


def nearest(name: str, valid: Iterable[str], count: int = 3) -> str:
    """The valid names most like `name`, quoted and joined for a message."""
    return ", ".join(repr(match) for match in get_close_matches(name, list(valid), count, 0.0))
