import numpy as np
import pytest

import a4a_py as a4a
from a4a_py.io.read import read_inputs
from tests.io import asap

pytestmark = pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")


def read(tmp_path, change=lambda text: text):
    content = change(asap.text())
    path = tmp_path / "run.dat"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_inputs(path)[:2]


def test_proportions_are_scaled_to_totals_in_weight_or_numbers(tmp_path):
    with pytest.warns(a4a.A4AWarning, match="'net' has a total and no ages or weights in 2003"):
        stock, indices = read(tmp_path)
    trawl, net = stock.fleets.values()
    np.testing.assert_allclose(trawl.landings_n, asap.LANDED)
    np.testing.assert_allclose(trawl.catch_n, asap.LANDED + asap.DISCARDED)
    np.testing.assert_allclose(trawl.catch_wt.loc[2001, 1], (10 + 4 * 0.5) / 14)
    np.testing.assert_allclose(net.catch_n, [[0, 0, 0], [0, 2, 2], [0, np.nan, np.nan]])
    np.testing.assert_allclose(stock.stock_wt, asap.WEIGHTS[1])
    assert (stock.fbar, stock.m_spwn.iloc[0, 0], list(indices)) == (
        (2, 3),
        0.25,
        ["spring", "cpue"],
    )
    np.testing.assert_allclose(indices["spring"].values, asap.SURVEY[:, 1:])
    assert indices["spring"].timing == 0.25
    assert repr(indices["cpue"]).endswith("total_numbers, years 2002-2003, ages 1-2, timing 0.5>")
    assert a4a.read_stock(tmp_path) == stock


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").replace("  ", "\t").encode("utf-16"),
        lambda text: text.replace("  ", ",").replace("\n", ",,\n"),
        lambda text: text.replace("  ", ";").replace(".", ","),
        lambda text: text.partition("\n")[2],
    ],
)
def test_files_as_people_save_them(tmp_path, change):
    assert read(tmp_path, change) == read(tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("0.3  0.2  0.2", "0.3  0.2", 1), "line 9: each row of natural"),
        (
            lambda text: text.replace("\n3\n", "\n99999\n", 1),
            "line 2: the number of years is 99999",
        ),
        (lambda text: text.replace("0  0.5  1", "0  x  1", 1), "line 16: 'x' is not a number"),
        (lambda text: text.replace("0  0.5  1", "0  5  1", 1), "line 16: mat at year 2001, age 2"),
        (lambda text: text[: text.index("# Index-2")], "in the indices. Is it cut short"),
        (lambda text: text.replace("-23456", ""), "test value"),
        (lambda text: text.replace("VERSION 3", "VERSION 2"), "is for ASAP 2"),
    ],
)
def test_bad_files_are_refused_by_line(tmp_path, change, message):
    with pytest.raises(a4a.DataError, match=message):
        read(tmp_path, change)


def test_gulf_of_maine_cod_is_its_ices_twin(shared):
    stock, indices, _ = read_inputs(shared / "files" / "asap" / "GOMCOD_ASAP.dat")
    twin, surveys, _ = read_inputs(shared / "sam" / "cod_gulf_of_maine")
    for field in stock.fields:
        np.testing.assert_allclose(stock.array(field), twin.array(field), atol=1e-3, err_msg=field)
    for ours, theirs in zip(indices.values(), surveys.values(), strict=True):
        values = ours.values.where(ours.values > 0).reindex_like(theirs.values)
        np.testing.assert_allclose(values, theirs.values.where(theirs.values > 0), 1e-6)


def test_summer_flounder_keeps_its_fleets_totals(shared):
    stock, indices, _ = read_inputs(shared / "files" / "asap" / "ex5_summerflounder.dat")
    weights = {n: (own.catch_n * own.catch_wt).loc[1982].sum() for n, own in stock.fleets.items()}
    expected = {"COMMLAND": 10400, "COMMDISC": 0, "RECLAND": 8163, "RECDISC": 284}
    assert weights == pytest.approx(expected) and len(indices) == 5
