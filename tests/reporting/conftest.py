import warnings

import pytest

import a4a_py as a4a
from tests.reporting.helpers import ODD_FLEETS, ODD_STOCK, SEPARABLE, failed_fit


@pytest.fixture(scope="session")
def data():
    return a4a.datasets.simulated_stock(years=18, ages=4)


@pytest.fixture(scope="session")
def fish(data):
    return a4a.fit(data.stock, data.indices, **SEPARABLE, srmodel="~bevholt(CV=0.4)")


@pytest.fixture(scope="session")
def odd(data):
    """Names that look like markup, and a last year with surveys and no catch."""
    indices = [i.replace(name=n) for n, i in zip(ODD_FLEETS, data.indices.values(), strict=True)]
    return a4a.fit(data.stock.replace(name=ODD_STOCK).window(end=2023), indices, **SEPARABLE)


@pytest.fixture(scope="session")
def failed():
    return failed_fit()


@pytest.fixture(scope="session")
def hake():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", a4a.A4AWarning)
        return a4a.fit_msy(**a4a.datasets.pacific_hake())
