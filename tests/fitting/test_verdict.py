import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import a4a_py as a4a
from a4a_py.fitting import search
from a4a_py.solver import solve
from tests.models.age.cases import SEPARABLE, small

DATA = small()


def fit(data=DATA, **options):
    return a4a.fit(data.stock, data.indices, **{**SEPARABLE, **options})


def test_a_collapsed_sd_is_named_and_a_floor_mends_it():
    options = {
        "fmodel": "~factor(age) + factor(year):I(age == 3)",
        "vmodel": ["~I(age == 3)", "~1", "~1"],
    }
    failed = fit(**options)
    assert not failed.converged
    assert '"catch" at age 3 collapsed' in failed.message
    assert "min_sd" in failed.message
    assert "NOT CONVERGED" in failed.summary()
    assert failed.timeseries().se_log.isna().all()
    mended = failed.refit(min_sd=0.05)
    assert mended.converged
    assert mended.residuals().sd.min() == pytest.approx(0.05)
    assert any("held at min_sd" in warning for warning in mended.warnings)


def test_a_floor_that_does_not_bind_changes_nothing():
    assert fit(min_sd=0.01).nll == pytest.approx(fit().nll, abs=1e-8)


def test_a_small_sd_is_warned_of():
    models = {"fmodel": "~factor(age) + factor(year)", "n1model": "~factor(age)", "vmodel": "~1"}
    result = fit(small(catch_sd=0.01), **models)
    assert result.converged
    assert any('"catch"' in warning and "is only" in warning for warning in result.warnings)


@pytest.mark.parametrize("mode", ["assessment", "mp"])
def test_a_cohort_that_nothing_observes_is_named(mode):
    catch = DATA.stock.catch_n
    catch.iloc[-1, 0] = np.nan
    indices = [index.window(end=DATA.stock.years[-2]) for index in DATA.indices.values()]
    result = a4a.fit(DATA.stock.replace(catch_n=catch), indices, **SEPARABLE, mode=mode)
    assert not result.converged
    assert "cannot identify these terms: srmodel: factor(year)" in result.message
    assert f"recruitment, most in {DATA.stock.years[-1]}" in result.message


def test_a_wild_trend_in_every_catchability_is_warned_of():
    trend = pd.Series(1.3 ** np.arange(len(DATA.stock.years)), DATA.stock.years)
    indices = [
        i.replace(values=i.values.mul(trend[i.years], axis=0)) for i in DATA.indices.values()
    ]
    result = a4a.fit(DATA.stock, indices, fmodel=SEPARABLE["fmodel"], qmodel="~age + year")
    assert any("year terms out of at least one qmodel" in text for text in result.warnings)


def test_a_runaway_f_is_located():
    last, catch = DATA.stock.years[-1], DATA.stock.catch_n
    catch.loc[last, 5] *= 30  # More than there are, so that no F is enough.
    formula = SEPARABLE["fmodel"] + f" + I(year == {last} & age == 5)"
    indices = [index.window(end=last - 1) for index in DATA.indices.values()]
    result = a4a.fit(DATA.stock.replace(catch_n=catch), indices, fmodel=formula, vmodel="~1")
    assert not result.converged
    assert f"at age 5 in {last}" in result.message


def test_a_year_whose_total_catch_is_missed_is_named():
    catch = DATA.stock.catch_n
    catch.loc[2015] *= 50
    result = fit().refit(stock=DATA.stock.replace(catch_n=catch))
    assert any("catch in weight in 2015" in warning for warning in result.warnings)


def test_recruits_that_a_smooth_extrapolates_wildly_spoil_the_fit():
    data = small(seed=1, years=15)
    catch = data.stock.catch_n
    catch.iloc[-1, 0] = np.nan
    stock, index = data.stock.replace(catch_n=catch), data.indices["survey1"].window(ages=(2, 4))
    models = {"fmodel": "~factor(age) + s(year, k=5)", "srmodel": "~s(year, k=14)", "vmodel": "~1"}
    result = a4a.fit(stock, index, **models)
    assert not result.converged
    assert "Nothing counts the recruits of 2024" in result.message
    assert result.refit(srmodel="~ar1(year)").converged


def test_a_vague_recruitment_is_warned_of():
    catch = DATA.stock.catch_n
    catch.iloc[-1, 0] = np.nan
    index = DATA.indices["survey1"].window(ages=(2, 5))
    result = a4a.fit(
        DATA.stock.replace(catch_n=catch), index, **SEPARABLE, srmodel="~iid(year, sd=2)"
    )
    assert any("say little of recruitment in 2024" in warning for warning in result.warnings)


def test_an_fbar_age_with_no_catch_and_no_f_spoils_the_fit():
    data = small(seed=1, years=15)
    catch = data.stock.catch_n
    catch[3] = np.nan
    stock, index = data.stock.replace(catch_n=catch), data.indices["survey1"].window(ages=(1, 2))
    result = a4a.fit(stock, index, fmodel="~factor(age) + s(year, k=5)", vmodel="~1")
    assert not result.converged
    assert "at age 3" in result.message


def test_a_fixed_sd_is_not_said_to_collapse_or_to_be_floored():
    result = fit(vmodel="~1", fixed={"exp(vmodel:catch:(Intercept))": 0.05}, min_sd=0.1)
    assert result.converged
    assert not any("catch" in warning for warning in result.warnings)


def test_a_curve_at_its_limit_leaves_the_other_errors_standing():
    # Recruits that fall as SSB rises: the best Beverton-Holt curve is the level one.
    falling = DATA.truth.recruitment.shift(-1).bfill().ffill() ** -2.0
    weights = DATA.stock.stock_wt.mul(falling / falling.mean(), axis=0)
    stock = DATA.stock.replace(stock_wt=weights)
    limit, level = (
        fit().refit(stock=stock, srmodel=f"~{name}(CV=0.3)") for name in ("bevholt", "geomean")
    )
    assert limit.converged
    assert any("ran to a limit" in text and "srmodel:b" in text for text in limit.warnings)
    assert limit.nll == pytest.approx(level.nll, abs=1e-3)
    assert_allclose(limit.timeseries().se_log, level.timeseries().se_log, rtol=1e-3)
    with pytest.raises(a4a.OptionError, match="level in srmodel:b"):
        a4a.sample(limit)


def test_a_parameter_on_a_bound_is_reported():
    result = fit(bounds={"fmodel:factor(age)2": (None, 0.5)})
    assert any("fmodel:factor(age)2 = 0.5" in warning for warning in result.warnings)


def test_an_absurd_offset_is_a_failed_fit_and_not_a_crash():
    result = fit(fmodel="~0 + offset(age + 500)")
    assert not result.converged
    assert "not finite" in result.message
    assert "NOT CONVERGED" in result.summary()


def test_an_unfinished_search_is_not_called_converged(monkeypatch):
    minimise = solve.minimise
    monkeypatch.setattr(solve, "minimise", lambda *a, **k: minimise(*a, **k | {"max_steps": 1}))
    result = fit()
    assert not result.converged
    assert "stopped after" in result.message


def test_a_warm_start_that_fails_falls_back_on_a_cold_one(monkeypatch):
    base, calls = fit(), []

    def spoiled(model, route, **options):
        calls.append(route)
        route = type(route)(route.start + 1e3) if len(calls) == 1 else route
        return solve.solve(model, route, **options)

    monkeypatch.setattr(search, "solve", spoiled)
    assert base.refit(start=base).nll == base.nll
    assert len(calls) == 2


@pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    seed=st.integers(0, 1000),
    gaps=st.floats(0, 0.6),
    noise=st.floats(0, 2),
    fmodel=st.sampled_from([None, "~factor(age) + factor(year)", "~double_normal(age) + year"]),
    srmodel=st.sampled_from([None, "~bevholt()", "~hockey()", "~iid(year)"]),
)
def test_poor_data_give_finite_estimates_or_a_reason(seed, gaps, noise, fmodel, srmodel):
    data, rng = small(seed, years=10, ages=4, catch_sd=noise), np.random.default_rng(seed)
    catch = data.stock.catch_n
    gone = pd.DataFrame(rng.random(catch.shape) < gaps, catch.index, catch.columns)
    gone.iloc[-1, 1] = False
    stock = data.stock.replace(catch_n=catch.mask(gone))
    result = a4a.fit(stock, data.indices, fmodel=fmodel, srmodel=srmodel)
    if result.converged:
        assert result.max_gradient < 1e-3
        assert np.isfinite(result.timeseries()[["estimate", "se_log"]]).all(axis=None)
        assert result.residuals().sd.min() > 0.02 or result.warnings
    else:
        assert len(result.message) > 40
