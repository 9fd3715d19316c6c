"""Wald tests, design matrices and effects, against statsmodels and the fit's own rates."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults

import a4a_py as a4a
from a4a_py.fitting.terms import effects
from tests.models.state_space.cases import THREE, noisy
from tests.reporting.helpers import mark, panels

DATA = a4a.datasets.simulated_stock(years=15, ages=5)
A3, A4, A5 = (f"fmodel:factor(age){age}" for age in (3, 4, 5))


@pytest.fixture(scope="module")
def fit():
    formulas = {"fmodel": "~factor(age) + s(year, k=5)", "qmodel": {"survey1": "~logistic(age)"}}
    return a4a.fit(DATA.stock, DATA.indices, **formulas, vmodel="~1")


@pytest.fixture(scope="module")
def states():
    data = noisy(years=12, ages=4)
    shared = [[f"vmodel:survey{k}:(Intercept)" for k in (1, 2)]]
    return a4a.fit(data.stock, data.indices, **THREE, shared=shared)


def test_the_tests_are_those_of_statsmodels(fit):
    theirs = LikelihoodModelResults(None, fit.params.to_numpy(), fit.cov_params().to_numpy())
    weights = pd.DataFrame([{A4: 1, A5: -1}, {A3: 2}]).fillna(0)
    matrix = weights.reindex(columns=fit.params.index, fill_value=0).to_numpy()
    np.testing.assert_allclose(fit.bse, theirs.bse)
    np.testing.assert_allclose(fit.conf_int(0.1), theirs.conf_int(0.1))
    spread = matrix @ fit.cov_params().to_numpy() @ matrix.T
    misfit = matrix @ fit.params.to_numpy() - [0, 4]
    for given in (f"{A4} = {A5}, 2 * {A3} = 4", [f"{A4}-{A5}", f"2*{A3}=4"], (matrix, [0, 4])):
        each, joint = fit.t_test(given), fit.wald_test(given)
        assert isinstance(each, ContrastResults) and joint.df_denom == 2
        np.testing.assert_allclose(each.tvalue, misfit / np.sqrt(spread.diagonal()))
        assert joint.statistic == pytest.approx(misfit @ np.linalg.solve(spread, misfit))
    assert fit.t_test(weights).effect == pytest.approx(each.effect)
    assert list(each.summary_frame().index) == [f"{A4} - {A5} = 0", f"2*{A3} = 4"]
    assert fit.wald_test({A3: 2}).pvalue == pytest.approx(fit.t_test(f"{A3}=2").pvalue)
    assert repr(pickle.loads(pickle.dumps(joint))) == repr(joint)


def test_wald_is_near_the_likelihood_ratio_and_ignores_repeats(fit):
    tied = fit.refit(fmodel="~factor(pmin(age, 4)) + s(year, k=5)")
    once = fit.wald_test(f"{A4} = {A5}")
    assert once.statistic == pytest.approx(2 * (tied.nll - fit.nll), rel=0.15)
    twice = fit.wald_test(f"{A4} = {A5}, {A5} = {A4}")
    assert twice.df_denom == 1 and twice.statistic == pytest.approx(once.statistic)


def test_a_term_s_test_does_not_depend_on_its_coding(fit):
    table = fit.wald_test_terms().table
    other = fit.refit(fmodel="~C(age, Sum) + s(year, k=5)").wald_test_terms().table
    row = table.loc["fmodel: factor(age)"]
    assert row["df_constraint"] == 4
    assert row["statistic"] == pytest.approx(other.statistic["fmodel: C(age, Sum)"], rel=1e-4)
    assert np.isnan(table.pvalue["qmodel:survey1: logistic(age)"])
    shrunk = fit.refit(fmodel="~factor(age) + rw1(year)").wald_test_terms().table
    assert "penalised" in shrunk.note["fmodel: rw1(year)"]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("fmodel:factor(age)9 = 0", "nearest parameters are 'fmodel:factor"),
        ({"fmodel:age": 1}, "nearest parameters"),
        (f"{A3} * {A4}", "cannot be read"),
        (f"{A3} = 1, {A3} = 2", "contradict"),
        (f"{A3} / 0", "not finite|cannot be read"),
        ([1, 2], "a column for each"),
        ("", "cannot be read"),
        (None, "cannot be read|not finite"),
        ("__import__('os')", "cannot be read"),
    ],
)
def test_bad_constraints(fit, given, words):
    with pytest.raises(a4a.OptionError, match=words):
        fit.wald_test(given)


def test_what_has_no_error_cannot_be_tested(fit, states):
    held = fit.refit(fixed={A3: 2.0})
    assert held.bse[A3] == 0 and held.wald_test_terms().table.df_constraint.iloc[1] == 3
    with pytest.raises(a4a.OptionError, match="fixed, tied"):
        held.t_test(A3)
    with pytest.raises(a4a.OptionError, match="fixed, tied"):
        states.t_test("vmodel:survey1:(Intercept) = vmodel:survey2:(Intercept)")
    quick = fit.refit(mode="mp")
    for ask in (lambda: quick.bse, quick.conf_int, quick.wald_test_terms):
        with pytest.raises(a4a.OptionError, match="needs covariances"):
            ask()
    assert quick.plot("terms").axes
    with pytest.raises(a4a.OptionError, match="alpha"):
        fit.conf_int(95)


def test_a_design_matrix_gives_back_the_rates(fit, tmp_path):
    fit.save(tmp_path / "fit.a4a")
    for each in (fit, a4a.load(tmp_path / "fit.a4a")):
        x = each.design_matrix("fmodel")
        np.testing.assert_allclose(np.exp(x @ fit.params[x.columns]).unstack(), fit.harvest)
        assert each.wald_test_terms().statistic[:3] == pytest.approx(
            fit.wald_test_terms().statistic[:3]
        )
    x = fit.design_matrix("qmodel", "survey2")
    q = fit.schedules()["catchability"].query("fleet == 'survey2'").set_index(["year", "age"])
    np.testing.assert_allclose(np.exp(x @ fit.params[x.columns]), q.value[x.index])
    assert fit.design_matrix("srmodel").index.name == "year"
    for name, words in (("qmodel", "several"), ("fmodle", "Nearest: 'fmodel'")):
        with pytest.raises(a4a.OptionError, match=words):
            fit.design_matrix(name)


def test_effects_are_the_coefficients_and_the_curves(fit):
    found = {each.term: each.table for each in effects(fit, "fmodel")}
    table = found["factor(age)"].set_index("age")
    assert table.loc[3].tolist() == pytest.approx([fit.params[A3], *fit.conf_int().loc[A3]])
    curve = list(effects(fit, "qmodel:survey1"))[-1].table
    q = fit.schedules()["catchability"].query("fleet == 'survey1'").groupby("age").value.mean()
    level = fit.params["qmodel:survey1:(Intercept)"]
    np.testing.assert_allclose(curve.estimate + level, np.log(q))
    drawn = dict(panels(fit.plot("terms", submodel="fmodel")))
    line = mark(drawn["fmodel: s(year, k=5)"], "effect")
    np.testing.assert_allclose(line.get_ydata(), found["s(year, k=5)"].estimate)


def test_a_process_s_effect_is_its_states(states):
    (walk,) = effects(states, "fmodel")
    f = states.states().query("quantity == 'harvest'").merge(walk.table, on=["year", "age"])
    assert len(f) == 48
    np.testing.assert_allclose(np.log(f[["estimate_x", "low_x"]]), f[["estimate_y", "low_y"]])
    assert states.t_test("nmodel:iid(age, year):sd = 0.15").sd[0] > 0


def test_by_size_and_for_msy(crab):
    (curve,) = (e.table for e in effects(crab, "fmodel:trawl") if e.term.startswith("logistic"))
    rows = crab.schedules()["selectivity"].query("fleet == 'trawl' and sex == 'male'")
    np.testing.assert_allclose(np.exp(curve.estimate), rows.groupby("size").value.mean())
    x = crab.design_matrix("srmodel")
    logs = (x @ crab.params[x.columns]).groupby("year").mean()
    np.testing.assert_allclose(np.diff(logs), np.diff(np.log(crab.recruitment)), atol=1e-9)
    assert crab.wald_test_terms().table.df_constraint["fmodel:pot: sex"] == 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", a4a.A4AWarning)
        hake = a4a.fit_msy(**a4a.datasets.pacific_hake()).accept()
    assert hake.t_test("msy = 0.3").tvalue == pytest.approx((hake.params.msy - 0.3) / hake.bse.msy)
    assert "Not tested" in repr(hake.wald_test_terms())
    with pytest.raises(a4a.OptionError, match="no formulas"):
        hake.design_matrix()
