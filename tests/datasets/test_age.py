import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from a4a_py.data.index import check_indices
from a4a_py.datasets import simulated_stock
from a4a_py.errors import OptionError


@given(st.integers(0, 999), st.integers(3, 40), st.integers(2, 15), st.floats(0, 1))
def test_every_fish_is_caught_dies_or_survives(seed, years, ages, drift):
    data = simulated_stock(seed, years=years, ages=ages, selectivity_drift=drift, catch_sd=0)
    n, f = data.truth.stock_n.to_numpy(), data.truth.harvest.to_numpy()
    deaths = data.stock.array("catch_n") * (1 + data.stock.array("m") / f)
    np.testing.assert_allclose((n - deaths).sum(axis=1)[:-1], n[1:, 1:].sum(axis=1))
    low, high = data.stock.fbar
    np.testing.assert_allclose(data.truth.harvest.loc[:, low:high].mean(axis=1), data.truth.fbar)
    check_indices(data.stock, data.indices)


def test_without_noise_the_data_follow_the_truth():
    data = simulated_stock(index_sd=0, recruitment_sd=0, spawning_time=0.3, plusgroup=False)
    stock, truth = data.stock, data.truth
    z = truth.harvest + stock.m
    ssb = (truth.stock_n * np.exp(-0.3 * z) * stock.mat * stock.stock_wt).sum(axis=1)
    np.testing.assert_allclose(truth.ssb, ssb)
    a, b = truth.stock_recruit["a"], truth.stock_recruit["b"]
    np.testing.assert_allclose(truth.recruitment.iloc[1:], (a * ssb / (b + ssb)).iloc[:-1])
    np.testing.assert_allclose(truth.stock_n[8].iloc[1:], (truth.stock_n * np.exp(-z))[7].iloc[:-1])
    for name, index in data.indices.items():
        seen = truth.stock_n * np.exp(-index.timing * z) * truth.catchability[name]
        np.testing.assert_allclose(index.values, seen.loc[index.years, index.ages])


def test_a_large_stock_has_the_noise_that_was_asked_for():
    size = {"years": 120, "ages": 30, "surveys": 10}
    data = simulated_stock(**size, catch_sd=0.15, index_sd=0.4)
    exact = simulated_stock(**size, catch_sd=0, index_sd=0)
    assert data.truth.ssb.equals(exact.truth.ssb)
    errors = np.log(data.stock.array("catch_n") / exact.stock.array("catch_n"))
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.15), abs=0.01)
    errors = np.log(data.indices["survey9"].array() / exact.indices["survey9"].array())
    assert errors.std() == pytest.approx(0.4, rel=0.05)


def test_f_is_separable_unless_selectivity_drifts():
    def rank(drift):
        return np.linalg.matrix_rank(simulated_stock(selectivity_drift=drift).truth.harvest)

    assert rank(0) == 1 < rank(0.3)


def test_seeds_and_limits():
    assert simulated_stock(3).stock == simulated_stock(3).stock != simulated_stock(4).stock
    assert simulated_stock(peak_f=0.3).truth.fbar.max() == pytest.approx(0.3, rel=0.2)
    with pytest.raises(OptionError, match="years must be a whole number from 3 to 500"):
        simulated_stock(years=10**9)
