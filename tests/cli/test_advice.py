import pandas as pd
import pytest

import a4a_py as a4a
from tests.advice.helpers import age_fit, crab_fit
from tests.cli.helpers import run


@pytest.fixture
def saved(tmp_path):
    age_fit(mode="assessment").save(tmp_path / "fit.a4a")
    return tmp_path


def test_it_prints_and_writes_the_library_s_tables(capsys, saved):
    flags = (
        "--recruitment ricker --btrigger 9e5 --interim catch=900 --spr 0.4 --f-years 2020-2024 "
        "--biology-years 5 --catch 77 --forecast-f msy --years 4 --limit 1e5 --draws 50 --seed 3"
    )
    status, out, _ = run(capsys, "advice", saved, *flags.split(), "--out", saved / "out")
    assert status == 0
    assert all(words in out for words in ("Catch options for 2026", "ICES rule", "spr40", "risk"))
    fit = age_fit(mode="assessment")
    basis = {"recruitment": "ricker", "f_years": (2020, 2024), "biology_years": 5}
    first = {"interim": {"catch": 900}}
    expected = {
        "reference_points": a4a.reference_points(fit, spr=0.4, **basis),
        "catch_options": a4a.catch_options(fit, btrigger=9e5, spr=0.4, catch=77, **first, **basis),
        "forecast": a4a.forecast(fit, f="msy", years=4, draws=50, seed=3, **first, **basis).table,
    }
    for name, table in expected.items():
        written = pd.read_csv(saved / "out" / f"{name}.csv", index_col=0)
        assert written.index.tolist() == table.index.tolist()
        assert written.ssb.tolist() == pytest.approx(table.ssb.tolist(), rel=1e-3, nan_ok=True)
    assert len(pd.read_csv(saved / "out" / "equilibrium.csv")) > 100
    assert (saved / "out" / "advice.txt").read_text().strip() in out


def test_crab_get_an_overfishing_limit(capsys, tmp_path):
    crab_fit().save(tmp_path / "fit.a4a")
    flags = ("--tier", 4, "--share", "pot=1", "--share", "trawl=0", "--out", tmp_path)
    status, out, _ = run(capsys, "advice", tmp_path, *flags)
    assert status == 0
    assert "Tier 4 overfishing limit for 2025" in out
    written = pd.read_csv(tmp_path / "overfishing_limit.csv", index_col=0)
    limit = a4a.overfishing_limit(crab_fit(), tier=4, shares={"pot": 1, "trawl": 0})
    assert written.estimate["ofl"] == pytest.approx(limit.ofl, rel=1e-4)


@pytest.mark.parametrize(
    ("flag", "words"),
    [("--interim=900", "NAME=VALUE"), ("--f-years=recent", "2015-2020"), ("--spr=35", "fraction")],
)
def test_mistakes_get_a_message(capsys, saved, flag, words):
    status, _, err = run(capsys, "advice", saved, flag)
    assert status == 2
    assert words in err
