"""FLa4a's trawl() and m, FLR's words in errors, and formulaic's Formula."""

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula

import a4a_py as a4a
from a4a_py.fitting.search import build_model
from a4a_py.formula import as_text, build_design, variables

ROWS = {"age": np.tile(np.arange(1, 11), 17), "year": np.arange(1990, 2007).repeat(10)}
DATA = a4a.datasets.simulated_stock(years=12, ages=5, surveys=1)
SIMPLE = {"fmodel": "~factor(age) + s(year, k=4)", "vmodel": "~1"}


# The columns of FLa4a's getX on ROWS, and the residual sum of squares of sin(age*year) on them.
@pytest.mark.parametrize(
    ("formula", "columns", "squares"),
    [
        ("~trawl()", 13, None),
        ("~trawl(3)", 11, None),
        ("~trawl(selectivity='v')", 30, None),
        ("~trawl(plateau=7)", 12, 79.6930630584),
        ("~trawl(7, 'variable')", 24, 70.8087597759),
    ],
)
def test_trawl_is_fla4a_s(formula, columns, squares):
    matrix = build_design(formula, ROWS, label="fmodel").matrix
    assert matrix.shape[1] == columns and variables(formula) == {"age", "year"}
    if squares:
        found = np.linalg.lstsq(matrix, np.sin(ROWS["age"] * ROWS["year"]))[1]
        assert found == pytest.approx(squares, rel=1e-9)


def test_trawl_follows_its_rows():
    build_design("~trawl()", ROWS, label="fmodel")
    swapped = {"age": ROWS["year"] - 1990, "year": ROWS["age"]}
    assert "s(age, k=9)" in build_design("~trawl()", swapped, label="fmodel").terms
    for formula, rows, words in (
        ("~trawl(1)", ROWS, "stands here for"),
        ("~trawl(selectivity='x')", ROWS, '"fixed" or "variable"'),
        ("~trawl()", {"year": ROWS["year"]}, "age and year"),
    ):
        with pytest.raises(a4a.FormulaError, match=words):
            build_design(formula, rows, label="fmodel")


@pytest.mark.parametrize("qmodel", ["~m", "~1 +\nm"])
def test_m_is_the_log_of_each_stock_s_own_m(qmodel):
    for power in (0.5, 1.5):
        m = pd.DataFrame(
            0.4 / np.arange(1, 6)[None].repeat(12, 0) ** power, DATA.stock.years, DATA.stock.ages
        )
        fit = a4a.fit(DATA.stock.replace(m=m), DATA.indices, **SIMPLE, qmodel=qmodel)
        column = fit.design_matrix("qmodel")["qmodel:survey1:m"]
        np.testing.assert_allclose(column, np.log(m).stack()[column.index])
    own = fit.refit(covariates={"m": m}).design_matrix("qmodel")["qmodel:survey1:m"]
    np.testing.assert_allclose(own, np.exp(column))


def test_errors_know_flr_s_words():
    fit = a4a.fit(DATA.stock, DATA.indices, **SIMPLE)
    for ask, words in (
        (lambda: fit.refit(fit="MP"), "mode="),
        (lambda: fit.refit(covar={"x": 1}), "covariates="),
        (lambda: fit.refit(mode="MCMC"), r"sample\(fit\)"),
        (lambda: fit.refit(srmodel="~segreg(CV=0.3)"), "hockey"),
        (lambda: a4a.fit_many(DATA, fit="MP"), "mode="),
        (lambda: a4a.reference_points(fit, recruitment="segreg"), "is hockey"),
        (lambda: a4a.sca, "is fit here"),
    ):
        with pytest.raises((a4a.A4AError, AttributeError), match=words):
            ask()


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ("~1", "~1"),
        ("~0", "~0"),
        ("C(age) - 1", "~0 + C(age)"),
        ("~age*year", "~age + year + age:year"),
        ("~{age**2} + `sea temp` + np.log(year)", "~I(age ** 2) + `sea temp` + log(year)"),
        ("~ricker(CV=0.3, a=~s(year, k=4))", "~ricker(CV=0.3, a=~s(year, k=4))"),
    ],
)
def test_a_formula_object_is_its_text(given, text):
    assert as_text({"a": [Formula(given), None]}, "qmodel") == {"a": [text, None]}


def test_a_formula_object_goes_wherever_text_does(tmp_path):
    fmodel = Formula(SIMPLE["fmodel"])
    fit = a4a.fit(DATA.stock, DATA.indices, fmodel=fmodel, vmodel=[Formula("~1")] * 2)
    assert fit.nll == pytest.approx(a4a.fit(DATA.stock, DATA.indices, **SIMPLE).nll)
    fit.refit(qmodel={"survey1": Formula("~age")}).save(tmp_path / "fit.a4a")
    assert a4a.load(tmp_path / "fit.a4a").formulas["qmodel"] == {"survey1": "~age"}
    assert a4a.fit_many(fit, grid={"fmodel": [fmodel]})[0].nll == pytest.approx(fit.nll)
    for text, words in (
        ("y ~ age", "one-sided"),
        ("~I(age^(1+1))", "two things"),
        ("~print(age)", "not a function"),
    ):
        with pytest.raises(a4a.FormulaError, match=words):
            fit.refit(fmodel=Formula(text))


def test_a_plateau_past_the_oldest_age_is_named():
    for age, notes in (
        (4, []),
        (7, ["fmodel: pmin(age, 7) makes no plateau, as the oldest age is 5."]),
    ):
        options = SIMPLE | {"fmodel": f"~factor(pmin(age, {age})) + s(year, k=4)"}
        assert build_model(DATA.stock, DATA.indices, options).notes == notes


def test_a_remedy_names_an_age_that_the_stock_has():
    from a4a_py.models.age.plausibility import _high_f

    fit = a4a.fit(DATA.stock, DATA.indices, **SIMPLE)
    point = type("Point", (), {"f": np.full((5, 12), 50.0)})
    assert "pmin(age, 4)" in next(_high_f(fit.model.data, point)).text
