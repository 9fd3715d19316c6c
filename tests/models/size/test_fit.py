from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import a4a_py as a4a
from a4a_py.models.size import build
from tests.io.gmacs.cases import CASES, write
from tests.models.size.helpers import model_of, near, small, value


@pytest.fixture(scope="module")
def fit():
    return a4a.fit(small().stock, small().indices)


def test_exact_data_give_back_the_truth():
    data = small(noise=0)
    fit = a4a.fit(
        data.stock,
        data.indices,
        likelihood={name: {"weight": 100} for name in ("pot", "trawl", "survey")},
    )
    assert fit.converged
    for name in ("ssb", "fbar", "recruitment", "stock_n", "harvest", "catch_n"):
        np.testing.assert_allclose(getattr(fit, name), getattr(data.truth, name), rtol=0.01)
    assert fit.stock_n.columns.equals(data.truth.stock_n.columns)
    assert np.exp(fit.params["qmodel:survey:(Intercept)"]) == pytest.approx(0.85, rel=0.005)


def test_intervals_cover_the_truth_of_simulated_stocks():
    scores = []
    for seed in range(1, 7):
        fit = a4a.fit(small(seed).stock, small(seed).indices)
        assert fit.converged
        last = fit.timeseries().query("quantity == 'ssb'").iloc[-1]
        scores.append(np.log(last["estimate"] / small(seed).truth.ssb.iloc[-1]) / last["se_log"])
    assert np.sum(np.abs(scores) < 1.96) >= 5
    assert np.std(scores) > 0.3


def test_the_fit_s_tables(fit):
    assert fit.nll == pytest.approx(sum(fit.model.components(fit.solution.z).values()))
    assert set(fit.residuals()["kind"]) == {"catch", "index", "composition"}
    assert len(fit.states()) == 2 * 12 * (11 + 8)
    schedules = {k: pd.DataFrame(v) for k, v in fit.model.schedules(fit.solution.z).items()}
    np.testing.assert_allclose(schedules["growth"].groupby(["sex", "size"])["value"].sum(), 1)
    assert set(schedules["retention"]["sex"]) == {"male"}
    males = schedules["fully_selected_f"].query("sex == 'male'")
    np.testing.assert_allclose(males.groupby("year")["value"].sum(), fit.fbar)


def test_mp_mode_a_warm_start_and_a_saved_fit_agree(fit, tmp_path):
    fit.save(tmp_path / "crab.a4a")
    for again in (
        fit.refit(mode="mp"),
        fit.refit(start=fit),
        a4a.load(tmp_path / "crab.a4a").refit(),
    ):
        np.testing.assert_allclose(again.ssb, fit.ssb, rtol=1e-5)


def test_the_units_of_the_data_do_not_matter(fit):
    stock, survey = fit.stock, fit.indices["survey"]
    grams = stock.replace(catch=stock.catch.assign(value=stock.catch["value"] * 1e6))
    tiny = survey.replace(abundance=survey.abundance.assign(value=survey.abundance["value"] / 1e8))
    np.testing.assert_allclose(a4a.fit(grams, tiny).ssb, 1e6 * fit.ssb, rtol=1e-5)


def test_parameters_are_fixed_bounded_and_given_priors_by_name(fit):
    x50, scale = (f"retention:pot:logistic(size):{name}" for name in ("x50", "scale"))
    q = "qmodel:survey:(Intercept)"
    held = fit.refit(
        fixed={x50: 130.0}, bounds={scale: (4, 9)}, priors={f"exp({q})": "normal(1, 0.001)"}
    )
    assert held.converged
    assert [held.params[x50], held.params[scale], held.params[q]] == pytest.approx(
        [130, 4, 0], abs=1e-3
    )
    assert f"On a bound, so with no standard error: {scale} = 4" in " ".join(held.warnings)
    assert held.refit().nll == pytest.approx(held.nll)
    assert (held.timeseries()["se_log"] < 0.5).all()


@pytest.mark.parametrize(
    "options",
    [
        {"fmodel": "auto"},
        {"srmodel": "~iid(year)"},
        {"mmodel": "~sex + rw1(year)"},
        {"qmodel": "~rw1(year) + logistic(size)"},
    ],
    ids=str,
)
def test_an_sd_is_estimated_in_any_submodel(fit, options):
    other = fit.refit(**options)
    assert other.converged
    assert len(other.solution.h) >= 1
    assert 1e-6 < abs(other.ssb.iloc[-1] / fit.ssb.iloc[-1] - 1) < 0.3


@pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
def test_a_short_sample_agrees_with_the_normal_approximation(fit):
    draws = a4a.sample(fit, seed=1, chains=2, draws=50, tune=40).draws
    name = "qmodel:survey:(Intercept)"
    se = fit.cov_params().loc[name, name] ** 0.5
    assert abs(draws[name].mean() - fit.params[name]) < se
    assert 0.5 < draws[name].std() / se < 2


def test_growth_and_a_stock_recruit_curve_are_estimated():
    data = small(molts=200)
    fit = a4a.fit(
        data.stock, data.indices, estimate=["growth", "molt", "recruit_size"],
        srmodel="~bevholtR0(CV=0.6)", priors={"srmodel:kappa": "lognormal(10, 0.5)"},
    )  # fmt: skip
    assert fit.converged
    errors = pd.Series(np.diag(fit.cov_params()) ** 0.5, fit.cov_params().index)
    for name, truth in (
        ("growth[male]:intercept", 12), ("growth[female]:slope", -0.08),
        ("growth[male]:scale", 0.9), ("molt[male]:size50", 140), ("recruit_size:mean", 78),
    ):  # fmt: skip
        assert abs(fit.params[name] - truth) < 3 * errors[name] < abs(truth)


@pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
def test_derivatives_match_differences_with_every_part_on(tmp_path):
    case = replace(CASES["instantaneous season"], growth_data=3, initial=0, events=(1, 2, 3, 1))
    crab = a4a.read_gmacs(write(case, tmp_path))
    series = ["Pot/sizes/retained", "Pot/sizes/total", "Survey/sizes", "Trawl/sizes"]
    kinds = ["multinomial", "robust", "dirichlet", "dirichlet_multinomial"]
    options = {
        "likelihood": {
            name: {"kind": kind, "tail": 0.1} for name, kind in zip(series, kinds, strict=True)
        },
        "fmodel": {"Trawl": "~year + s(size, k=3)"},
        "retention": "~size",
    }
    model = build(crab.stock, crab.indices, crab.options | options)
    z = near(model)
    step = 1e-5 * np.cos(np.arange(len(z))) * ~model.parameters.fixed
    point, up, down = (model.evaluate(z + sign * step) for sign in (0, 1, -1))
    assert point.value == pytest.approx(value(model, z), abs=1e-8)
    assert point.gradient() @ step == pytest.approx((up.value - down.value) / 2, rel=1e-6)
    bend = (up.gradient() - down.gradient()) / 2 * ~model.parameters.fixed
    np.testing.assert_allclose(point.hessian() @ step, bend, rtol=1e-4, atol=1e-7)
    for name, jacobian in model.log_jacobians(z, ["ssb", "catch", "stock_n"]).items():
        change = np.log(model.outputs(z + step)[name] / model.outputs(z - step)[name]) / 2
        np.testing.assert_allclose(jacobian @ step, change, rtol=1e-5, atol=1e-11)


def test_growth_of_one_class_a_year_is_the_age_model():
    data = a4a.datasets.simulated_stock(years=15, ages=5, surveys=1)
    stock, index = data.stock, data.indices["survey1"]
    by_age = a4a.fit(
        stock, index, fmodel="~factor(age) + s(year, k=5)", qmodel="~factor(age)",
        n1model="~factor(age)", srmodel="~factor(year)", vmodel="~1",
    )  # fmt: skip

    def long(table):
        return table.rename_axis(columns="size").stack().dropna().rename("value").reset_index()

    biology = long(stock.stock_wt).rename(columns={"value": "weight"})
    crab = a4a.SizeStock(
        breaks=np.arange(6) + 0.5,
        biology=biology.assign(maturity=long(stock.mat)["value"], m=long(stock.m)["value"]),
        growth=a4a.Growth(matrix=np.eye(5)[[1, 2, 3, 4, 4]]),
        numbers=long(stock.catch_n).assign(fleet="fleet"),
    )
    survey = a4a.SizeIndex(numbers=long(index.values).assign(timing=index.timing))
    with pytest.warns(a4a.A4AWarning, match="Nothing counts the recruits"):
        by_size = a4a.fit(
            crab, survey, fmodel="~factor(size) + s(year, k=5)", n1model="~factor(size)",
            qmodel=f"~factor(pmin(size, {index.values.columns[-1]}))", srmodel="~factor(year)",
        )  # fmt: skip
    assert by_size.converged
    assert (by_size.n_obs, by_size.n_params) == (by_age.n_obs, by_age.n_params)
    assert by_size.nll == pytest.approx(by_age.nll, abs=1e-6)
    np.testing.assert_allclose(by_size.stock_n, by_age.stock_n, rtol=1e-5)
    np.testing.assert_allclose(by_size.harvest, by_age.harvest, rtol=1e-5)
    errors = [f.timeseries().query("quantity == 'ssb'")["se_log"] for f in (by_size, by_age)]
    np.testing.assert_allclose(*errors, rtol=1e-4)


def test_a_collapsed_sd_is_a_fault_and_min_sd_is_a_floor():
    survey = small().indices["survey"]
    indices = {"survey": survey.replace(abundance=survey.abundance.drop(columns="cv"))}
    model = model_of(indices=indices, fixed={"vmodel:survey/abundance:(Intercept)": -8.0})
    (finding,) = model.examine(model.parameters.start)
    assert finding.fault
    assert "survey/abundance collapsed" in finding.text
    floored = a4a.fit(small().stock, indices, min_sd=0.5)
    sds = floored.residuals().query("kind == 'index'")["sd"]
    np.testing.assert_allclose(sds, 0.5, rtol=1e-6)
