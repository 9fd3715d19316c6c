import numpy as np
import pandas as pd
import pytest

import a4a_py as a4a
from tests.cli.helpers import run
from tests.models.age.cases import SEPARABLE, small

DATA = small()
FLAGS = ["--fmodel", SEPARABLE["fmodel"], "--qmodel", SEPARABLE["qmodel"]]


@pytest.fixture
def folder(tmp_path):
    a4a.write_stock(tmp_path / "stock", DATA.stock, DATA.indices)
    return tmp_path / "stock"


def test_it_prints_the_summary_and_writes_the_tables(capsys, folder, tmp_path):
    status, out, _ = run(capsys, "fit", folder, *FLAGS, "--out", tmp_path / "out")
    expected = a4a.fit(DATA.stock, DATA.indices, **SEPARABLE)
    assert status == 0
    assert f"nll {expected.nll:.3f}" in out
    table = pd.read_csv(tmp_path / "out" / "timeseries.csv")
    np.testing.assert_allclose(table.high, expected.timeseries().high)
    assert a4a.load(tmp_path / "out" / "fit.a4a").nll == pytest.approx(expected.nll)


def test_flags_go_over_a_model_file(capsys, folder, tmp_path):
    years = DATA.stock.years
    pd.DataFrame({"Year": years, "SST": np.sin(years)}).to_csv(tmp_path / "x.csv", index=False)
    (tmp_path / "model.toml").write_text(
        'fmodel = "~age"\nsrmodel = "~ricker(a=~sst)"\ncovariates = "x.csv"\nfbar = [1, 2]\n'
        '[qmodel]\nsurvey1 = "~age"\n[priors]\n"srmodel:a:sst" = "normal(0, 0.1)"\n'
    )
    flags = ["--fmodel", SEPARABLE["fmodel"], "--qmodel", "survey2=~1", "--mode", "mp"]
    flags += ["--min-sd", 0.2, "--zeros", 1, "--no-plusgroup", "--fbar", "2-3"]
    run(capsys, "fit", folder, "--model", tmp_path / "model.toml", *flags, "--out", tmp_path)
    saved = a4a.load(tmp_path / "fit.a4a")
    assert saved.formulas["fmodel"] == SEPARABLE["fmodel"]
    assert saved.formulas["qmodel"] == {"survey1": "~age", "survey2": "~1"}
    assert (saved.mode, saved.options["min_sd"], saved.options["zeros"]) == ("mp", 0.2, 1)
    assert (saved.stock.fbar, saved.stock.plusgroup) == ((2, 3), False)
    assert saved.options["priors"] == {"srmodel:a:sst": a4a.Prior("normal", 0, 0.1)}
    assert run(capsys, "fit", folder, *FLAGS, "--start", tmp_path / "fit.a4a")[0] == 0


def test_a_failed_fit_exits_1_and_marks_its_tables(capsys, folder, tmp_path):
    flags = ["--fmodel", "~factor(age) * factor(year)", "--out", tmp_path]
    status, out, _ = run(capsys, "fit", folder, *flags)
    assert status == 1
    assert "NOT CONVERGED" in out
    assert set(pd.read_csv(tmp_path / "timeseries.csv").status) == {"not converged"}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--fmodel", "~s(agee)"], "agee"),
        (["--fbar", "two"], "as in 2-6"),
        (["--model", "absent.toml"], "absent.toml"),
        (["--qmodel", "survey1=~1", "--qmodel", "~1"], "NAME=~formula"),
        (["--mode", "fast"], '"mp"'),
    ],
)
def test_a_mistake_exits_2_with_a_message(capsys, folder, flags, words):
    status, _, error = run(capsys, "fit", folder, *flags)
    assert status == 2
    assert error.startswith("Error: ")
    assert words in error


def test_the_example_fits_and_overwrites_nothing(capsys, tmp_path):
    assert run(capsys, "example", tmp_path / "new")[0] == 0
    assert run(capsys, "fit", tmp_path / "new")[0] == 0
    assert run(capsys, "example", tmp_path / "new")[0] == 2


def test_plaice_gives_fla4as_likelihood(capsys, shared):
    formula = "~factor(age)+factor(year)"
    assert "nll 700.066" in run(capsys, "fit", shared / "age" / "plaice", "--fmodel", formula)[1]
