"""What should not change the answer."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import a4a_py as a4a

pytestmark = pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
DATA = a4a.datasets.simulated_stock(years=30, ages=5, steepness=0.6, peak_f=0.8)
SMOOTH = "~factor(age) + s(year, k=8)"
MODELS = (
    *({"fmodel": SMOOTH, "srmodel": f"~{c}(CV=0.4)"} for c in ("hockey", "bevholt", "ricker")),
    {"fmodel": "~factor(age) + rw1(year)", "srmodel": "~iid(year)"},
)
models = st.sampled_from(range(len(MODELS)))
quick = settings(max_examples=10)


@cache
def usual(model):
    return a4a.fit(DATA.stock, DATA.indices, vmodel="~1", **MODELS[model])


def assert_same(result, model, biomass=1.0):
    ours, theirs = (each.timeseries().query("quantity == 'ssb'") for each in (result, usual(model)))
    assert result.converged
    assert_allclose(ours.estimate / biomass, theirs.estimate, rtol=5e-4)
    assert_allclose(ours.se_log, theirs.se_log, rtol=5e-3)
    points = [a4a.reference_points(each, intervals=False).f for each in (result, usual(model))]
    assert_allclose(*points, rtol=2e-3)


@quick
@given(models, st.floats(-3, 6), st.sampled_from([1e-3, 1.0, 1e3]), st.floats(-6, 6))
def test_units(model, log_count, weight, log_survey):
    stock, count = DATA.stock, 10**log_count
    stock = stock.replace(
        catch_n=stock.catch_n * count,
        catch_wt=stock.catch_wt * weight,
        stock_wt=stock.stock_wt * weight,
    )
    indices = [i.replace(values=i.values * 10**log_survey) for i in DATA.indices.values()]
    assert_same(usual(model).refit(stock=stock, indices=indices), model, count * weight)


@pytest.mark.parametrize("model", range(len(MODELS)))
def test_the_order_of_fleets(model):
    assert_same(usual(model).refit(indices=list(DATA.indices.values())[::-1]), model)


@quick
@given(models, st.integers(-1900, 900))
def test_a_shift_of_all_years(model, shift):
    table = DATA.stock.to_frame()
    stock = a4a.Stock.from_frame(table.assign(year=table.year + shift), fbar=DATA.stock.fbar)
    indices = [
        i.replace(values=i.values.rename(lambda y: y + shift)) for i in DATA.indices.values()
    ]
    assert_same(usual(model).refit(stock=stock, indices=indices), model)


@quick
@given(models, st.randoms(use_true_random=False), st.booleans())
def test_bounds_and_priors_that_do_nothing(model, random, as_priors):
    free = usual(model)
    names = [
        name for name in free.params.index if not name.endswith(":sd") and random.random() < 0.5
    ]
    idle = dict.fromkeys(names, "uniform(-1000, 1000)" if as_priors else (-1000, 1000))
    result = free.refit(**{"priors" if as_priors else "bounds": idle})
    assert_same(result, model)
    if free.marginal_nll is not None:
        constant = as_priors * len(names) * np.log(2000)
        assert result.marginal_nll - constant == pytest.approx(free.marginal_nll, abs=1e-4)


def test_the_hockey_sticks_corner_can_be_set():
    wide = usual(0).refit(srmodel=f"~hockey(CV=0.4, gamma={usual(0).ssb.mean():.0f})")
    assert abs(wide.nll - usual(0).nll) > 0.01
