"""Errors that point at a place in a formula's text."""

from __future__ import annotations

from typing import NamedTuple

from a4a_py.errors import FormulaError

_WIDTH = 100  # characters of the formula shown in a message


class TermError(Exception):
    """A mistake found by code that does not know where in the text it is working."""

    def __init__(self, message: str, remedy: str = "", argument: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.remedy = remedy
        self.argument = argument  # the name of the argument at fault, if one is


class Source(NamedTuple):
    """A formula's text, and the label that starts every message about it."""

    text: str
    label: str

    def error(self, message: str, span: tuple[int, int], remedy: str = "") -> FormulaError:
        """An error that shows the line holding `span`, with carets under it."""
        start, end = span
        first = self.text.rfind("\n", 0, start) + 1
        last = self.text.find("\n", start)
        last = len(self.text) if last < 0 else last
        if last - first > _WIDTH:
            first = max(first, start - _WIDTH // 3)
            last = min(last, first + _WIDTH)
        line = "".join(c if c.isprintable() else " " for c in self.text[first:last]).rstrip()
        carets = " " * (start - first) + "^" * max(1, min(end, last) - start)
        head = f"{self.label}: {message}" if self.label else message
        error = FormulaError(f"{head}\n    {line}\n    {carets}\n{remedy}".rstrip())
        vars(error)["formula"] = self.text
        return error


def formula_at_fault(error: FormulaError) -> str | None:
    """The text that an error points into, if it points into one."""
    return vars(error).get("formula")
