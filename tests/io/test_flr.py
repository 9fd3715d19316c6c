"""R files that FLCore made from the simulated stock in fixtures/flr/source: see make_flr.R."""

import gzip
import shutil

import numpy as np
import pytest

from a4a_py.errors import A4AWarning, DataError, OptionError
from a4a_py.io.flr import r_objects
from a4a_py.io.read import read_indices, read_inputs, read_stock
from tests.io.helpers import FIXTURES, assert_same_numbers, assert_same_surveys

pytestmark = pytest.mark.filterwarnings("error")
FLR = FIXTURES / "flr"
STOCK, INDICES, _ = read_inputs(FLR / "source")


@pytest.mark.parametrize("file", ["both.RData", "stock.rds"])
def test_a_stock(file):
    stock = read_stock(FLR / file)
    assert_same_numbers(stock, STOCK)
    assert (stock.name, stock.fbar, stock.plusgroup) == ("Merlu simulé", (2, 3), True)
    assert stock.units["catch_wt"] == "kg"
    np.testing.assert_allclose(stock.discards_wt, 0.4 * STOCK.catch_wt)


def test_indices_and_a_lone_index():
    indices = read_inputs(FLR / "both.RData")[1]
    assert list(indices) == list(INDICES)
    assert_same_surveys(indices, INDICES)
    assert read_indices(FLR / "lone.rds") == {"survey2": INDICES["survey2"]}


def test_variances_and_biomass_indices():
    with pytest.warns(A4AWarning, match="index 2: index.var is missing or not positive"):
        weighted, partly, biomass, everything = read_indices(FLR / "kinds.rds").values()
    assert (weighted.variance_array() == [1, 2, 3, 4]).all()
    assert partly.variance is None
    assert (biomass.kind, biomass.age_range, biomass.timing) == ("biomass", (2, 4), 0.5)
    np.testing.assert_allclose(biomass.array(), INDICES["survey1"].array().sum(axis=1))
    assert (everything.kind, everything.ages) == ("biomass", None)


def test_the_variances_of_the_catch():
    stock = read_stock(FLR / "workspace.RData", select="distribution")
    assert stock.catch_variance.equals(STOCK.m)


def test_iterations_become_lists():
    stocks, sets, _ = read_inputs(FLR / "iterations.rda")
    for factor, stock, indices in zip([1, 2, 3], stocks, sets, strict=True):
        assert_same_numbers(stock, STOCK.replace(catch_n=factor * STOCK.catch_n))
        np.testing.assert_allclose(indices["survey1"].array(), factor * INDICES["survey1"].array())
        assert indices["survey2"] == INDICES["survey2"]


@pytest.mark.parametrize(
    ("name", "warning"), [("seasons", "2 seasons, which are combined"), ("old", "Fbar")]
)
def test_seasons_and_old_classes(name, warning):
    with pytest.warns(A4AWarning, match=warning):
        assert_same_numbers(read_stock(FLR / "workspace.RData", select=name), STOCK)


@pytest.mark.parametrize("name", ["no_plus", "extended", "parts"])
def test_no_plus_group_empty_years_and_an_empty_catch_slot(name):
    stock = read_stock(FLR / "workspace.RData", select=name)
    assert_same_numbers(stock, STOCK)
    assert stock.plusgroup == (name != "no_plus")


@pytest.mark.parametrize(
    ("read", "file", "select", "message"),
    [
        (read_stock, "workspace.RData", "sexes", r"2 units \('female', 'male'\)"),
        (read_stock, "workspace.RData", "areas", r"2 areas \('north', 'south'\)"),
        (read_stock, "workspace.RData", None, "several.*select='seasons'"),
        (read_stock, "workspace.RData", "helper", "no FLStock called 'helper'"),
        (read_indices, "workspace.RData", None, "2 seasons"),
        (read_stock, "lone.rds", None, r"no FLStock. It holds lone \(FLIndex\)"),
        (read_indices, "stock.rds", None, "no FLIndex"),
        (read_stock, "source", "stk", "objects of an R file"),
    ],
)
def test_refusals_name_the_cause(read, file, select, message):
    with pytest.raises((DataError, OptionError), match=message):
        read(FLR / file, select=select)


def test_indices_are_found_beside_the_stock(tmp_path):
    path = shutil.copy(FLR / "stock.rds", tmp_path / "hake.rds")
    with pytest.raises(DataError, match="holds no indices"):
        read_inputs(path)
    shutil.copy(FLR / "lone.rds", tmp_path / "hake.idx.rds")
    assert list(read_inputs(path)[1]) == list(read_inputs(tmp_path)[1]) == ["survey2"]


def test_data_frames_that_flr_writes():
    assert_same_numbers(read_stock(FLR / "stock_frame.csv", fbar=(2, 3)), STOCK)
    timing = {name: index.timing for name, index in INDICES.items()}
    assert read_indices(FLR / "indices_frame.csv", timing=timing) == INDICES


def test_damaged_and_oversized_files(tmp_path, monkeypatch):
    path = tmp_path / "stock.RData"
    monkeypatch.setattr(r_objects, "MAX_UNPACKED_BYTES", 2**22)
    for content, message in [
        ((FLR / "both.RData").read_bytes()[:900], "damaged or cut short"),
        (b"year,age\n", "not a file that R"),
        (gzip.compress(b"RDX3\nX\n" + bytes(2**23)), "unpacks to more than the limit"),
    ]:
        path.write_bytes(content)
        with pytest.raises(DataError, match=message):
            read_stock(path)


@pytest.mark.parametrize("file", ["cluttered.RData", "cluttered_text.RData"])
def test_fits_code_and_other_objects_in_a_workspace_are_passed_over(file):
    stock, indices, _ = read_inputs(FLR / file)
    assert_same_numbers(stock, STOCK)
    assert stock.name == "Merlu simulé"
    assert_same_surveys(indices, INDICES)


def test_the_marks_that_flr_keeps_from_ices_files():
    path, values = FLR / "marks.rds", INDICES["survey1"].array()
    with pytest.warns(A4AWarning) as caught, pytest.raises(DataError) as error:
        read_indices(path)
    assert "timing={'untimed': 0.5}), or --timing 'untimed=0.5'" in str(error.value)
    assert "negative values (-9, -1) in 2 cells" in str(caught[0].message)
    assert "'yearly' is, so it is taken as SSB" in str(caught[1].message)
    with pytest.warns(A4AWarning, match="negative values"):
        indices = read_indices(path, timing={"untimed": 0.2}, kind={"yearly": "total_numbers"})
    np.testing.assert_allclose(indices["marked"].array().flat, [np.nan, np.nan, *values.flat[2:]])
    assert (indices["yearly"].ages, indices["yearly"].array()[2]) == (None, 3)
    assert indices["untimed"].timing == 0.2


def test_a_stock_and_its_indices_are_selected_together():
    assert read_inputs(FLR / "both.RData", select=["idx", "stk"]) == read_inputs(FLR / "both.RData")
    stock, _, _ = read_inputs(FLR / "workspace.RData", FLR / "lone.rds", select="no_plus")
    assert not stock.plusgroup
    with pytest.raises(OptionError, match=r"Select one stock, of seasons.*got no_pluss"):
        read_inputs(FLR / "workspace.RData", select="no_pluss")
