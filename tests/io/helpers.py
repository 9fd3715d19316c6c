"""A small stock with short numbers, and ways to compare and to damage files."""

import re
from functools import cache
from pathlib import Path

import numpy as np

from a4a_py.data.fields import FIELDS
from a4a_py.data.index import Index
from a4a_py.datasets import simulated_stock

FIXTURES = Path(__file__).parent / "fixtures"
_TOKENS = [
    *("", "NA", "-1", "0", "1e999", "20170", "999999999999", "1e18", "10+", "2-6", "1,234", "x"),
    *('"', "#", "\n", ";", ",", "\t", " ", "year", "age", "index", "all", "=1+1", "é", "0.5", "."),
    *("[", "true", "9" * 400, "1e-320", "iter", "slot", "value", "\0", "1 2 3", "ssb", "/", ".."),
]


@cache
def small():
    """Years 2019-2024 and ages 1-4+, with two surveys at age and a weighted biomass index."""
    data = simulated_stock(years=6, ages=4, spawning_time=0.25)
    rounded = {field: data.stock.array(field).round(3) for field in FIELDS}
    stock = data.stock.replace(**rounded, units=None)
    indices = {
        name: i.replace(values=(10 * i.array()).round(2)) for name, i in data.indices.items()
    }
    total = indices["survey1"].values.sum(axis=1).round(1)
    indices["Évhoé"] = Index(
        total, name="Évhoé", timing=0.5, kind="biomass", age_range=(2, 4), variance=0.5
    )
    return stock, indices


def assert_same_numbers(stock, other, rtol=1e-10):
    """The same years, ages and main fields, whatever the names, units and optional fields."""
    np.testing.assert_array_equal(stock.years, other.years)
    np.testing.assert_array_equal(stock.ages, other.ages)
    for field in FIELDS:
        np.testing.assert_allclose(stock.array(field), other.array(field), rtol, err_msg=field)


def assert_same_surveys(indices, others, rtol=1e-10):
    for index, other in zip(indices.values(), others.values(), strict=True):
        assert (index.kind, index.age_range) == (other.kind, other.age_range)
        np.testing.assert_array_equal(index.years, other.years)
        np.testing.assert_allclose(index.timing, other.timing, rtol)
        np.testing.assert_allclose(index.array(), other.array(), rtol)


def edit(path, change):
    """Rewrite a text file with `change(text)`, which gives text or bytes and must change it."""
    before = path.read_bytes()
    after = change(before.decode("utf-8-sig"))
    after = after.encode() if isinstance(after, str) else after
    assert after != before
    path.write_bytes(after)


def set_cell(path, line, column, value, separator=","):
    """Change one cell. Lines and columns count from 1."""

    def change(text):
        rows = [row.split(separator) for row in text.split("\n")]
        rows[line - 1][column - 1] = value
        return "\n".join(separator.join(row) for row in rows)

    edit(path, change)


def mutate(data, rng):
    """`data` with one to three random faults: in its bytes, its words or its lines."""
    for _ in range(rng.randint(1, 3)):
        how = rng.random()
        if how < 0.1:
            data = data[: rng.randrange(len(data) + 1)]
            continue
        pattern = rb"(?s)." if how < 0.3 else rb"[^\n]*\n" if how < 0.5 else rb"[\w.]+|(?s:.)"
        parts = re.findall(pattern, data) or [b""]
        reach = len(parts) if rng.random() < 0.6 else min(len(parts), 25)  # headers matter most
        at, other = rng.randrange(reach), rng.choice(parts)
        noise = rng.randbytes(1) if how < 0.3 else rng.choice(_TOKENS).encode()
        parts[at] = rng.choice([b"", other, parts[at] * 2, noise, noise, parts[at] + noise])
        data = b"".join(parts)
    return data
