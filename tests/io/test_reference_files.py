"""The real files in ../shared/files, against the answers in its README."""

import numpy as np
import pandas as pd
import pytest

import a4a_py as a4a
from a4a_py.io.read import read_inputs
from tests.io.helpers import assert_same_numbers, assert_same_surveys


def assert_equals_folder(stock, indices, folder):
    clean, clean_indices, _ = read_inputs(folder)
    assert_same_numbers(stock, clean)
    assert (stock.fbar, stock.plusgroup) == (clean.fbar, clean.plusgroup)
    assert_same_surveys(indices, clean_indices)
    return clean_indices


def test_the_csv_folders_are_read_as_pandas_reads_them(shared):
    folders = sorted(path.parent for path in (shared / "age").glob("*/stock.csv"))
    assert folders
    for folder in folders:
        stock, indices, _ = read_inputs(folder)
        np.testing.assert_allclose(stock.to_frame(), pd.read_csv(folder / "stock.csv"), 1e-12)
        rows = pd.read_csv(folder / "indices.csv")
        assert list(indices) == list(rows["index"].unique())
        values = np.concatenate([index.array().ravel() for index in indices.values()])
        np.testing.assert_allclose(values[~np.isnan(values)], rows.value.dropna(), 1e-12)


def test_cod(shared):
    stock, indices, _ = read_inputs(shared / "files/cod_ices", fbar=(2, 4))
    assert (stock.last_catch_year, stock.years[-1]) == (2014, 2015)
    cut = {name: index.window(end=2014) for name, index in indices.items()}
    assert list(assert_equals_folder(stock.window(end=2014), cut, shared / "age/cod")) == list(cut)


def test_mackerel(shared):
    stock, indices, _ = read_inputs(shared / "files/mackerel_ices", fbar=(4, 8))
    assert (stock.ages.tolist(), stock.years[0], stock.last_catch_year) == (
        [*range(13)],
        1980,
        2015,
    )
    assert [index.kind for index in indices.values()] == ["ssb", "numbers", "numbers"]
    np.testing.assert_equal(indices["SSB-egg-based-survey"].array()[:2], [4936042, np.nan])


@pytest.mark.parametrize(
    ("file", "folder"), [("ple4.RData", "plaice"), ("hke1567.rda", "hake_gsa1567")]
)
def test_flr(shared, file, folder):
    stock, indices, _ = read_inputs(shared / "files/flr" / file)
    clean = assert_equals_folder(stock, indices, shared / "age" / folder)
    assert len(clean) == 1 or list(indices) == list(clean)  # the hake index has no name of its own


def test_gmacs_files_are_handed_over(shared):
    folder = shared / "crab/smbkc"
    crab = a4a.read_gmacs(folder / "gmacs.dat")
    stock, indices, options = read_inputs(folder / "gmacs.dat", name="blue")
    assert (stock, indices) == (crab.stock.replace(name="blue"), crab.indices)
    assert options.keys() == crab.options.keys()
    assert (a4a.read_stock(folder), a4a.read_indices(folder)) == (crab.stock, crab.indices)


@pytest.mark.filterwarnings("ignore::a4a_py.errors.A4AWarning")
@pytest.mark.parametrize("folder", ["cod_ices", "mackerel_ices"])
def test_the_ices_folders_fit_as_they_are(shared, folder):
    path = shared / "files" / folder
    stock, indices = a4a.read_stock(path), a4a.read_indices(path)
    result = a4a.fit(stock, indices)
    assert result.converged
    observed = [stock.array("catch_n"), *(index.array() for index in indices.values())]
    assert result.n_obs == sum((values > 0).sum() for values in observed)
    assert result.residuals().year.max() == stock.last_catch_year + 1


def test_the_official_assessments_need_one_keyword_at_most(shared):
    needs = {"ARA_5": {"ages": (1, 5)}}
    files = sorted((shared / "stocks").glob("*_idx.rds"))
    assert len(files) >= 8
    for file in files:
        name = file.stem.removesuffix("_idx")
        (own,) = file.parent.glob(f"{name}_st?.rds")
        stock, indices, _ = read_inputs(own, file, **needs.get(name, {}))
        assert stock == a4a.read_stock(own)
        assert indices == a4a.read_indices(file, **needs.get(name, {}))
