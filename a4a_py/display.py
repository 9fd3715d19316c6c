"""Text and tables that read well in 80 columns and in a notebook, and are still str and DataFrame.

Only what is shown is rounded. Values, `to_csv` and `to_string` are pandas' own.
"""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

WIDTH = 80
_PROSE = ("note", "message", "warnings", "accepted")  # Columns of sentences, shown under the table.
_LONGEST_CELL = 50
_MOST_NOTES = 12
_LEFT, _RIGHT = ' style="text-align: left"', ' style="text-align: right; white-space: nowrap"'


def number(value: float) -> str:
    """A number to four figures or to the unit, with thousands set apart."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def paragraph(text: str, head: str = "", indent: int | None = None) -> str:
    """Text folded to the width. Later lines line up after `head`, or have this `indent`."""
    later = " " * (len(head) if indent is None else indent)
    return textwrap.fill(head + text, WIDTH, subsequent_indent=later, break_on_hyphens=False)


class Text(str):
    """A string that shows as it prints."""

    _html = ""

    def __repr__(self) -> str:
        return str(self)

    def __contains__(self, phrase: object) -> bool:
        """A phrase is found wherever its line was folded."""
        text = str(self)
        return phrase in text or phrase in re.sub(r"\n *", " ", text)  # type: ignore[operator]

    def _repr_html_(self) -> str:
        return self._html or _block(f'<pre style="font-family: monospace">{escape(self)}</pre>')


def shown(title: str, table: pd.DataFrame | pd.Series, notes: Iterable[str] = ()) -> Text:
    """A title, a table, and some sentences under it."""
    view = _View.of(title, table, notes)
    text = Text(view.text())
    text._html = view.html()
    return text


class _AnyFrame(type):
    """pandas' `assert_frame_equal(a, b)` wants `a` to be of `b`'s class, so any frame is."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, pd.DataFrame)


class Table(pd.DataFrame, metaclass=_AnyFrame):
    """A DataFrame that shows its title, and the "basis" and "warnings" of its `attrs`."""

    _metadata: ClassVar[list[str]] = ["_title"]
    _title = ""

    @property
    def _constructor(self) -> type[Table]:
        return Table

    def _view(self) -> _View:
        basis = str(self.attrs.get("basis", ""))
        warned = [f"Warning: {w}" for w in self.attrs.get("warnings", ()) if w not in basis]
        return _View.of(self._title, self, [basis, *warned])

    def _is_unusual(self) -> bool:
        """Whether the user has reshaped it, or has told pandas how to show numbers."""
        own_format = pd.get_option("display.float_format") is not None
        return self.empty or self.columns.nlevels > 1 or self.shape[1] > 100 or own_format

    def __repr__(self) -> str:
        return repr(pd.DataFrame(self)) if self._is_unusual() else Text(self._view().text())

    def _repr_html_(self) -> str | None:
        return pd.DataFrame(self)._repr_html_() if self._is_unusual() else self._view().html()


def titled(frame: pd.DataFrame, title: str) -> pd.DataFrame:
    """The frame as a `Table`, with the same data."""
    table = Table(frame)
    table._title, table.attrs = title, frame.attrs
    return table


class _Column(NamedTuple):
    name: str
    cells: list[str]
    is_number: bool

    def lines(self, *, split: bool) -> list[str]:
        """Two lines of heading and then the cells, all of one width."""
        cut = max(self.name.rfind("_"), self.name.rfind(":")) + 1
        cut *= split and len(self.name) > max(map(len, self.cells), default=0)
        lines = [self.name[:cut], self.name[cut:], *self.cells]
        lines = [s if len(s) <= _LONGEST_CELL else f"{s[: _LONGEST_CELL - 3]}..." for s in lines]
        width = max(map(len, lines))
        return [line.rjust(width) if self.is_number else line.ljust(width) for line in lines]


class _View(NamedTuple):
    """A table as words: the columns of its index, its other columns, and the notes under it."""

    title: str
    labels: list[_Column]
    columns: list[_Column]
    notes: list[str]

    @classmethod
    def of(cls, title: str, table: pd.DataFrame | pd.Series, notes: Iterable[str]) -> _View:
        if isinstance(table, pd.Series):
            table = table.to_frame(table.name or "")
        notes, count = [note for note in notes if note], len(table)
        most = pd.get_option("display.max_rows") or count
        half = max(min(pd.get_option("display.min_rows") or most, most) // 2, 1)
        rows = table if count <= most else table.iloc[np.r_[:half, count - half : count]]
        index, columns, remarks = rows.index, [], []
        labels = [
            _column(name or "", index.get_level_values(k))._replace(is_number=False)
            for k, name in enumerate(index.names)
        ]
        names = [" ".join(cells) for cells in zip(*(each.cells for each in labels), strict=True)]
        is_prose = [name in _PROSE and values.dtype.kind == "O" for name, values in rows.items()]
        for prose, (name, values) in zip(is_prose, rows.items(), strict=True):
            if prose and not all(is_prose):
                remarks += _remarks(names, values, notes)
            else:
                columns.append(_column(name, values))
        if count > most:
            for column in (*labels, *columns):
                column.cells.insert(half, "...")
            remarks.append(f"[{count:,} rows x {table.shape[1]} columns]")
        return cls(title, labels, columns, [*remarks, *notes])

    def text(self) -> str:
        parts = [paragraph(self.title)] * bool(self.title)
        parts.append("\n\n".join(self._blocks()))
        return "\n".join([*parts, *(paragraph(note, indent=2) for note in self.notes)])

    def _blocks(self) -> Iterator[str]:
        """The table whole if it can be made to fit, and else a few columns at a time."""
        for split, gap in ((False, 2), (True, 2), (True, 1), (False, 2)):
            labels, columns = (
                [column.lines(split=split) for column in part]
                for part in (self.labels, self.columns)
            )
            if _width([*labels, *columns], gap) <= WIDTH:
                break
        if columns and _width([*labels, max(columns, key=lambda c: len(c[0]))], gap) > WIDTH:
            labels, columns = labels[:1], [*labels[1:], *columns]
        block: list[list[str]] = []
        for column in columns:
            if block and _width([*labels, *block, column], gap) > WIDTH:
                yield _joined([*labels, *block], gap)
                block = []
            block.append(column)
        yield _joined([*labels, *block], gap)

    def html(self) -> str:
        columns = [*self.labels, *self.columns]
        looks = [_RIGHT if column.is_number else _LEFT for column in columns]
        tags = ["th"] * len(self.labels) + ["td"] * len(self.columns)

        def row(cells: Iterable[str], tags: Sequence[str]) -> str:
            each = zip(tags, looks, cells, strict=True)
            return f"<tr>{''.join(f'<{t}{look}>{escape(c)}</{t}>' for t, look, c in each)}</tr>"

        head = row((column.name for column in columns), ["th"] * len(columns))
        body = "\n".join(
            row(cells, tags) for cells in zip(*(c.cells for c in columns), strict=True)
        )
        return _block(
            f"<p><strong>{escape(self.title)}</strong></p>" * bool(self.title)
            + f'<table class="dataframe" style="table-layout: auto; margin-left: 0"><thead>{head}'
            + f"</thead><tbody>{body}</tbody></table>"
            + "".join(f'<p style="margin: 0.3em 0">{escape(note)}</p>' for note in self.notes)
        )


def _block(html: str) -> str:
    """The two classes keep MathJax from reading a "$" in a name or formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def _width(columns: Sequence[list[str]], gap: int) -> int:
    return sum(len(column[0]) + gap for column in columns) - gap


def _joined(columns: Sequence[list[str]], gap: int) -> str:
    lines = ((" " * gap).join(cells).rstrip() for cells in zip(*columns, strict=True))
    return "\n".join(filter(None, lines))


def _remarks(names: Sequence[str], texts: pd.Series, said: Sequence[str]) -> list[str]:
    """Each distinct sentence once, after the rows that have it, unless it is `said` elsewhere."""
    rows: dict[str, list[str]] = {}
    for name, text in zip(names, texts, strict=True):
        if isinstance(text, str) and text and text != "Converged.":
            rows.setdefault(text, []).append(name)
    remarks = [
        text if len(own) == len(names) > 1 else f"{', '.join(own)}: {text}"
        for text, own in rows.items()
        if len(own) < len(names) or not any(text in note for note in said)
    ]
    more = f"There are {len(remarks) - _MOST_NOTES} more in the column {texts.name!r}."
    return remarks[:_MOST_NOTES] + [more] * (len(remarks) > _MOST_NOTES)


def _column(name: object, values: pd.Series | pd.Index) -> _Column:
    if pd.api.types.is_float_dtype(values):
        numbers = values.to_numpy(float, na_value=np.nan)
        return _Column(str(name), _figures(numbers, str(name)), True)
    cells = [
        number(value) if isinstance(value, float) else " ".join(str(value).split())
        for value in values
    ]
    cells = ["-" if cell in ("nan", "<NA>") else cell for cell in cells]
    return _Column(str(name), cells, pd.api.types.is_numeric_dtype(values))


def _figures(values: np.ndarray, name: str) -> list[str]:
    """Numbers with the same decimals, unless they differ too much in size for that."""
    sizes = abs(values[np.isfinite(values)])
    top = sizes.max(initial=0.0)
    least = sizes[sizes > 1e-9 * min(top, 100)].min(
        initial=top
    )  # Anything smaller is rounding error.
    form = None
    if name == "pvalue":
        form = ".3g"
    elif (sizes == sizes.round()).all() and top < 1e12:
        form = "z.0f" if "year" in name else "z,.0f"
    elif least >= 1e-4 and top < (1e12 if least >= 100 else 1e3 * least):
        places = max(3 - math.floor(math.log10(top)), 1 - math.floor(math.log10(least)), 0)
        form = f"z,.{places}f"
    return [
        "-" if math.isnan(value) else number(value) if form is None else format(value, form)
        for value in values.tolist()
    ]
