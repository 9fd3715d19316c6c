from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import a4a_py as a4a
from tests.diagnostics.helpers import spoil


def test_the_true_model_is_unbiased_and_covers(fit):
    result = a4a.self_test(fit, seed=1)
    assert result.runs["converged"].all() and "100 of 100" in str(result)
    assert result.table["bias"].abs().max() < 0.02
    assert result.table["coverage"].between(0.87, 0.97).all()
    errors = fit.timeseries().query("quantity == 'ssb'")["se_log"]
    assert result.table.loc["ssb", "rmse"] == pytest.approx((errors**2).mean() ** 0.5, rel=0.2)

    last, truth = result.series.query("quantity == 'ssb' and year == 2024"), fit.ssb[2024]
    row = result.table.loc["ssb"]
    assert row["last_year_bias"] == pytest.approx(last["estimate"].median() / truth - 1)
    assert row["last_year_coverage"] == ((last["low"] < truth) & (truth < last["high"])).mean()


def test_a_wrong_prior_shows_as_bias(fit):
    name = "qmodel:survey1:(Intercept)"
    pulled = fit.refit(priors={name: a4a.Prior("normal", fit.params[name] - 1, 0.08)})
    assert a4a.self_test(pulled, 20, seed=1).table.loc["ssb", "bias"] > 0.01


def test_a_seed_gives_one_result_however_it_is_run(fit):
    serial = a4a.self_test(fit, 9)
    with ThreadPoolExecutor(3) as threads:
        for how in ({"workers": 2}, {"executor": threads}):
            assert a4a.self_test(fit, 9, seed=serial.seed, **how).series.equals(serial.series)
    assert not a4a.self_test(fit, 9, seed=serial.seed + 1).series.equals(serial.series)
    fewer = a4a.self_test(fit, 4, seed=serial.seed).series
    assert fewer.equals(serial.series[: len(fewer)])


def test_an_mp_fit_has_no_coverage(fit):
    result = a4a.self_test(fit.refit(mode="mp"), 3, seed=1)
    assert result.table["coverage"].isna().all() and result.table["bias"].notna().all()
    assert "Coverage needs intervals" in result.warnings[0]


def test_failed_replicates_are_left_out(fit, monkeypatch):
    spoil(monkeypatch, lambda made: made.ssb[2024] > fit.ssb[2024])
    with pytest.warns(a4a.A4AWarning, match="left out of bias and coverage"):
        result = a4a.self_test(fit, 10, seed=1)
    assert set(result.series["replicate"]) == set(result.runs.index[result.runs["converged"]])
    assert result.by_year.query("quantity == 'ssb'")["high"].iloc[-1] < fit.ssb[2024]
    spoil(monkeypatch, lambda made: True)
    with pytest.warns(a4a.A4AWarning, match="2 of 2"):
        assert np.isnan(a4a.self_test(fit, 2, seed=1).table.to_numpy()).all()


def test_the_last_catch_that_is_scored_is_not_an_interim_year_s(fit):
    result = a4a.self_test(fit.refit(stock=fit.stock.as_of(2023)), 3, seed=1)
    bias, last = result.by_year.set_index(["quantity", "year"])["bias"], result.table.last_year_bias
    assert (last["catch"], last["ssb"]) == (bias["catch", 2023], bias["ssb", 2024])
