import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares, minimize_scalar

import a4a_py as a4a
from tests.advice.helpers import SEPARABLE, age_fit, per_recruit, simulated

BEVHOLT = "~bevholt(CV=0.4)"


@pytest.mark.parametrize("options", [{}, {"plusgroup": False}, {"spawning_time": 0.4}])
def test_per_recruit_points_meet_their_definitions(options):
    fit = age_fit(**options)
    points = a4a.reference_points(fit, spr=[0.3, 0.425])
    unfished, level = per_recruit(fit, 0.0)[0], np.exp(np.log(fit.recruitment).mean())

    def slope(f):
        return (per_recruit(fit, f + 1e-5)[1] - per_recruit(fit, f - 1e-5)[1]) / 2e-5

    assert points.ssb["unfished"] == pytest.approx(unfished * level)
    assert points.f["status_quo"] == pytest.approx(fit.fbar.iloc[-3:].mean())
    assert slope(points.f["f0.1"]) == pytest.approx(0.1 * slope(0.0))
    assert slope(points.f["fmax"]) == pytest.approx(0.0, abs=1e-8)
    for name, ratio in (("spr30", 0.3), ("spr42.5", 0.425)):
        ssb, catch = per_recruit(fit, points.f[name])
        assert ssb / unfished == pytest.approx(ratio)
        assert points.loc[name, ["ssb", "catch"]].tolist() == pytest.approx(
            [level * ssb, level * catch]
        )
    assert points.loc[["msy", "crash"], "f"].isna().all()
    assert "stock-recruit curve" in points.note["msy"]
    assert points.f_low.isna().all()


def test_msy_and_crash_follow_from_the_fitted_curve():
    fit = age_fit(BEVHOLT)
    a, b = np.exp(fit.params[["srmodel:a:(Intercept)", "srmodel:b:(Intercept)"]])

    def loss(f):
        ssb, catch = per_recruit(fit, f)
        return -(a - b / ssb) * catch

    points = a4a.reference_points(fit)
    best = minimize_scalar(loss, bounds=(0.01, 0.6), options={"xatol": 1e-7})
    assert points.f["msy"] == pytest.approx(best.x, rel=1e-5)
    assert points.catch["msy"] == pytest.approx(-best.fun)
    assert per_recruit(fit, points.f["crash"])[0] == pytest.approx(b / a)
    assert points.ssb["crash"] == 0
    by_steepness = a4a.reference_points(age_fit("~bevholtSV(CV=0.4)"))
    assert by_steepness.f["msy"] == pytest.approx(points.f["msy"], rel=1e-3)


@pytest.mark.parametrize("curve", ["bevholt", "ricker"])
def test_a_curve_fitted_afterwards_is_the_least_squares_one(curve):
    fit = age_fit()
    ssb, recruits = fit.ssb.to_numpy()[:-2], fit.recruitment.to_numpy()[2:]
    s = ssb / ssb.mean()

    def shape(p, s):
        return (
            np.exp(p[0])
            * s
            * (np.exp(-np.exp(p[1]) * s) if curve == "ricker" else 1 / (np.exp(p[1]) + s))
        )

    start = [np.log(recruits.mean()), -1]
    best = least_squares(lambda p: np.log(recruits / shape(p, s)), start, xtol=1e-14, ftol=1e-14).x
    table = a4a.equilibrium(fit, recruitment=curve, lag=2, f=[0, 0.1, 0.2])
    assert table.recruitment.tolist() == pytest.approx(
        shape(best, table.ssb / ssb.mean()), rel=1e-5
    )


@pytest.mark.parametrize("curve", ["bevholt", "ricker", "hockey"])
def test_msy_is_the_top_of_the_equilibrium_curve(curve):
    fit = age_fit()
    point = a4a.reference_points(fit, recruitment=curve).loc["msy"]
    table = a4a.equilibrium(fit, recruitment=curve, f=np.linspace(0, 1.5, 3001))
    assert table.f[table.catch.idxmax()] == pytest.approx(point.f, abs=5e-4)
    assert point.catch * 0.999 < table.catch.max() <= point.catch * (1 + 1e-12)
    assert a4a.equilibrium(fit, recruitment=curve).f.max() > 2 * point.f


def refitted(**changes):
    data = simulated()
    return a4a.fit(data.stock.replace(**changes), data.indices, mode="mp", **SEPARABLE)


def test_points_that_do_not_exist_are_reported():
    points = a4a.reference_points(refitted(catch_wt=1.0, mat=[1, 0, 0, 0, 0, 0]))
    assert points.loc[["fmax", "spr35"], ["f", "ssb", "catch"]].isna().all(axis=None)
    assert "no maximum" in points.note["fmax"]
    assert "stays above" in points.note["spr35"]
    assert points.f["f0.1"] > 0


def test_a_peak_stands_though_yield_climbs_again_far_beyond_it():
    """The youngest fish are heavy, and only a very high F catches many of them."""
    fit = refitted(catch_wt=[1.5, 0.1, 0.3, 1, 3, 6])
    peak = minimize_scalar(lambda f: -per_recruit(fit, f)[1], bounds=(0.05, 0.8))
    assert 0.1 < peak.x < 0.7 and per_recruit(fit, 10)[1] > -peak.fun
    point, row = a4a.reference_points(fit).loc["fmax"], a4a.catch_options(fit).loc["Fmax"]
    assert [point.f, row.f] == pytest.approx([peak.x] * 2, abs=1e-4)
    assert "first peak" in point.note and row.note == point.note and row.reached
    assert a4a.reference_points(age_fit()).note["fmax"] == ""


def test_a_peak_at_an_absurd_f_comes_with_a_caution():
    fit = refitted(catch_wt=[1.0, 1.6, 1.8, 1.9, 1.9, 1.9])
    peak = minimize_scalar(lambda f: -per_recruit(fit, f)[1], bounds=(0.5, 9))
    point = a4a.reference_points(fit).loc["fmax"]
    assert 2 < point.f == pytest.approx(peak.x, rel=1e-3)
    assert "no target" in point.note


def test_the_basis_names_the_year_of_a_curve_that_changes():
    changing, steady = age_fit("~ricker(CV=0.4, a=~I(year - 2012))"), age_fit(BEVHOLT)
    assert a4a.equilibrium(changing).attrs["basis"].endswith("Ricker curve as it was in 2024.")
    assert a4a.equilibrium(steady).attrs["basis"].endswith("Beverton-Holt curve.")


@pytest.mark.parametrize("curve", ["bevholt", "ricker", "hockey"])
def test_no_compensation_is_reported(curve):
    fit = age_fit()
    # Maturity is rigged so that SSB is in proportion to the next year's recruits.
    scale = (fit.recruitment.shift(-1) / fit.ssb).ffill()
    fit = refitted(mat=fit.stock.mat.mul(scale / scale.max(), axis=0))
    points = a4a.reference_points(fit, recruitment=curve)
    assert points.loc[["msy", "crash"], "f"].isna().all()
    assert points.ssb.isna().all()
    assert "no compensation" in points.note["msy"]
    with pytest.warns(a4a.A4AWarning, match="no compensation"):
        a4a.forecast(fit, recruitment=curve)


def test_a_level_curve_gives_no_crash():
    fit = age_fit()
    scale = (1 / fit.recruitment.shift(-1) / fit.ssb).ffill()
    fit = refitted(mat=fit.stock.mat.mul(scale / scale.max(), axis=0))
    points = a4a.reference_points(fit, recruitment="bevholt")
    assert np.isnan(points.f["crash"])
    assert "does not fall" in points.note["crash"]
    assert points.f["msy"] == pytest.approx(points.f["fmax"], rel=0.01)


def test_discards_are_apart_and_yield_is_the_landings():
    stock, landed = simulated().stock, np.array([0, 0.3, 1, 1, 1, 1])
    fit = refitted(landings_n=stock.catch_n * landed, discards_n=stock.catch_n * (1 - landed))
    only_landed = refitted(catch_wt=stock.catch_wt * landed)
    points, expected = a4a.reference_points(fit), a4a.reference_points(only_landed)
    assert points.retained.tolist() == pytest.approx(expected.catch.tolist(), nan_ok=True)
    assert points.discards["fmax"] == pytest.approx(points.catch["fmax"] - points.retained["fmax"])
    whole = a4a.reference_points(fit, maximise="catch").f["fmax"]
    assert whole == pytest.approx(a4a.reference_points(age_fit()).f["fmax"])
    assert whole > 1.05 * points.f["fmax"]


def test_each_span_of_years_counts():
    stock = simulated().stock
    fit = refitted(stock_wt=np.outer(np.linspace(1, 2, 25), stock.stock_wt.mean()))
    usual = a4a.reference_points(fit).ssb["unfished"]
    assert a4a.reference_points(fit, biology_years=(2022, 2024)).ssb["unfished"] == usual
    early = a4a.reference_points(fit, biology_years=(2000, 2000))
    assert early.ssb["unfished"] == pytest.approx(usual / (2 - 1 / 24))
    assert "2000" in early.attrs["basis"]
    assert a4a.reference_points(fit, f_years=1).f["status_quo"] == pytest.approx(fit.fbar[2024])
    mean = a4a.reference_points(fit, recruitment="mean", recruitment_years=5).recruitment["fmax"]
    assert mean == pytest.approx(fit.recruitment.iloc[-5:].mean())
    assert a4a.reference_points(fit, recruitment=7).recruitment["fmax"] == pytest.approx(7)


def test_intervals_agree_with_the_fit_and_with_simulation():
    fit = age_fit(mode="assessment", recruitment_sd=0.1)  # So that the curve is nearly linear.
    last = fit.timeseries().query("year == 2024 and quantity == 'fbar'").iloc[0]
    now = a4a.reference_points(fit, f_years=1).loc["status_quo"]
    assert [now.f_low, now.f_high] == pytest.approx([last.low, last.high], rel=1e-4)
    delta = a4a.reference_points(fit, recruitment="ricker")
    drawn = a4a.reference_points(fit, recruitment="ricker", draws=fit.simulate(1500, seed=1))
    for quantity in ("f", "catch"):
        widths = [
            np.log(table[f"{quantity}_high"] / table[f"{quantity}_low"])[["f0.1", "spr35", "msy"]]
            for table in (delta, drawn)
        ]
        assert widths[0].tolist() == pytest.approx(widths[1].tolist(), rel=0.2)
    assert a4a.reference_points(fit, intervals=False).f_low.isna().all()


def test_a_saved_fit_gives_the_same_points(tmp_path):
    fit = age_fit(BEVHOLT, mode="assessment")
    fit.save(tmp_path / "fit.a4a")
    again = a4a.reference_points(a4a.load(tmp_path / "fit.a4a"))
    pd.testing.assert_frame_equal(again, a4a.reference_points(fit), rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"spr": 35}, "fraction"),
        ({"spr": 0}, "at least"),
        ({"recruitment": "rikker"}, "'ricker'"),
        ({"recruitment": -1}, "above zero"),
        ({"biology_years": 99}, "within 2000-2024"),
        ({"f_years": (2020, 2030)}, "within 2000-2024"),
        ({"shares": {"a": 1}}, "only one"),
        ({"lag": 2}, "needs a curve"),
        ({"recruitment": "ricker", "recruitment_years": 3}, "5 years"),
        ({"maximise": "profit"}, "retained"),
        ({"year": 3}, "no option 'year'"),
        ({"draws": 100}, "sample"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(a4a.OptionError, match=words):
        a4a.reference_points(age_fit(), **options)


def test_draws_of_another_fit_are_refused():
    draws = age_fit(mode="assessment").simulate(5, seed=1)
    with pytest.raises(a4a.OptionError, match="another fit"):
        a4a.reference_points(age_fit(BEVHOLT), draws=draws)


@pytest.mark.parametrize(
    "verb", ["reference_points", "equilibrium", "forecast", "catch_options", "overfishing_limit"]
)
def test_no_advice_from_a_failed_fit(verb):
    data = simulated()
    failed = a4a.fit(data.stock, data.indices, **SEPARABLE, fixed={"fmodel:(Intercept)": 900})
    assert not failed.converged
    with pytest.raises(a4a.OptionError, match="converged fit"):
        getattr(a4a, verb)(failed)
    with pytest.raises(a4a.OptionError, match="needs a Fit"):
        getattr(a4a, verb)(data.stock)
