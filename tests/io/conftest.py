import pytest

from a4a_py.io.write import write_stock
from tests.io.helpers import small


@pytest.fixture
def csv_folder(tmp_path):
    return write_stock(tmp_path / "csv", *small())


@pytest.fixture
def ices_folder(tmp_path):
    return write_stock(tmp_path / "ices", *small(), format="ices")
