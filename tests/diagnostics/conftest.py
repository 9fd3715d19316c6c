import json

import pytest

import a4a_py as a4a
from tests.diagnostics.helpers import TRUE_MODEL


@pytest.fixture(scope="session")
def data():
    return a4a.datasets.simulated_stock(years=24, ages=6)


@pytest.fixture(scope="session")
def fit(data):
    return a4a.fit(data.stock, data.indices, **TRUE_MODEL)


@pytest.fixture(scope="session")
def reference_fit(shared):
    """Fit one of the reference cases by its id."""
    cases = {case["id"]: case for case in json.loads((shared / "age/cases.json").read_text())}

    def make(name):
        folder = shared / "age" / cases[name]["stock"]
        return a4a.fit(a4a.read_stock(folder), a4a.read_indices(folder), **cases[name]["models"])

    return make
