import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import a4a_py as a4a

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def crab():
    """A fit to a short simulated crab stock."""
    data = a4a.datasets.simulated_crab(years=12)
    return a4a.fit(data.stock, data.indices)
