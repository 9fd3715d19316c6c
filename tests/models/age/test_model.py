import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import a4a_py as a4a
from a4a_py.solver import linalg
from a4a_py.solver.newton import minimise
from tests.models.age.cases import SEPARABLE, crowded, small, summed_index

DATA = small()
YEARS = DATA.stock.years
TRUE_MODEL = {
    "fmodel": "~factor(age) + factor(year)",
    "qmodel": "~factor(age)",
    "n1model": "~factor(age)",
    "vmodel": "~1",
}


def fit(data=DATA, **options):
    result = a4a.fit(data.stock, data.indices, **{**SEPARABLE, **options})
    assert result.converged, result.message
    return result


@pytest.mark.parametrize("plusgroup", [True, False])
def test_nearly_exact_data_give_back_the_truth(plusgroup):
    data = small(catch_sd=1e-3, index_sd=1e-3, plusgroup=plusgroup, spawning_time=0.4)
    result = fit(data, **TRUE_MODEL)
    for name in ("ssb", "fbar", "recruitment", "stock_n", "harvest", "catch_n"):
        assert_allclose(getattr(result, name), getattr(data.truth, name), rtol=0.01)


def test_intervals_cover_the_truth_about_as_often_as_they_claim():
    covered = []
    for seed in range(40):
        data = small(seed, years=25, ages=6)
        series = fit(data, **TRUE_MODEL).timeseries().query("quantity == 'ssb'")
        truth = data.truth.ssb.to_numpy()
        covered.append(((series.low < truth) & (truth < series.high)).mean())
    assert 0.87 < np.mean(covered) < 0.98


def test_every_fish_dies_or_lives_on():
    result = fit()
    n, f, m = result.stock_n.to_numpy(), result.harvest.to_numpy(), DATA.stock.array("m")
    deaths = (result.catch_n.to_numpy() * (1 + m / f)).sum(axis=1)
    assert_allclose(n[1:, 1:].sum(axis=1), (n.sum(axis=1) - deaths)[:-1])


@pytest.mark.parametrize("srmodel", ["~factor(year)", "~ricker(CV=0.4)"])
def test_the_concentrated_and_the_joint_optimum_agree(srmodel):
    stock, indices = crowded(14)
    result = a4a.fit(stock, indices, fmodel=SEPARABLE["fmodel"], srmodel=srmodel)
    model = result.model

    def joint(z):
        with np.errstate(all="ignore"):
            point = model.evaluate(z)
            return point.value, point.gradient()

    found = minimize(joint, model.first_guess(), jac=True, method="BFGS", tol=1e-7)
    assert result.nll == pytest.approx(found.fun, abs=1e-7)
    assert_allclose(result.solution.z, found.x, atol=1e-4)


def test_beta_is_the_hat_matrix_fit_at_any_alpha():
    data = small(plusgroup=False)
    model = fit(data).model
    linear, start = model.parameters.linear, model.first_guess()
    assert {name.split(":")[0] for name in np.array(model.parameters.names)[~linear]} == {
        "fmodel",
        "vmodel",
    }

    def residuals(beta):
        z = start.copy()
        z[linear] = beta
        return model.residuals(z)["standardized"]

    y = residuals(0.0)
    x = np.transpose([y - residuals(unit) for unit in np.eye(linear.sum())])
    profiled = minimise(model, start, hold=~linear, max_steps=0).point.z
    assert_allclose(profiled[linear], np.linalg.lstsq(x, y)[0], atol=1e-7)


def test_known_ratios_factorise_the_hat_matrix_once(monkeypatch):
    data = small(plusgroup=False)
    result = fit(data, variance_ratios={"survey1": 4.0, "survey2": 9.0})
    sd = result.residuals().groupby("fleet").sd.first()
    assert (sd / sd["catch"]).tolist() == pytest.approx([1, 2, 3])
    assert (result.residuals().standardized ** 2).mean() == pytest.approx(1)
    sizes, cholesky, model = [], linalg.cholesky, result.model
    monkeypatch.setattr(
        linalg, "cholesky", lambda m, s=None: sizes.append(len(m)) or cholesky(m, s)
    )
    run = minimise(model, model.first_guess())
    assert run.point.value == pytest.approx(result.nll)
    assert run.steps > 3
    assert sizes.count(model.parameters.linear.sum()) == 1


@given(catch=st.floats(1e-6, 1e9), index=st.floats(1e-6, 1e6))
def test_units_do_not_matter(catch, index):
    base = fit(srmodel="~ricker(CV=0.4)")
    scaled = base.refit(
        stock=DATA.stock.replace(catch_n=DATA.stock.catch_n * catch),
        indices=[i.replace(values=i.values * index) for i in DATA.indices.values()],
    )
    assert scaled.nll == pytest.approx(base.nll, abs=1e-6)
    assert_allclose(scaled.ssb, base.ssb * catch, rtol=1e-4)


@pytest.mark.parametrize("kind", ["biomass", "ssb"])
def test_a_summed_index_finds_its_catchability(kind):
    data = small(catch_sd=0.02, index_sd=0.05)
    indices = {**data.indices, kind: summed_index(data, kind, (1, 4))}
    result = a4a.fit(data.stock, indices, fmodel=TRUE_MODEL["fmodel"], n1model="~factor(age)")
    assert np.exp(result.params[f"qmodel:{kind}:(Intercept)"]) == pytest.approx(0.01, rel=0.08)
    rows = result.residuals().query("fleet == @kind")
    assert len(rows) == len(YEARS)
    assert rows.age.isna().all()


def test_a_huge_variance_takes_an_observation_out_of_the_fit():
    index = DATA.indices["survey1"]
    values, variance = index.values, index.values * 0 + 1
    values.iloc[-1, 0] *= 1000

    def last_recruits(index):
        return a4a.fit(DATA.stock, index, **SEPARABLE).recruitment.iloc[-1]

    variance.iloc[-1, 0] = 1e5
    weighted = last_recruits(index.replace(values=values, variance=variance))
    assert last_recruits(index.replace(values=values)) > 1.2 * weighted
    values.iloc[-1, 0] = np.nan
    assert weighted == pytest.approx(last_recruits(index.replace(values=values)), rel=2e-3)


def test_a_surveys_formula_sees_only_its_own_ages():
    index = DATA.indices["survey1"].window(ages=(2, 4))
    about_mean, about_three = (
        a4a.fit(DATA.stock, index, fmodel=SEPARABLE["fmodel"], qmodel=f"~I(abs(age - {middle}))")
        for middle in ("mean(age^2) + 29 / 3 - 3", "3")
    )
    assert about_mean.nll == pytest.approx(about_three.nll)


class TestZeros:
    @staticmethod
    def stock(value):
        catch = DATA.stock.catch_n
        catch.loc[2012, 2] = catch.loc[2015, 2] = value
        return DATA.stock.replace(catch_n=catch)

    def test_they_count_as_missing_with_one_warning(self):
        with pytest.warns(a4a.A4AWarning, match='"catch" at age 2 in 2012, 2015') as caught:
            result = fit().refit(stock=self.stock(0))
        assert len(caught) == 1
        assert str(caught[0].message) in result.warnings
        assert result.nll == fit().refit(stock=self.stock(np.nan)).nll
        assert result.n_obs == fit().n_obs - 2

    def test_they_can_be_replaced(self):
        with pytest.warns(a4a.A4AWarning, match="Replaced 2 zeros"):
            result = fit().refit(stock=self.stock(0), zeros=5000).refit()
        assert result.nll == fit().refit(stock=self.stock(5000)).nll

    def test_they_can_be_refused(self):
        with pytest.raises(a4a.DataError, match="age 2 in 2012"):
            fit().refit(stock=self.stock(0), zeros="error")


class TestInterimYear:
    stock = DATA.stock.window(end=YEARS[-2])

    def test_its_survey_is_used_with_the_last_f(self):
        result = a4a.fit(self.stock, DATA.indices, **SEPARABLE)
        assert result.n_obs == fit().n_obs - len(DATA.stock.ages)
        assert result.years[-1] == YEARS[-1]
        assert_allclose(result.harvest.iloc[-1], result.harvest.iloc[-2])
        assert result.recruitment.iloc[-1] == pytest.approx(
            DATA.truth.recruitment.iloc[-1], rel=0.5
        )
        without = result.refit(indices=[i.window(end=YEARS[-2]) for i in DATA.indices.values()])
        errors = [f.timeseries().set_index(["quantity", "year"]).se_log for f in (result, without)]
        assert errors[0]["ssb", YEARS[-2]] < errors[1]["ssb", YEARS[-2]]

    def test_unseen_recruits_are_the_geometric_mean_and_said_to_be(self):
        older = [index.window(ages=(2, index.ages[-1])) for index in DATA.indices.values()]
        with pytest.warns(a4a.A4AWarning, match="geometric mean"):
            result = a4a.fit(self.stock, older, fmodel=SEPARABLE["fmodel"])
        logs = np.log(result.recruitment)
        assert result.converged
        assert logs.iloc[-1] == pytest.approx(logs.iloc[:-1].mean())

    def test_a_later_survey_is_refused(self):
        with pytest.raises(a4a.DataError, match="survey1"):
            a4a.fit(DATA.stock.window(end=YEARS[-3]), DATA.indices)


class TestCovariates:
    def test_one_by_year_and_age_can_be_the_true_f(self):
        result = fit(fmodel="~log(effort)", covariates={"effort": 7 * DATA.truth.harvest})
        assert result.params["fmodel:log(effort)"] == pytest.approx(1, abs=0.05)

    def test_one_by_year_works_in_every_submodel_and_in_any_spelling(self):
        x = pd.Series(np.sin(YEARS), YEARS)
        models = {
            "fmodel": "~factor(age) + s(year, k=6) + x",
            "qmodel": "~age + x",
            "vmodel": "~x",
            "srmodel": "~ricker(a=~x, CV=0.5)",
        }
        result = fit(covariates={"x": x}, **models)
        assert sum(name.endswith(":x") for name in result.params.index) == 7
        table = pd.DataFrame({"x": x.to_numpy(), "year": YEARS})[::-1]
        for spelling in (table, {"x": x.to_dict()}, result.options["covariates"]):
            assert result.refit(covariates=spelling).nll == pytest.approx(result.nll)

    def test_the_stocks_own_biology_is_one(self):
        given = fit(qmodel="~log(w)", covariates={"w": DATA.stock.stock_wt})
        assert fit(qmodel="~log(stock.wt)").nll == pytest.approx(given.nll)

    def test_a_categorical_of_numbers_is_a_factor(self):
        period = {"period": pd.Series(YEARS // 6, YEARS, "category")}
        expected = fit(srmodel="~factor(year %/% 6)").nll
        assert fit(srmodel="~period", covariates=period).nll == pytest.approx(expected)

    def test_a_missing_year_is_named(self):
        with pytest.raises(a4a.A4AError, match=str(YEARS[-1])):
            fit(fmodel="~age + x", covariates={"x": pd.Series(np.sin(YEARS), YEARS)[:-1]})


@pytest.mark.parametrize(
    ("term", "shape", "values"),
    [
        ("logistic(age)", lambda a: 1 / (1 + np.exp(-(a - 2.5) / 0.7)), [2.5, 0.7]),
        (
            "double_normal(age)",
            lambda a: np.exp(-0.5 * ((a - 3.4) / np.where(a < 3.4, 1.2, 3.0)) ** 2),
            [3.4, 1.2, 3.0],
        ),
    ],
)
def test_a_parametric_catchability_is_recovered(term, shape, values):
    data = small(ages=8, catch_sd=0.01, index_sd=0.01)
    noise = np.random.default_rng(0).lognormal(0, 0.01, data.truth.stock_n.shape)
    index = a4a.Index(data.truth.stock_n * shape(data.stock.ages) * noise, name="s", timing=0)
    result = a4a.fit(data.stock, [*data.indices.values(), index], **TRUE_MODEL).refit(
        qmodel=["~factor(age)", "~factor(age)", f"~{term}"]
    )
    assert result.params.filter(like=term).tolist() == pytest.approx(values, rel=0.03)


def test_both_forms_of_beverton_holt_are_one_curve():
    data = small(years=50, recruitment_sd=0.1, steepness=0.6, peak_f=0.8)
    usual, steep = (
        fit(data, **TRUE_MODEL, srmodel=f"~{name}(CV=0.15)") for name in ("bevholt", "bevholtSV")
    )
    assert steep.nll == pytest.approx(usual.nll, abs=1e-6)
    a = np.exp(usual.params["srmodel:a:(Intercept)"])
    assert a == pytest.approx(data.truth.stock_recruit["a"], rel=0.25)


@pytest.mark.parametrize(
    ("ages", "years", "fmodel", "catch_sd"),
    [
        (10, 31, "~te(age, year, k=c(6,15), bs='tp') + s(age, k=6)", "~s(age, k=3)"),
        (3, 16, "~te(age, year, k=c(3,8), bs='tp') + s(age, k=3)", "~factor(age)"),
    ],
)
def test_defaults_are_fla4as(ages, years, fmodel, catch_sd):
    data = small(ages=ages, years=years)
    formulas = a4a.fit(data.stock, data.indices, min_sd=0.05).formulas
    assert formulas["fmodel"] == fmodel
    assert formulas["vmodel"] == {"catch": catch_sd, "survey1": "~1", "survey2": "~1"}
    assert (formulas["n1model"], formulas["srmodel"]) == (catch_sd, "~factor(year)")


def test_simulated_observations_have_the_fitted_means_and_sds():
    stock, indices = crowded(14)
    result, rng = a4a.fit(stock, indices, fmodel=SEPARABLE["fmodel"]), np.random.default_rng(0)
    z, scores = result.solution.z, []
    for _ in range(30):
        model = type(result.model)(*result.model.simulate(z, rng), result.options)
        scores.append(model.residuals(z)["standardized"])
    assert np.shape(scores) == (30, result.n_obs)
    assert np.mean(scores) == pytest.approx(0, abs=0.04)
    assert np.std(scores) == pytest.approx(1, abs=0.04)
