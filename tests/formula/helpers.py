import json
from pathlib import Path

import numpy as np

from a4a_py.formula import build_design


def fixture(name):
    """One of the files that fixtures/make.R writes."""
    return json.loads((Path(__file__).parent / "fixtures" / f"{name}.json").read_text())


def arrays(data):
    return {name: np.array(values) for name, values in data.items()}


def grid(ages=range(1, 7), years=range(2000, 2016)):
    year, age = np.meshgrid(years, ages, indexing="ij")
    return {"age": age.ravel(), "year": year.ravel()}


def design(formula, data=None, **options):
    return build_design(formula, grid() if data is None else data, label="fmodel", **options)


def projector(matrix):
    """The orthogonal projection on the columns' span."""
    u, s, _ = np.linalg.svd(matrix / np.linalg.norm(matrix, axis=0), full_matrices=False)
    u = u[:, s > 1e-11 * s[0]]
    return u @ u.T


def embedded(result, penalty, matrix):
    """A penalty's matrix among all of a design's columns."""
    full = np.zeros((len(result.names),) * 2)
    full[penalty.columns, penalty.columns] = matrix
    return full
