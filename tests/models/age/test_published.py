"""Official assessments, from their own files and formulas."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import a4a_py as a4a

pytestmark = pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")


def published(shared, name):
    folder = shared / "stocks"
    (case,) = (c for c in json.loads((folder / "published.json").read_text()) if c["id"] == name)
    stock = a4a.read_stock(folder / case["stock"])
    indices = a4a.read_indices(folder / case["indices"]).values()
    inside = [index.window(ages=(stock.ages[0], stock.ages[-1])) for index in indices]
    return a4a.fit(stock, inside, **case["published_models"]), case


@pytest.mark.parametrize("name", ["ARA_5", "DPS_1", "HKE_1_5_6_7", "MUT_1", "MUT_6", "megrim"])
def test_the_published_formulas_give_the_published_fit(shared, name):
    result, case = published(shared, name)
    assert result.converged == (name != "ARA_5")
    assert result.nll == pytest.approx(case["published_nll"], abs=1e-3)
    assert result.ssb[case["year"]] == pytest.approx(case["published_ssb"], rel=1e-3)
    assert a4a.catch_options(result.accept()).catch["Status quo"] > 0


def test_megrims_catch_options(shared):
    table = a4a.catch_options(
        published(shared, "megrim")[0],
        biology_years=5,
        f_years=5,
        discard_years=3,
        recruitment=217_477,
        interim={"f": published(shared, "megrim")[0].fbar.iloc[-3:].mean(), "max_catch": 23_596},
        f={"FMSY": 0.23, "lower": 0.14, "upper": 0.41, "0": 0, "Fpa": 0.43, "Flim": 0.5909952},
        ssb={"Bpa": 40_443.54, "Blim": 35_398.23},
        catch={"TAC": 23_596},
        multipliers=(),
    )
    right = pd.read_csv(shared / "stocks" / "megrim_catch_options.csv", index_col=0)
    assert_allclose(table[["catch", "retained", "discards", "ssb"]].iloc[-9:], right, rtol=1e-3)
