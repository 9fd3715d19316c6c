import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import a4a_py as a4a
from a4a_py.io.flr.r_objects import read_objects
from a4a_py.io.read import read_inputs
from tests.cli.helpers import run

pytestmark = pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")


@pytest.fixture(scope="module")
def fit():
    data = a4a.datasets.simulated_stock(years=14, ages=5, spawning_time=0.3)
    stock = data.stock.as_of(2023).replace(name="Morue <é>", catch_variance=0.5)
    stock = stock.replace(discards_n=stock.catch_n * [0.5, 0.1, 0, 0, 0])
    total = a4a.Index(
        data.indices["survey2"].values.sum(axis=1),
        name="sum",
        timing=0.2,
        kind="biomass",
        age_range=(1, 3),
    )
    return a4a.fit(stock, [data.indices["survey1"], total], fmodel="~factor(age) + s(year, k=5)")


def slot(path, name):
    objects = read_objects(path)
    return objects.get("stk", next(iter(objects.values()))).attributes[name].numbers()


@pytest.mark.parametrize("name", ["cod.RData", "cod.rds"])
def test_an_r_file_reads_back_and_has_the_estimates(tmp_path, fit, name):
    stock, indices, _ = read_inputs(path := a4a.write_stock(tmp_path / name, fit))
    assert indices == fit.indices and (stock.name, stock.fbar) == (fit.stock.name, fit.stock.fbar)
    for field in fit.stock.fields:
        np.testing.assert_array_equal(stock.array(field), fit.stock.array(field), field)
    np.testing.assert_array_equal(slot(path, "stock.n"), fit.stock_n.to_numpy().ravel())
    np.testing.assert_array_equal(slot(path, "harvest"), fit.harvest.to_numpy().ravel())


def test_iterations_and_what_flr_has_no_slot_for(tmp_path, fit):
    draws = fit.simulate(3, seed=1)
    numbers = slot(a4a.write_stock(tmp_path / "a.rda", draws), "stock.n").reshape(3, -1, 5)
    np.testing.assert_allclose(numbers[..., 0], draws.paths("recruitment"))
    indices = {
        "a": fit.indices["survey1"].with_plusgroup(3),
        "b": fit.indices["sum"].replace(kind="ssb"),
    }
    with pytest.warns(a4a.A4AWarning, match="FLR has no index of ssb"):
        path = a4a.write_stock(
            tmp_path / "b.rda", [fit.stock.replace(m=m) for m in (1, 2)], indices
        )
    assert [stock.m.iloc[0, 0] for stock in a4a.read_stock(path)] == [1, 2]
    assert a4a.read_indices(path) == {n: i.replace(name=n) for n, i in indices.items()}


def test_flcore_opens_it_and_gets_our_ssb_and_fbar(tmp_path, fit):
    def r(code):
        return subprocess.run(["Rscript", "-e", code], cwd=tmp_path, capture_output=True, text=True)

    if not shutil.which("Rscript") or r("find.package('FLCore')").returncode:
        pytest.skip("R with FLCore is absent")
    draws = fit.simulate(2, seed=1)
    a4a.write_stock(tmp_path / "a.RData", fit)
    a4a.write_stock(tmp_path / "b.rds", draws)
    done = r(
        "library(FLCore); load('a.RData'); b <- readRDS('b.rds'); "
        "for (x in c(list(stk, idx, b), idx@.Data)) validObject(x); "
        "cat(format(c(range(stk)[['plusgroup']], ssb(stk), fbar(stk), ssb(b)), digits = 12))"
    )
    assert done.returncode == 0, done.stderr
    expected = np.r_[5, fit.ssb, fit.fbar, draws.paths("ssb").to_numpy().ravel()]
    np.testing.assert_allclose(np.array(done.stdout.split(), float), expected, 1e-9)


def test_the_standard_graphs_xml(tmp_path, fit):
    with pytest.warns(a4a.A4AWarning, match="no ContactPerson"):
        root = ElementTree.parse(
            a4a.write_stock(tmp_path / "a.xml", fit, info={"blim": 1e5})
        ).getroot()
    head = {item.tag: item.text for item in root}
    assert (head["StockCode"], head["Blim"], head["AssessmentYear"]) == (
        "Morue <é>",
        "100000",
        "2024",
    )
    rows = [{item.tag: float(item.text) for item in row} for row in root.iter("Fish_Data")]
    table, series = pd.DataFrame(rows).set_index("Year"), fit.timeseries().set_index("quantity")
    np.testing.assert_allclose(table["StockSize"], fit.ssb)
    np.testing.assert_allclose(table["High_Recruitment"], series.loc["recruitment", "high"])
    np.testing.assert_allclose(table["FishingPressure"], [*fit.fbar[:-1], np.nan])
    caught = (fit.stock.catch_n * fit.stock.catch_wt).sum(axis=1, skipna=False)
    np.testing.assert_allclose(table["Catches"], caught)
    np.testing.assert_allclose(table["Landings"] + table["Discards"], caught)


def test_the_command_writes_tafs_tables_and_converts_data(tmp_path, fit, capsys):
    fit.save(saved := tmp_path / "fit.a4a")
    assert run(capsys, "export", saved, tmp_path / "taf", "--format", "taf")[0] == 0
    assert (tmp_path / "taf/output/fatage.csv").read_bytes().startswith(b"Year,1,2,3,4,5+")
    for name, table in {
        "output/natage": fit.stock_n,
        "data/survey_survey1": fit.indices["survey1"].values,
    }.items():
        np.testing.assert_allclose(
            pd.read_csv(tmp_path / "taf" / f"{name}.csv", index_col=0), table
        )
    run(capsys, "export", saved, tmp_path / "a.RData", "--draws", 4)
    assert len(slot(tmp_path / "a.RData", "harvest")) == 4 * fit.harvest.size
    run(capsys, "export", saved, tmp_path / "a.RData")
    run(capsys, "export", tmp_path / "a.RData", tmp_path / "csv", "--keep-years", "2015-2020")
    assert a4a.read_stock(tmp_path / "csv").catch_n.equals(fit.stock.catch_n.loc[2015:2020])


def test_what_cannot_be_written_writes_nothing(tmp_path, fit):
    failed = fit.refit(vmodel="~factor(age) * factor(year)")
    for name, what, options, message in [
        ("a.RData", failed, {}, "needs a converged fit"),
        ("a.xml", failed, {}, "needs a converged fit"),
        ("a.xml", fit.stock, {}, "results of a fit"),
        ("a.xml", fit, {"info": {"Blimm": 1}}, "Nearest: 'Blim'"),
        ("a.xml", fit, {"info": {"Blim": "high"}}, "must be a number"),
        ("a", fit, {}, "Results go in"),
        ("a", fit, {"format": "flr"}, "ends in .RData"),
        ("a.rds", [fit.stock, fit.stock.window(2015)], {}, "same years"),
    ]:
        with pytest.raises(a4a.OptionError, match=message):
            a4a.write_stock(tmp_path / name, what, **options)
    assert not list(tmp_path.iterdir())
