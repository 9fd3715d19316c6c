"""The numbers in the plot of each diagnostic, forecast and set of draws."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import a4a_py as a4a
from tests.reporting.helpers import limits, mark, panels, same, texts, xy

REVISED = ("ssb", "fbar", "recruitment")


def test_retro_draws_each_peel_to_its_own_last_year(odd):
    result = a4a.retro(odd, peels=2)
    for name, (title, axes) in zip(REVISED, panels(result.plot()), strict=True):
        assert title.endswith(f"ρ = {result.mohn_rho[name]:.2f}")
        for peel, fit in result.fits.items():
            series = getattr(fit, name).loc[: 2024 - peel - (name == "fbar")]
            same(xy(axes, f"Data to {2024 - peel}"), [series.index, series])
    same(xy(odd.plot("retro", peels=2).axes[0], "Data to 2022")[1], result.fits[2].ssb)
    assert [result.plot(years=n).axes[0].get_xlim()[0] > 2015 for n in (8, None)] == [True, False]


def test_a_refit_that_failed_is_owned_up_to(fish):
    result = a4a.retro(fish, peels=2)
    runs = result.runs.assign(converged=[True, False])
    figure = replace(result, runs=runs, series=result.series.query("peel < 2")).plot()
    assert "1 of 2 peels did not converge" in figure.get_suptitle()
    assert "Data to 2022" not in texts(figure)


def test_hindcast_draws_every_prediction_of_every_index(fish):
    result = a4a.hindcast(fish, peels=2)
    figure = result.plot()
    groups = result.predictions.groupby(["fleet", "series"])
    for ((_, series), rows), (title, axes) in zip(groups, panels(figure), strict=True):
        assert title == series
        same(xy(axes, "predicted"), [rows.year, rows.predicted])
        same(xy(axes, "observed")[1][-2:], rows.observed[::-1])
    for name, mase in result.mase.items():
        assert f"{name}: MASE {mase:.2f}" in texts(figure)


def test_leave_one_out_and_jitter_and_compare(fish):
    result = a4a.leave_one_out(fish)
    for name, (_, axes) in zip(REVISED, panels(result.plot()), strict=True):
        same(xy(axes, "estimate")[1], getattr(fish, name))
        for index, fit in result.fits.items():
            same(xy(axes, f"Without {index}")[1], getattr(fit, name))
    optima = a4a.jitter(fish, n=2, seed=1)
    same(optima.plot().axes[0].lines[1].get_ydata(), optima.best.ssb)
    other = fish.refit(fmodel="~factor(age) + year")
    figure = a4a.compare({"_mine": fish, "$x$": other}).plot(quantities=["ssb"])
    same([each.get_ydata() for each in figure.axes[0].lines], [fish.ssb, other.ssb])
    assert {"_mine (ΔAIC 0.0)", f"$x$ (ΔAIC {other.aic - fish.aic:.1f})"} <= set(texts(figure))


def test_profile_draws_each_source(fish):
    result = a4a.profile(fish, "m", [0.5, 1, 1.5])
    rise, biomass = result.plot().axes
    for name, values in result.components.items():
        same(xy(rise, name), [values.index, values])
    same(xy(biomass, "ssb")[1], [fit.ssb.iloc[-1] for fit in result.fits.values()])


def test_self_test_draws_truth_and_spread(fish):
    result = a4a.self_test(fish, n=4, seed=1)
    for name, (_, axes) in zip(REVISED, panels(result.plot()), strict=True):
        rows = result.by_year.query("quantity == @name")
        same(xy(axes, "truth")[1], getattr(fish, name))
        same(xy(axes, "median")[1], rows["median"])
        same(limits(axes), [rows.year, rows.low, rows.high])


@pytest.mark.parametrize("name", ["fish", "crab"])
def test_residual_plot_marks_just_the_series_that_fails(name, request):
    result = a4a.residual_tests(request.getfixturevalue(name))
    for at in result.tests.drop_duplicates("kind", keep="last").index:
        tests = result.tests.assign(passed=result.tests.index != at)
        fleet = tests.fleet[at]
        titles = [title for title, _ in panels(replace(result, tests=tests).plot(fleet=fleet))]
        marked = [title for title in titles if title.endswith("(fails a test)")]
        assert marked
        assert all(("sizes" in title) == (tests.kind[at] == "composition") for title in marked)


def test_stock_recruit_residuals_are_drawn(fish):
    axes = dict(panels(a4a.residual_tests(fish).plot(fleet="stock-recruit")))["stock-recruit"]
    curve = fish.schedules()["stock_recruit"]
    drawn = np.vstack([mark(axes, role).get_offsets() for role in ("above", "below")])
    same(drawn[drawn[:, 0].argsort(), 1], np.log(curve.recruitment / curve.value) / curve.sd)


def test_forecast_fan_holds_the_quantiles_of_the_draws(fish):
    result = a4a.forecast(fish, draws=60, seed=2, limit=5e5, f=0.1)
    shown = panels(result.plot(history=5))
    for name, (_, axes) in zip(("catch", "recruitment", "fbar", "ssb"), shown, strict=True):
        paths = result.paths(name)
        same(xy(axes, "forecast"), [paths.columns, paths.median()])
        same(limits(axes, "forecast 95%")[1:], paths.quantile([0.025, 0.975]))
        same(limits(axes, "forecast 50%")[1:], paths.quantile([0.25, 0.75]))
        assert 2019 < axes.get_xlim()[0] < 2020
    same(xy(axes, "limit")[1], [5e5, 5e5])
    direct = fish.plot("forecast", draws=60, seed=2, f=0.1).axes[3]
    same(xy(direct, "forecast")[1], result.ssb)


def test_a_forecast_of_one_year_or_without_draws(fish):
    assert (
        np.ptp(
            limits(a4a.forecast(fish, years=1, draws=20, seed=1).plot().axes[0], "forecast 95%")[0]
        )
        > 0
    )
    plain = fish.refit(mode="mp")
    axes = plain.plot("forecast").axes[3]
    same(xy(axes, "forecast")[1], a4a.forecast(plain).ssb)
    assert not axes.collections


def test_the_stock_lies_on_its_control_rule(crab):
    limit = a4a.overfishing_limit(crab, b_proxy=1.5 * crab.ssb.iloc[-1])
    axes = limit.plot().axes[0]
    same(xy(axes, "stock").ravel(), [limit.status, limit.f])
    assert 0 < limit.f < limit.f_proxy
    assert np.interp(limit.status, *xy(axes, "rule")) == pytest.approx(limit.f, rel=1e-6)


def test_priors_are_drawn_against_the_quantity_that_they_are_on(fish):
    q, sd = "qmodel:survey1:(Intercept)", "fmodel:rw1(year):sd"
    centre = float(np.exp(fish.params[q]))
    priors = {f"exp({q})": a4a.Prior("lognormal", centre, 0.3), sd: a4a.Prior("gamma", 3, 20)}
    draws = fish.refit(fmodel="~factor(age) + rw1(year)", priors=priors).simulate(400, seed=1)
    expected = [
        (stats.lognorm(0.3, scale=centre), np.exp(draws.draws[q])),
        (stats.gamma(3, scale=1 / 20), draws.draws[sd]),
    ]
    for (prior, values), (_, axes) in zip(expected, panels(draws.plot("priors")), strict=True):
        x, density = xy(axes, "prior")
        same(density, prior.pdf(x))
        heights, edges, _ = mark(axes, "posterior").get_data()
        same(heights * np.diff(edges) * 400, np.histogram(values, edges)[0])
        assert (heights * np.diff(edges)).sum() > 0.99
    assert [title for title, _ in panels(draws.plot("priors", names=sd))] == [sd]
    with pytest.raises(a4a.OptionError, match="Nearest: 'fmodel:rw1"):
        draws.plot("priors", names=["fmodel:rw1:sd"])
    paths = draws.paths("ssb")
    same(limits(draws.plot().axes[3])[1:], paths.quantile([0.025, 0.975]))
    with pytest.raises(a4a.OptionError, match=r"needs a fit with priors.*'summary'"):
        fish.simulate(5, seed=1).plot("priors")
