"""Values as JSON and a block of array bytes, and back. Only the types listed here are built.

Text, numbers, booleans, None and lists are JSON's own. Anything else is an object with one key,
its tag: {"tuple": [2, 6]}. Tags are part of the file format, and never change.
"""

import dataclasses
import math
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from a4a_py.data.fields import BIOLOGY, CATCH_FIELDS, SETTINGS
from a4a_py.data.index import Index
from a4a_py.data.stock import Stock
from a4a_py.errors import OptionError

# The classes that a file may hold, by tag. Each is rebuilt by its constructor, which checks it.
CLASSES = {
    "stock": "a4a_py.data.stock.Stock",
    "index": "a4a_py.data.index.Index",
    "size_stock": "a4a_py.data.size.SizeStock",
    "size_index": "a4a_py.data.size_index.SizeIndex",
    "growth": "a4a_py.data.size_biology.Growth",
    "molt": "a4a_py.data.size_biology.Molt",
    "maturing": "a4a_py.data.size_biology.Maturing",
    "recruit_size": "a4a_py.data.size_biology.RecruitSize",
    "seasons": "a4a_py.data.size_biology.Seasons",
    "msy_stock": "a4a_py.data.msy.MsyStock",
    "prior": "a4a_py.solver.priors.Prior",
    "projection": "a4a_py.models.size.gmacs.Projection",
}
_TAGS = {path: tag for tag, path in CLASSES.items()}
_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_NUMERIC = ("bool", "float16", "float32", "float64", *_INTEGERS)
_NULLABLE = (
    "boolean",
    "Float32",
    "Float64",
    *(f"{s}Int{b}" for s in ("", "U") for b in (8, 16, 32, 64)),
)


class Encoder:
    """Turns values into JSON trees. The arrays among them are collected in `block`."""

    def __init__(self) -> None:
        self.block = bytearray()

    def encode(self, value: Any) -> Any:
        """The tree for a value, or an OptionError if its type is not one that can be saved."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or value is pd.NA:
            return None
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if isinstance(value, str | int | float):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple | range):
            return {"tuple": self.encode(list(value))}
        if isinstance(value, set | frozenset):
            return {"set": self.encode(sorted(value, key=repr))}
        if isinstance(value, Mapping):
            if all(isinstance(key, str) for key in value):
                return {"dict": {key: self.encode(item) for key, item in value.items()}}
            return {"pairs": self.encode([list(pair) for pair in value.items()])}
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            return self._pandas(value)
        for cls in type(value).__mro__:
            if tag := _TAGS.get(f"{cls.__module__}.{cls.__name__}"):
                return self._tagged(tag, **_arguments(value, cls))
        raise OptionError(
            f"A {type(value).__name__} cannot be saved. Give options as text, numbers, lists, "
            "dicts, arrays or pandas tables."
        )

    def _tagged(self, tag: str, /, **parts: Any) -> dict[str, Any]:
        return {tag: {key: self.encode(part) for key, part in parts.items()}}

    def _array(self, array: np.ndarray) -> dict[str, Any]:
        shape = list(array.shape)
        if array.dtype.name not in _NUMERIC:
            tag = "texts" if array.dtype.kind == "U" else "objects"
            return self._tagged(tag, shape=shape, items=list(array.flat))
        start = len(self.block)
        self.block += array.astype(array.dtype.newbyteorder("<")).tobytes()
        return self._tagged("array", dtype=array.dtype.name, shape=shape, start=start)

    def _pandas(self, value: Any) -> dict[str, Any]:
        if isinstance(value, pd.MultiIndex):
            levels = [value.get_level_values(i) for i in range(value.nlevels)]
            return self._tagged("multi_labels", levels=levels)
        if isinstance(value, pd.DataFrame):
            axes = {"index": value.index, "columns": value.columns}
            if value.shape[1] and (value.dtypes == np.float64).all():
                return self._tagged("matrix", values=value.to_numpy(), **axes)
            tree = self._tagged("table", **axes)
            tree["table"]["values"] = [self._column(column) for _, column in value.items()]
            return tree
        tag, index = (
            ("labels", {}) if isinstance(value, pd.Index) else ("series", {"index": value.index})
        )
        tree = self._tagged(tag, name=value.name, **index)
        tree[tag]["values"] = self._column(value)
        return tree

    def _column(self, column: pd.Series | pd.Index) -> dict[str, Any]:
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            parts = {"categories": dtype.categories, "ordered": bool(dtype.ordered)}
            return self._tagged("categorical", codes=column.array.codes, **parts)
        if isinstance(dtype, np.dtype):
            return self._array(column.to_numpy())
        items = column.to_numpy(object, na_value=None).tolist()
        if dtype.name in (*_NULLABLE, "str", "string"):
            return self._tagged("column", dtype=dtype.name, items=items)
        return self._array(np.array(items))


def _arguments(value: Any, cls: type) -> dict[str, Any]:
    """The keywords that build `value` again."""
    if isinstance(value, Stock) and value.fleets:
        fleets = {
            name: {field: getattr(own, field) for field in own.fields if field in CATCH_FIELDS}
            for name, own in value.fleets.items()
        }
        return {name: getattr(value, name) for name in (*BIOLOGY, *SETTINGS)} | {"fleets": fleets}
    if isinstance(value, Stock):
        return {name: getattr(value, name) for name in (*value.fields, *SETTINGS)}
    if isinstance(value, Index):
        names = ["values", "name", "timing", "kind", "age_range", "variance"]
        return {name: getattr(value, name) for name in names + ["plusgroup"] * value.plusgroup}
    return {f.name: getattr(value, f.name) for f in dataclasses.fields(cls) if f.init}


class Decoder:
    """Turns trees back into values. A tree that is not well formed raises whatever it meets."""

    def __init__(self, block: bytes) -> None:
        self._block = block
        self._unread = len(block)

    def decode(self, tree: Any) -> Any:
        """The value of a tree."""
        if isinstance(tree, list):
            return [self.decode(item) for item in tree]
        if not isinstance(tree, dict):
            return tree
        ((tag, content),) = tree.items()
        if not isinstance(content, dict):
            return {"float": float, "tuple": tuple, "set": frozenset, "pairs": dict}[tag](
                self.decode(content)
            )
        parts = {key: self.decode(part) for key, part in content.items()}
        if tag == "dict":
            return parts
        if tag == "array":
            return self._array(**parts)
        if tag in CLASSES:
            module, _, name = CLASSES[tag].rpartition(".")
            return getattr(import_module(module), name)(**parts)
        if tag not in _BUILDERS:
            raise ValueError(f"it holds an unknown type, {tag[:40]!r}")
        return _BUILDERS[tag](**parts)

    def _array(self, dtype: str, shape: list[int], start: int) -> np.ndarray:
        if dtype not in _NUMERIC or min(shape, default=0) < 0 or max(shape, default=0) > 10**8:
            raise ValueError("an array has a wrong type or shape")
        stored = np.dtype(dtype).newbyteorder("<")
        self._unread -= math.prod(shape) * stored.itemsize
        if self._unread < 0:
            raise ValueError("its arrays are larger than their data")
        values = np.frombuffer(self._block, stored, math.prod(shape), start)
        return values.astype(dtype).reshape(shape)


def _objects(shape: list[int], items: list[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _texts(shape: list[int], items: list[str]) -> np.ndarray:
    if max(map(len, items), default=0) * len(items) > 10**8:
        raise ValueError("an array of text is too large")
    return np.array(items, str).reshape(shape)


def _column(dtype: str, items: list[Any]) -> Any:
    if dtype == "str":  # pandas 3 has its own type for text, and pandas 2 uses objects
        return pd.Series(items).array if any(items) else pd.Series(items, dtype="str").array
    if dtype not in (*_NULLABLE, "string"):
        raise ValueError("a column has a wrong type")
    return pd.array(items, dtype)


def _series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    dtype = object if values.dtype == object else None
    return pd.Series(values, index, dtype, name)


def _table(values: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame({i: _series(column) for i, column in enumerate(values)})
    return (
        (table if values else table.reindex(range(len(index))))
        .set_axis(index)
        .set_axis(columns, axis=1)
    )


_BUILDERS: dict[str, Any] = {
    "objects": _objects,
    "texts": _texts,
    "column": _column,
    "categorical": lambda codes, categories, ordered: pd.Categorical.from_codes(
        codes, categories, ordered
    ),
    "labels": lambda values, name: pd.Index(values, values.dtype, name=name, tupleize_cols=False),
    "multi_labels": lambda levels: pd.MultiIndex.from_arrays(levels),
    "series": _series,
    "matrix": lambda values, index, columns: pd.DataFrame(values[:, :], index, columns),
    "table": _table,
}
