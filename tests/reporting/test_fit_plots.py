"""The numbers in each plot of a fit, against the user's data and the fit's public tables."""

import numpy as np
import pandas as pd
import pytest

import a4a_py as a4a
from tests.reporting.helpers import limits, mark, panels, same, texts, xy

MAIN = ("catch", "recruitment", "fbar", "ssb")


@pytest.mark.parametrize("name", ["fish", "crab", "hake"])
def test_summary_has_each_series_with_its_interval(name, request):
    fit = request.getfixturevalue(name)
    series = fit.timeseries()
    for quantity, (_, axes) in zip(MAIN, panels(fit.plot()), strict=True):
        rows = series[series.quantity == quantity]
        same(xy(axes, "estimate"), [rows.year, rows.estimate])
        same(limits(axes), [rows.year, rows.low, rows.high])
        assert axes.get_ylim()[0] == 0


def test_summary_has_the_observed_catch_and_units(fish, data):
    shown = dict(panels(fish.plot()))
    same(xy(shown["Catch"], "observed")[1], (data.stock.catch_n * data.stock.catch_wt).sum(axis=1))
    units = [axes.get_ylabel() for axes in shown.values()]
    assert units == ["tonnes", "thousands", "per year", "tonnes"]
    figure = fish.plot(quantities="biomass", units={"biomass": "lb"}, title="Mine")
    assert [(title, axes.get_ylabel()) for title, axes in panels(figure)] == [
        ("Total biomass", "lb")
    ]
    assert figure.get_suptitle() == "Mine"


def test_an_interim_year_shows_no_f_or_catch(odd):
    assert [xy(axes, "estimate")[0][-1] for _, axes in panels(odd.plot())] == [
        2023,
        2024,
        2023,
        2024,
    ]


def test_an_mp_fit_has_no_intervals_and_says_so(fish):
    figure = fish.refit(mode="mp").plot()
    assert not any(axes.collections for axes in figure.axes)
    assert any("no intervals" in text for text in texts(figure))


def test_surfaces_of_f_and_numbers(fish, crab):
    for kind, table in (("f", "harvest"), ("numbers", "stock_n")):
        ((_, axes),) = panels(fish.plot(kind))
        same(mark(axes, "surface").get_array(), getattr(fish, table).T)
        same([*axes.get_xlim(), *axes.get_ylim()], [2006.5, 2024.5, 0.5, 4.5])
        shown = dict(panels(crab.plot(kind)))
        assert list(shown) == ["male", "female"]
        for sex, axes in shown.items():
            same(mark(axes, "surface").get_array(), getattr(crab, table)[sex].T)


def test_catchability_of_each_survey(fish):
    drifting = fish.refit(qmodel={"survey1": "~factor(age)", "survey2": "~factor(age) + year"})
    q, shown = drifting.schedules()["catchability"], dict(panels(drifting.plot("q")))
    assert list(shown) == ["survey1", "survey2"]
    curves = dict(panels(drifting.plot("selectivity")))
    for fleet, axes in shown.items():
        table = q[q.fleet == fleet].pivot(index="age", columns="year", values="value")
        same(mark(axes, "surface").get_array(), table)
        expected = table.T if fleet == "survey2" else table.T[:1]  # Equal years make one curve.
        same([each.get_ydata() for each in curves[fleet].lines], expected)
    same(
        curves["catch"].lines[0].get_ydata(),
        drifting.harvest.iloc[0] / drifting.harvest.iloc[0].max(),
    )


def test_selectivity_of_each_crab_fleet_and_sex(crab):
    names = {
        "Selectivity": "selectivity",
        "Share retained": "retention",
        "Catchability": "catchability",
    }
    tables, seen = crab.schedules(), set()
    for title, axes in panels(crab.plot("selectivity")):
        name, (fleet, sex) = names[axes.get_ylabel()], title.split(": ")
        rows = tables[name].query("fleet == @fleet and sex == @sex and year == 2020")
        same(axes.lines[0].get_xydata().T, [rows["size"], rows.value])
        seen.add((name, fleet, sex))
    assert seen == {(n, r.fleet, r.sex) for n in names.values() for r in tables[n].itertuples()}


def test_growth_mortality_and_fleets_of_crab(crab):
    tables = crab.schedules()
    for sex, axes in panels(crab.plot("growth")):
        cells = mark(axes, "surface").get_array()
        same(cells.T.ravel(), tables["growth"].query(f"sex == {sex!r}").value)
        same(cells.sum(axis=0), np.ones(len(cells)))  # Every crab of one size goes somewhere.
        assert not np.triu(cells, 1).any()  # And none shrinks.
    for sex, axes in panels(crab.plot("m")):
        m = tables["natural_mortality"].query(f"sex == {sex!r}")
        same(xy(axes, "estimate")[1], m.groupby("year").value.first())
    shown = dict(panels(crab.plot("fleet_f")))
    same(sum(xy(shown[f"{fleet}: male"], "estimate")[1] for fleet in ("pot", "trawl")), crab.fbar)


def drawn_residuals(axes, unit):
    """Sorted (year, class, residual), read back from the marks."""
    rows = []
    for role, sign in (("above", 1), ("below", -1)):
        marks = mark(axes, role)
        for k, (year, y) in enumerate(np.asarray(marks.get_offsets())):
            stem = axes.get_ylabel() == "Residual (sd)"
            rows.append((year, -1, y) if stem else (year, y, sign * marks.get_sizes()[k] / unit))
    return sorted(rows)


@pytest.mark.parametrize("name", ["fish", "crab"])
def test_every_residual_of_every_fleet_is_drawn_at_the_size_in_the_key(name, request):
    fit, axis = request.getfixturevalue(name), "age" if name == "fish" else "size"
    for fleet, rows in fit.residuals().groupby("fleet"):
        figure = fit.plot("residuals", fleet=fleet)
        unit = figure.legends[0].legend_handles[2].get_markersize() ** 2 if figure.legends else 1
        assert all(title.startswith(fleet) for title, _ in panels(figure))
        found = sorted(row for _, axes in panels(figure) for row in drawn_residuals(axes, unit))
        sizes = rows.standardized.where(rows[axis].isna(), rows.standardized.clip(-8, 8))
        same(found, sorted(zip(rows.year, rows[axis].fillna(-1), sizes, strict=True)))


def test_each_age_of_each_index_and_of_the_catch(fish, data):
    given = {"catch": data.stock.catch_n} | {name: i.values for name, i in data.indices.items()}
    expected = [(fleet, age) for fleet, table in given.items() for age in table]
    shown = panels(fish.plot("catch_n")) + panels(fish.plot("index"))
    for (fleet, age), (title, axes) in zip(expected, shown, strict=True):
        values = given[fleet][age].dropna()
        rows = fish.residuals().query("fleet == @fleet and age == @age")
        assert title == f"age {age}" + "+" * (age == 4)
        assert [each.get_text() for each in axes.texts[:1]] == [fleet] * (age == 1)
        same(xy(axes, "observed"), [values.index, values])
        same(xy(axes, "fitted"), [rows.year, rows.fitted])
        bars = np.array(mark(axes, "interval").get_segments())[:, :, 1]
        np.testing.assert_allclose(np.log(bars[:, 1] / bars[:, 0]), 3.92 * rows.sd, rtol=1e-4)
    assert [
        fish.plot("index", fleet="survey2", log=log).axes[0].get_yscale() for log in (True, False)
    ] == ["log", "linear"]


@pytest.mark.parametrize(
    ("name", "kind"), [("crab", "index"), ("crab", "catch"), ("hake", "index")]
)
def test_each_series_of_totals(name, kind, request):
    fit = request.getfixturevalue(name)
    rows = fit.residuals().query("kind == @kind")
    series = rows.groupby(
        [k for k in ("fleet", "series", "sex") if k in rows], sort=False, dropna=False
    )
    for (_, own), (title, axes) in zip(series, panels(fit.plot(kind)), strict=True):
        assert title.startswith(own.fleet.iloc[0])
        same(xy(axes, "observed"), [own.year, own.observed])
        same(xy(axes, "fitted"), [own.year, own.fitted])


def test_an_index_of_one_age_or_one_year(fish):
    first, second = fish.indices.values()
    fit = fish.refit(
        indices=[first.window(ages=(2, 2)), second.window(2024, ages=(1, 1))],
        qmodel="~1",
        min_sd=0.1,
    )
    shown = dict(panels(fit.plot("index")))
    assert list(shown) == ["survey1, age 2", "survey2, age 1"]
    assert shown["survey2, age 1"].get_xlim() == (2022.5, 2025.5)


def test_total_catch_is_in_weight(fish, data):
    ((_, axes),) = panels(fish.plot("catch"))
    same(xy(axes, "observed")[1], (data.stock.catch_n * data.stock.catch_wt).sum(axis=1))
    same(xy(axes, "fitted")[1], (fish.catch_n * data.stock.catch_wt).sum(axis=1))


def test_compositions_by_age(fish, data):
    given = {"catch": data.stock.catch_n} | {name: i.values for name, i in data.indices.items()}
    shown = panels(fish.plot("composition"))
    for (title, left), (_, right) in zip(shown[::2], shown[1::2], strict=True):
        numbers = given.pop(title).dropna(how="all")
        shares = numbers.div(numbers.sum(axis=1), axis=0)
        same([bar.get_height() for bar in left.patches], shares.mean())
        same(xy(right, "observed"), [shares.index, shares @ shares.columns])
    assert not given
    fitted = fish.catch_n.div(fish.catch_n.sum(axis=1), axis=0)
    same(xy(shown[0][1], "fitted")[1], fitted.mean())
    by_year = dict(panels(fish.plot("composition", fleet="catch", years=(2022, 2024))))
    same([xy(axes, "fitted")[1] for axes in by_year.values()], fitted.loc[2022:])
    assert list(by_year) == ["2022", "2023", "2024"]


def test_compositions_by_size_and_sex(crab):
    rows = crab.residuals().query("kind == 'composition'")
    groups = rows.groupby(["series", "sex"], sort=False, dropna=False)
    for (_, own), (title, axes) in zip(groups, panels(crab.plot("composition"))[::2], strict=True):
        assert title.startswith(own.fleet.iloc[0])
        mean = own.groupby("size")[["observed", "fitted"]].sum() / own.year.nunique()
        same([bar.get_height() for bar in axes.patches], mean.observed)
        same(xy(axes, "fitted"), [mean.index, mean.fitted])


def test_recruits_are_paired_with_their_parents(fish, odd):
    for fit in (fish, odd):
        ((_, axes),) = panels(fit.plot("stock_recruit"))
        same(mark(axes, "pairs").get_offsets().T, [fit.ssb.iloc[:-1], fit.recruitment.iloc[1:]])
    ssb, recruits = xy(fish.plot("stock_recruit").axes[0], "curve")
    a, b = np.exp(fish.params[["srmodel:a:(Intercept)", "srmodel:b:(Intercept)"]])
    same(recruits[1:], (a * ssb / (b + ssb))[1:])


def test_yield_curves_and_their_points(fish):
    curves, points = a4a.equilibrium(fish, f_years=2), a4a.reference_points(fish, f_years=2)
    shown = [axes for _, axes in panels(fish.plot("yield", f_years=2))]
    for axes, name in zip(shown, ("yield_per_recruit", "spr", "catch", "ssb"), strict=True):
        same(xy(axes, "curve"), [curves.f, curves[name]])
    same(xy(shown[1], "spr35").ravel(), [points.f["spr35"], 0.35])
    same(xy(shown[2], "msy").ravel(), points.loc["msy", ["f", "catch"]])
    assert xy(shown[2], "msy")[1] >= curves.catch.max()


def test_kobe_against_each_kind_of_reference(fish, odd):
    def path(fit, **options):
        axes = fit.plot("kobe", **options).axes[0]
        return xy(axes, "path"), axes.get_ylabel()

    for fit, options, name, title in (
        (fish, {}, "msy", "FMSY"), (fish, {"reference": "F0.1"}, "f0.1", "F0.1"),
        (fish, {"reference": "spr40"}, "spr40", "F40%"), (odd, {}, "spr35", "F35%"),
    ):  # fmt: skip
        point = a4a.reference_points(fit, spr=[0.35, 0.4], intervals=False).loc[name]
        points, label = path(fit, **options)
        last = fit.stock.last_catch_year
        same(points, [fit.ssb.loc[:last] / point.ssb, fit.fbar.loc[:last] / point.f])
        assert label == f"F / {title}"
    same(path(fish, fmsy=0.2, btrigger=1e5)[0], [fish.ssb / 1e5, fish.fbar / 0.2])
    with pytest.raises(a4a.OptionError, match="no equilibrium at FMSY"):
        odd.plot("kobe", reference="msy")


def test_kobe_of_crab_counts_bycatch_in_the_reference_f(crab):
    limit, f = a4a.overfishing_limit(crab), crab.schedules()["fully_selected_f"]
    ssb, fbar = xy(crab.plot("kobe").axes[0], "path")
    same(ssb, crab.ssb / limit.b_proxy)
    bycatch = f.query("fleet == 'trawl' and sex == 'male' and year >= 2022").value.mean()
    np.testing.assert_allclose(crab.fbar / fbar - limit.f_proxy, bycatch, rtol=0.1)


def test_a_loaded_fit_draws_the_same(fish, tmp_path):
    fish.save(tmp_path / "fit.a4a")
    loaded = a4a.load(tmp_path / "fit.a4a")
    for kind in ("summary", "stock_recruit", "kobe"):
        points = (
            pd.concat(pd.DataFrame(each.get_xydata()) for each in fit.plot(kind).axes[0].lines)
            for fit in (fish, loaded)
        )
        same(*points)
