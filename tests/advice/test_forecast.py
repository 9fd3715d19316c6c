import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import a4a_py as a4a
from tests.advice.helpers import SEPARABLE, age_fit, one_year, simulated


@pytest.mark.parametrize(
    ("srmodel", "recruitment", "options"),
    [
        (None, None, {"plusgroup": False}),
        ("~bevholt(CV=0.4)", None, {"spawning_time": 0.3}),
        ("~ricker(CV=0.4)", None, {}),
        ("~hockey(CV=0.4)", None, {}),
        (None, "hockey", {}),
    ],
)
def test_a_long_forecast_settles_on_each_point(srmodel, recruitment, options):
    fit = age_fit(srmodel, **options)
    points = a4a.reference_points(fit, recruitment=recruitment).dropna(subset="f")
    for name, point in points.drop("crash", errors="ignore").iterrows():
        if point.ssb > 0.02 * points.ssb["unfished"]:
            end = a4a.forecast(fit, f=point.f, years=600, recruitment=recruitment).table.iloc[-1]
            assert [end.ssb, end.catch] == pytest.approx([point.ssb, point.catch], rel=1e-5), name
    if "crash" in points.index:
        beyond = a4a.forecast(fit, f=1.2 * points.f["crash"], years=600, recruitment=recruitment)
        assert beyond.ssb.iloc[-1] < 1e-3 * beyond.ssb.iloc[0]


def test_it_carries_on_from_the_fit():
    fit = age_fit(spawning_time=0.3)
    ahead = a4a.forecast(fit, f=[0.5, 0.1], recruits={2026: 1234.0})
    survivors = (fit.stock_n * np.exp(-fit.harvest - fit.stock.m)).loc[2024].to_numpy()
    numbers = np.append(np.exp(np.log(fit.recruitment).mean()), survivors[:-1])
    numbers[-1] += survivors[-1]
    for year, f in ((2025, 0.5), (2026, 0.1)):
        assert ahead.stock_n.loc[year].tolist() == pytest.approx(numbers)
        ssb, catch, numbers = one_year(fit, numbers, f)
        assert [ahead.ssb[year], ahead.catch[year], ahead.fbar[year]] == pytest.approx(
            [ssb, catch, f]
        )
        numbers[0] = 1234.0
    assert ahead.fbar[2027] == pytest.approx(fit.fbar.iloc[-3:].mean())
    assert list(ahead.timeseries().columns) == list(fit.timeseries().columns)
    assert list(ahead.states().columns) == list(fit.states().columns)


@given(st.floats(0.01, 2), st.floats(0.01, 2), st.sampled_from([0, 0.3, 0.8]))
def test_catch_and_ssb_targets_recover_the_f_that_made_them(first, second, timing):
    fit = age_fit("~bevholt(CV=0.4)", spawning_time=timing)
    made = a4a.forecast(fit, f=[first, second, 0.2])
    ssb = made.ssb.iloc[:2] if timing > 0.5 else made.ssb.iloc[1:]
    for targets in (
        {"catch": made.catch.iloc[:2]},
        {"ssb": ssb.tolist()},
        {"ssb": ssb.tolist()[:1], "retained": {2026: made.catch[2026]}},
    ):
        again = a4a.forecast(fit, f={2027: 0.2}, **targets)
        assert again.fbar.tolist() == pytest.approx([first, second, 0.2], rel=1e-6)


def test_targets_are_placed_after_the_interim_year():
    fit = age_fit()
    table = a4a.forecast(fit, interim={"catch": 900}, f=["f0.1"], multiplier=0.5, years=2).table
    assert table.index.tolist() == [2025, 2026, 2027]
    assert table.catch[2025] == pytest.approx(900)
    assert table.f[2026] == pytest.approx(a4a.reference_points(fit).f["f0.1"])
    assert table.f[2027] == pytest.approx(fit.fbar.iloc[-3:].mean() / 2)


def test_a_target_out_of_reach_is_marked():
    with pytest.warns(a4a.A4AWarning, match="out of reach in 2025, 2027"):
        ahead = a4a.forecast(age_fit(), catch=[1e12, 0], ssb={2027: 1e12}, max_f=2)
    assert ahead.table.reached.tolist() == [False, True, False]
    assert ahead.table.f.tolist() == [2, 0, 0]


def with_interim(youngest):
    data = simulated()
    catch = data.stock.catch_n
    catch.loc[2024] = np.nan
    indices = {name: index.window(ages=(youngest, 5)) for name, index in data.indices.items()}
    stock = data.stock.replace(
        catch_n=catch, stock_wt=data.stock.stock_wt.mul([1] * 24 + [2], axis=0)
    )
    return a4a.fit(stock, indices, mode="mp", **SEPARABLE)


def test_a_survey_year_without_catch_is_the_first_of_the_forecast():
    fit = with_interim(1)
    ahead = a4a.forecast(fit, recruitment=5.0)
    assert ahead.years[0] == 2024
    assert ahead.stock_n.loc[2024].tolist() == pytest.approx(fit.stock_n.loc[2024].tolist())
    assert ahead.ssb[2024] == pytest.approx(fit.ssb[2024])  # With that year's own weights.
    assert ahead.fbar[2024] == pytest.approx(fit.fbar.loc[2021:2023].mean())
    numbers = ahead.stock_n.loc[2025].to_numpy()
    assert [ahead.ssb[2025], numbers[0]] == pytest.approx([one_year(fit, numbers, 0.0)[0], 5.0])
    with pytest.warns(a4a.A4AWarning, match="No survey counts"):
        blind = with_interim(2)
    assert a4a.forecast(blind, recruitment=5.0).recruitment[2024] == pytest.approx(5.0)


def test_recruits_of_age_zero_come_from_the_same_year():
    data = simulated()

    def younger(table):
        return table.rename(columns=lambda age: age - 1)

    fields = {name: younger(getattr(data.stock, name)) for name in data.stock.fields}
    stock = a4a.Stock(**fields | {"mat": [0.3, 0.5, 1, 1, 1, 1]}, fbar=(1, 3))
    indices = [index.replace(values=younger(index.values)) for index in data.indices.values()]
    fit = a4a.fit(stock, indices, srmodel="~ricker(CV=0.4)", mode="mp", **SEPARABLE)
    a, b = np.exp(fit.params[["srmodel:a:(Intercept)", "srmodel:b:(Intercept)"]])
    ahead = a4a.forecast(fit, f="msy", years=200)
    assert ahead.recruitment.tolist() == pytest.approx(a * ahead.ssb * np.exp(-b * ahead.ssb))
    assert ahead.catch.iloc[-1] == pytest.approx(a4a.reference_points(fit).catch["msy"])


def test_a_stochastic_forecast_spreads_as_the_fit_does_and_can_be_repeated():
    fit = age_fit(mode="assessment")
    plain = a4a.forecast(fit)
    ahead = a4a.forecast(fit, draws=1500, limit=plain.ssb[2025])
    pd.testing.assert_frame_equal(a4a.forecast(ahead.fit, **ahead.arguments).table, ahead.table)
    ahead = a4a.forecast(fit, **ahead.arguments | {"seed": 1})
    assert ahead.table.risk[2025] == pytest.approx(0.5, abs=0.08)
    assert ahead.risk(0).tolist() == [0, 0, 0]
    logs = np.log(ahead.paths("recruitment"))
    assert logs.std().tolist() == pytest.approx([np.log(fit.recruitment).std()] * 3, rel=0.1)
    assert abs(logs.corr().iloc[0, 1]) < 0.1
    series = ahead.timeseries().query("quantity == 'ssb'")
    assert ((series.low < plain.ssb.to_numpy()) & (plain.ssb.to_numpy() < series.high)).all()
    assert (
        a4a.forecast(fit, draws=20, seed=2).ssb[2026]
        != a4a.forecast(fit, draws=20, seed=3).ssb[2026]
    )
    mean = a4a.forecast(fit, draws=1500, seed=1, recruitment="mean").paths("recruitment")
    assert mean.mean(axis=None) == pytest.approx(fit.recruitment.mean(), rel=0.02)


def test_resampling_takes_each_draw_s_own_past():
    fit = age_fit(mode="assessment")
    draws = fit.simulate(300, seed=1)
    ahead = a4a.forecast(fit, draws=draws, recruitment="resample", recruitment_years=(2010, 2014))
    past = draws.paths("recruitment").loc[:, 2010:2014].to_numpy()
    matches = np.isclose(ahead.paths("recruitment")[2026].to_numpy()[:, None], past, rtol=1e-10)
    assert matches.any(axis=1).all()
    assert matches.any(axis=0).all()
    assert "resampled from 2010-2014" in repr(ahead)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"f": 0.1, "catch": 5}, "every year"),
        ({"f": [0.1], "catch": {2025: 5}}, "2025 has two targets"),
        ({"f": {2020: 0.1}}, "start in 2025"),
        ({"f": {2025: 0.1}, "interim": True}, "after the interim"),
        ({"f": [0.1, 0.2], "years": 1}, "ends the forecast in 2025"),
        ({"f": -1}, "zero or more"),
        ({"catch": np.nan}, "zero or more"),
        ({"f": "msy"}, "stock-recruit curve"),
        ({"f": "fmx"}, "'fmax'"),
        ({"interim": 0.3}, "one target"),
        ({"years": 0}, "whole number"),
        ({"recruits": {2040: 1}}, "after the forecast"),
        ({"draws": 10}, "assessment"),
        ({"draws": 10**6, "years": 1000}, "memory"),
    ],
)
def test_bad_targets_are_refused(options, words):
    with pytest.raises(a4a.OptionError, match=words):
        a4a.forecast(age_fit(), **options)
