"""Stochastic reference points, against EqSim, closed forms and the spread over seeds."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize

import a4a_py as a4a
from a4a_py.advice import scan
from a4a_py.biology.spawners import best_curves
from a4a_py.reporting.checks.contents import Contents, handed_in, work_out_advice
from a4a_py.reporting.labels import Labels
from a4a_py.reporting.page import result_sections
from a4a_py.reporting.page.fit_sections import Illustrator
from tests.advice.helpers import age_fit, crab_fit
from tests.cli.helpers import run

QUICK = {"samples": 100, "years": 60, "kept_years": 20, "seed": 1}
GRID = np.linspace(0, 1.5, 21)


@cache
def ranges(**options):
    return a4a.msy_ranges(age_fit(), **QUICK | options)


@pytest.mark.parametrize("name", ["cod_separable", "smooth_separable"])
def test_each_point_is_eqsims(shared, name):
    known = json.loads((shared / "eqsim" / f"{name}.json").read_text())
    (case,) = [c for c in json.loads((shared / "age/cases.json").read_text()) if c["id"] == name]
    folder = shared / "age" / case["stock"]
    fit = a4a.fit(a4a.read_stock(folder), a4a.read_indices(folder), **case["models"])
    ours = a4a.msy_ranges(fit, blim=known["blim"], btrigger=known["btrigger"], seed=1)
    runs = pd.DataFrame(known["runs"])
    assert ours.points.to_dict() == approx(runs[list(scan.POINTS)].mean().to_dict(), rel=0.05)
    shares = pd.DataFrame(runs.curve_shares.tolist()).mean()
    assert ours.curve_shares["hockey"] == approx(shares["Segreg"], abs=0.05)
    catch = np.interp(ours.points["fmsy"], runs.f[0], np.mean(runs.median_catch.tolist(), axis=0))
    assert ours.table["yield"]["fmsy"] == approx(catch, rel=0.03)


def test_with_no_noise_it_is_the_deterministic_equilibrium():
    fit = age_fit("~bevholt(CV=0.0005)")
    years = {"biology_years": 1, "f_years": 1}
    points = a4a.reference_points(fit, **years)
    blim = points.ssb["spr35"]
    found = a4a.msy_ranges(fit, blim=blim, curves="bevholt", f_error=0, samples=10, seed=1, **years)
    assert found.points["fmsy"] == approx(points.f["msy"], rel=0.02)
    ends = a4a.equilibrium(fit, f=found.points[["fmsy_lower", "fmsy_upper"]], **years)
    assert ends.retained.tolist() == approx([0.95 * points.retained["msy"]] * 2, rel=0.005)
    assert found.points["f_half_risk"] == approx(points.f["spr35"], abs=found.curves.index[1])


@pytest.mark.parametrize("name", ["ricker", "bevholt", "hockey"])
def test_a_samples_curve_is_the_likeliest(name):
    rng = np.random.default_rng(2)
    ssb = rng.uniform(0.1, 3, 30)
    recruits, counts = ssb / (0.5 + ssb) * rng.lognormal(0, 0.2, 30), rng.poisson(1, 30)
    shape = {
        "ricker": lambda b: ssb * np.exp(-b * ssb),
        "bevholt": lambda b: ssb / (1 + b * ssb),
        "hockey": lambda b: np.minimum(ssb, b),
    }[name]

    def misfit(x):
        return np.average((np.log(recruits / shape(np.exp(x[1]))) - x[0]) ** 2, weights=counts)

    best = min(minimize(misfit, [0, b], method="Nelder-Mead").fun for b in (-1, 0, 0.5))
    curve = best_curves([name], ssb, recruits, counts[None] * 1.0)
    assert curve.sd[0] == approx(best**0.5, rel=1e-3)
    assert np.average(np.log(recruits / curve(ssb)) ** 2, weights=counts) == approx(best, rel=2e-3)


@given(st.floats(0.15, 0.6), st.floats(1e-3, 1e9))
def test_the_range_of_a_parabola(peak, height):
    f = np.linspace(0, 1.2, 41)
    found = scan.yield_range(f, height * (1 - (f[None] / peak - 1) ** 2))[:, 0]
    assert found == approx(peak * (1 + 0.05**0.5 * np.array([0, -1, 1])), rel=0.03)


def test_the_errors_are_the_spread_over_seeds():
    runs = [a4a.msy_ranges(age_fit(), f=GRID, **QUICK | {"seed": seed}) for seed in range(12)]
    spread = pd.DataFrame([each.points for each in runs]).std()
    assert (pd.DataFrame([each.errors for each in runs]).mean() / spread).between(0.5, 2.2).all()


@pytest.mark.parametrize(
    "option",
    [
        {"f_error": 0.5}, {"error_rho": 0.9}, {"ssb_error": 1.0}, {"autocorrelation": 0.9},
        {"curves": "bevholt"}, {"corner": 3e5}, {"btrigger": 1e6}, {"biology_years": (2000, 2001)},
        {"recruitment_years": 12}, {"lag": 2},
    ],
    ids=str,
)  # fmt: skip
def test_each_option_counts(option):
    usual, other = (ranges(f=tuple(GRID), **each).curves for each in ({}, option))
    assert not np.allclose(usual, other, rtol=1e-5)


def test_selectivity_is_drawn_from_the_years_given():
    fit = age_fit().refit(fmodel="~factor(age) + s(year, k=8) + offset(0.1 * age * (year > 2020))")
    early, late, both = (
        a4a.msy_ranges(fit, f=GRID, f_years=years, **QUICK).curves.ssb[GRID[3]]
        for years in ({2019}, {2023}, {2019, 2023})
    )
    assert abs(early / late - 1) > 0.01
    assert both == approx((early + late) / 2, abs=abs(early - late) / 4)


@pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
def test_the_helpers_for_biomass():
    fit, usual = age_fit(), ranges()
    assert usual.blim == fit.ssb.min() and "lowest fitted SSB" in usual.basis
    assert usual.btrigger == usual.bpa == approx(usual.blim * np.exp(1.645 * 0.2))
    assert fit.ssb.min() <= ranges(blim="break").blim <= fit.ssb.max()
    raised = ranges(blim=1000, btrigger="msy", f=tuple(GRID))
    fifth = np.interp(raised.points["fmsy"], GRID, raised.curves.ssb_low)
    assert raised.btrigger == approx(fifth) and fifth > raised.bpa
    assert a4a.msy_ranges(fit, **QUICK).table.equals(usual.table)


def test_the_advice_is_capped_by_fp05():
    found = ranges(blim=ranges().table.ssb["fmsy"])
    points, advised = found.points, found.advised
    assert advised["fmsy_lower"] < advised["fmsy"] == points["fp05"] < points["fmsy"]
    table = a4a.catch_options(age_fit(), ranges=found)
    same = a4a.catch_options(age_fit(), fmsy=points["fp05"], btrigger=found.btrigger)
    assert table.catch["ICES rule"] == same.catch["ICES rule"] and "Fp05" in table.note["FMSY"]
    assert table.f["FMSY lower"] == advised["fmsy_lower"]
    low = a4a.catch_options(age_fit(), ranges=ranges())
    assert low.ssb[["SSB = Blim", "SSB = Bpa"]].tolist() == approx([ranges().blim, ranges().bpa])


def test_a_point_that_does_not_exist_says_why():
    with pytest.warns(a4a.A4AWarning, match="Even at F = 0"):
        found = ranges(blim=1e12)
    assert np.isnan(found.points["fp05"]) and found.advised["fmsy"] == 0


@pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
def test_a_crab_stock_has_ranges_near_its_equilibrium():
    fit = crab_fit()
    found = a4a.msy_ranges(fit, f=[0.1, 0.2, 0.4, 0.8], corner=1e-3, curves="hockey", **QUICK)
    steady = a4a.equilibrium(fit, f=found.curves.index, f_years=6, recruitment_years=11)
    assert found.curves.ssb.tolist() == approx(steady.ssb.tolist(), rel=0.15)


def test_the_command_and_the_report_show_them(tmp_path, capsys):
    age_fit().save(tmp_path / "fit.a4a")
    (tmp_path / "model.toml").write_text(
        "[advice.ranges]\nsamples = 100\nyears = 60\nkept_years = 20\n"
    )
    given = tmp_path / "fit.a4a", "--model", tmp_path / "model.toml", "--out", tmp_path / "out"
    flags = "--blim", "lowest", "--seed", 1, "--rule", "ices", "--f-years", "2020,2022-2023"
    status, text, errors = run(capsys, "advice", *given, *flags, "--replace-recruits", 1)
    assert status == 0, errors
    assert "ICES rule at FMSY lower" in text and "2020, 2022-2023" in text and "rule = ices" in text
    assert pd.read_csv(tmp_path / "out/msy_ranges.csv").f.tolist() == approx(ranges().points)
    contents = Contents(age_fit(), handed_in(age_fit(), [ranges()]))
    work_out_advice(contents, True, reference=None, fmsy=None, btrigger=None, seed=1)
    assert contents.one("status").f == contents.one("options").f["FMSY"] == ranges().advised["fmsy"]
    draw = Illustrator(age_fit(), Labels.of(age_fit()), None)
    shown = Contents(age_fit(), {"ranges": contents.results["ranges"]})
    _, table, *_ = result_sections.advice(shown, draw)
    assert table.rows[3][:2] == ("Fp05", f"{ranges().points['fp05']:.3f}")
    marks = {mark.get_gid(): mark for mark in ranges().plot().axes[1].lines}
    assert marks["fmsy"].get_xdata()[0] == ranges().points["fmsy"]


@pytest.mark.parametrize(
    "options, words",
    [
        ({"blim": "low"}, '"lowest", "break"'),
        ({"blim": 100, "bpa": 50}, "cannot be under Blim"),
        ({"curves": "segreg"}, "Nearest"),
        ({"curves": "ricker", "corner": 5}, 'no "hockey"'),
        ({"recruitment": "mean"}, "by curves="),
        ({"f": [0.2]}, "at least four"),
        ({"years": 20}, "kept_years"),
    ],
)
def test_a_mistake_is_named(options, words):
    with pytest.raises(a4a.OptionError, match=words):
        a4a.msy_ranges(age_fit(), **options)
