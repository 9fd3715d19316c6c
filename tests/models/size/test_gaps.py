"""Placeholders, gaps and what should not matter."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import a4a_py as a4a
from a4a_py.models.choices import Choices
from a4a_py.models.starts import cold_start
from a4a_py.models.terms import whole_sample
from tests.models.size.helpers import model_of, near, small, value


def dated():
    """The small stock with weights that grow 1% a year, to the year after the last catch."""
    base = small().stock.biology
    rows = [
        base.assign(year=year, weight=base["weight"] * 1.01 ** (year - 2013))
        for year in range(2013, 2026)
    ]
    return small().stock.replace(biology=pd.concat(rows))


@pytest.mark.parametrize("column", ["weight", "maturity"])
def test_a_placeholder_enters_neither_the_fit_nor_a_mean(column):
    stock = dated()
    model = model_of(stock.with_values(**{column: 0}, year=[2023, 2025]))
    assert f"{column} has zeros in 2023, 2025" in model.notes[0]
    np.testing.assert_array_equal(model.stock.schedule(column)[10], stock.schedule(column)[9])
    z, choices = near(model), Choices()
    assert np.isfinite(value(model, z))
    spawning = model.dynamics(z[None], choices).cycle.spawning_weight[0]
    rows = [9, 11] if column == "weight" else [9, 10, 11]
    expected = stock.schedule("weight")[rows].mean(axis=0) * stock.spawning_share[0]
    np.testing.assert_allclose(spawning, expected[stock.present])
    assert choices.notes == [f"{column} has no value in 2023, which its mean skips."]


def test_small_crab_that_are_immature_in_some_years_are_no_placeholder():
    stock = dated().with_values(maturity=0, year=2020, size=[74, 82])
    assert not stock.placeholders("maturity").any()


def test_a_year_of_zeros_is_a_closure_or_on_request_a_gap():
    stock = small().stock.with_values(catch=0, year=[2016, 2024])
    closed, fished = model_of(stock), model_of(stock, zero_years="missing")
    assert "all zeros in 2016, 2024" in closed.notes[0]
    assert 'zero_years="missing"' in closed.notes[0]
    assert (closed.outputs(near(closed))["fbar"] == 0).nonzero()[0].tolist() == [3, 11]
    assert fished.outputs(near(fished))["fbar"].min() > 0
    unrecorded = model_of(small().stock.with_values(catch=np.nan, year=[2016, 2024]))
    assert value(fished, near(fished)) == value(unrecorded, near(fished))


def test_a_year_that_lost_its_rows_is_named():
    stock = small().stock
    cut = {kind: getattr(stock, kind).query("year < 2024") for kind in ("catch", "compositions")}
    assert "No fleet has a catch in 2024" in model_of(stock.replace(**cut)).notes[0]


def test_a_closed_year_s_discard_mortality_of_zero_is_not_averaged():
    stock = small().stock.with_values(catch=0, fleet="pot", year=2023)
    catch = stock.catch
    catch.loc[catch["value"] == 0, "discard_mortality"] = 0.0
    cycles = [
        model.dynamics(model.parameters.start[None], Choices()).cycle
        for model in (model_of(stock), model_of(stock.replace(catch=catch)))
    ]
    np.testing.assert_array_equal(cycles[0].death, cycles[1].death)


def test_advice_follows_a_geomean_that_changes():
    model = model_of(srmodel="~geomean(a=~breakpts(year, 2019))")
    z = near(model, 0.5)
    dynamics, curve = model.dynamics(z[None], Choices()), model.schedules(z)["stock_recruit"]
    assert abs(curve["value"][-1] / curve["value"][0] - 1) > 0.05
    assert dynamics.curve(np.ones(1)) == pytest.approx(curve["value"][-1])
    assert dynamics.curve_year == 2024


def test_simulated_data_keep_what_was_not_fitted():
    stock = small().stock
    counts = stock.compositions.query("fleet == 'trawl'").drop(columns=["sample_size", "series"])
    counts.loc[counts["year"] == 2016, "value"] = np.nan
    others = {
        kind: getattr(stock, kind).query("fleet == 'pot'") for kind in ("catch", "compositions")
    }
    model = model_of(stock.replace(numbers=counts, **others))
    again = model_of(*model.simulate(near(model), np.random.default_rng(1)))
    np.testing.assert_array_equal(again.samples.open, model.samples.open)
    assert len(again.stock.numbers) == len(counts)


def test_residuals_and_simulated_data_share_the_sd_that_a_multiplier_sets():
    options = {"likelihood": {"survey": {"multiplier": 9, "weight": 2}}}
    model = model_of(**options)
    z, rng = near(model), np.random.default_rng(1)
    drawn = [model_of(*model.simulate(z, rng), **options).residuals(z) for _ in range(8)]
    table = pd.concat(map(pd.DataFrame, drawn)).query("fleet == 'survey' and fitted > 0.02")
    assert table.groupby("kind")["standardized"].std().tolist() == pytest.approx([1, 1], abs=0.12)
    index = table[table["kind"] == "index"]
    np.testing.assert_allclose(index["sd"], np.sqrt(np.log1p(0.2**2)) / 3)
    np.testing.assert_allclose(np.log(index.observed / index.fitted) / index.sd, index.standardized)


@pytest.mark.parametrize("n", [1.4, 2.5, 7.0])
def test_a_fractional_sample_has_its_own_variance(n):
    rng = np.random.default_rng(1)
    assert np.mean([1 / whole_sample(n, rng) for _ in range(5000)]) == pytest.approx(
        1 / n, rel=0.02
    )


def rescaled(stock, index, shift=0, tonne=1.0):
    def moved(table):
        return table.assign(year=table["year"] + shift)

    catch, biology, abundance = moved(stock.catch), stock.biology, moved(index.abundance)
    catch["value"] *= np.where(catch["units"] == "weight", tonne, 1)
    stock = stock.replace(
        catch=catch, compositions=moved(stock.compositions), first_year=None, last_year=None,
        biology=biology.assign(weight=biology["weight"] * tonne),
    )  # fmt: skip
    abundance["value"] *= tonne
    return stock, {
        "survey": index.replace(abundance=abundance, compositions=moved(index.compositions))
    }


@settings(max_examples=6)
@given(st.integers(-1900, 900), st.sampled_from([1e-6, 1e3, 1e6]), st.booleans())
def test_the_years_the_unit_of_weight_and_the_order_of_fleets_do_not_matter(shift, tonne, counted):
    stock, index = small().stock, small().indices["survey"]
    if counted:
        stock = stock.replace(
            catch=stock.catch.assign(units="numbers", value=500 * stock.catch.value)
        )
    model = model_of(stock, srmodel="~hockey(CV=0.5)")
    other, indices = rescaled(stock, index, shift, tonne)
    other = model_of(other.replace(fleets=other.fleets[::-1]), indices, srmodel="~hockey(CV=0.5)")
    z = near(model, 0.0)
    assert value(other, near(other, 0.0)) == pytest.approx(value(model, z), rel=1e-4)
    assert other.structure.stock_recruit.gamma == pytest.approx(
        tonne * model.structure.stock_recruit.gamma
    )
    ssb = other.outputs(near(other, 0.0))["ssb"]
    np.testing.assert_allclose(ssb, tonne * model.outputs(z)["ssb"], rtol=1e-4)


def test_the_unit_of_size_does_not_matter():
    stock, index = small().stock, small().indices["survey"]

    def cm(table):
        return table.assign(size=table["size"] / 10)

    growth = [
        a4a.Growth(intercept=g.intercept / 10, slope=g.slope, scale=g.scale / 10, sex=g.sex)
        for g in stock.growth
    ]
    other = stock.replace(
        breaks=stock.breaks / 10, biology=cm(stock.biology), compositions=cm(stock.compositions),
        growth=growth, molt=a4a.Molt(size50=14, cv=0.08, sex="male"),
        recruit_size=a4a.RecruitSize(mean=7.8, scale=0.06, classes=4),
    )  # fmt: skip
    models = (
        model_of(),
        model_of(other, {"survey": index.replace(compositions=cm(index.compositions))}),
    )
    first, second = (value(model, cold_start(model) + 0.1) for model in models)
    assert second == pytest.approx(first, rel=1e-9)


def test_with_values_changes_the_chosen_cells_and_names_a_miss():
    stock, index = small().stock, small().indices["survey"]
    changed = stock.with_values(catch=[1, 2], fleet="trawl", year=[2014, 2015]).catch
    assert changed[changed["value"] != stock.catch["value"]]["value"].tolist() == [1, 2]
    assert set(stock.with_values(m=0.3, sex="female").biology["m"]) == {0.2, 0.3}
    assert index.with_values(abundance=np.nan, year=2020).abundance["value"].isna().sum() == 2
    for keywords, words in (
        ({"catch": 1, "year": 1900}, "no row whose year is 1900"),
        ({"catch": 1, "flet": "pot"}, "Nearest: 'fleet'"),
        ({"catch": [1, 2], "year": 2014}, "2 values for 4 rows"),
        ({"year": 2014}, "needs a new value"),
    ):
        with pytest.raises(a4a.OptionError, match=words):
            stock.with_values(**keywords)
