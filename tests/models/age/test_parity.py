"""FLa4a's reference fits, judged by the rules that come with them."""

import json
import runpy

import pytest

import a4a_py as a4a


@pytest.fixture(scope="module")
def parity(shared):
    return runpy.run_path(str(shared / "tools" / "parity.py"))


def cases(shared, name):
    return json.loads((shared / "age" / name).read_text())


@pytest.mark.parametrize("name", ["cases.json", "formula_grid.json"])
def test_every_reference_case_holds(shared, parity, name, either_kernel):
    assert parity["run"](cases(shared, name)) == 0


@pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
def test_a_floor_under_the_sd_makes_the_grid_converge(shared, parity):
    fits = [
        a4a.fit(*parity["load_shared"](case["stock"]), **case["models"], min_sd=0.05)
        for case in cases(shared, "formula_grid.json")
    ]
    assert sum(fit.converged for fit in fits) >= 87
    assert min(fit.residuals().sd.min() for fit in fits) >= 0.05


@pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
@pytest.mark.parametrize(
    ("stock", "min_sd"),
    [
        ("plaice", None),
        ("cod", None),
        ("hake_gsa1567", None),
        ("red_mullet_gsa9", None),
        ("shrimp_gsa567", 0.05),
    ],
)
def test_the_automatic_model_converges(parity, stock, min_sd):
    fit = a4a.fit(*parity["load_shared"](stock), fmodel="auto", min_sd=min_sd)
    assert fit.converged, fit.message


def test_a_catchability_that_takes_the_trend_is_not_called_sound(parity):
    models = {"fmodel": "~factor(age)+factor(year)", "qmodel": "~factor(age) + s(year, k=20)"}
    fit = a4a.fit(*parity["load_shared"]("plaice_one_survey"), **models)
    assert not fit.converged
    assert "qmodel" in fit.message


def test_a_rival_optimum_is_reported(shared, parity):
    case = next(c for c in cases(shared, "formula_grid.json") if c["id"] == "grid067")
    fit = a4a.fit(*parity["load_shared"](case["stock"]), **case["models"])
    assert any("more than one optimum" in warning for warning in fit.warnings)


@pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
def test_a_start_from_other_formulas_is_not_taken_to_be_near(parity):
    stock, indices = parity["load_shared"]("red_mullet_gsa9")
    end = stock.last_catch_year - 1
    data = stock.window(end=end), [index.window(end=end) for index in indices.values()]
    other = a4a.fit(*data, fmodel="~s(age, k=3) + s(year, k=9)", srmodel="~bevholt(CV=0.4)")
    assert a4a.fit(*data, start=other).nll == pytest.approx(a4a.fit(*data).nll, abs=1e-6)
