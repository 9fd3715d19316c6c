import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import a4a_py as a4a
from a4a_py.models.starts import cold_start
from tests.models.size.helpers import model_of, near, small

season = st.integers(1, 3)
STEADY = {"fmodel": "~logistic(size)", "srmodel": "~1", "sexratio": "~0 + offset(0.3)"}


def seasonal(growth, recruitment, instantaneous=()):
    stock = small().stock
    seasons = a4a.Seasons(
        m_share=[0.2, 0.3, 0.5], growth=growth, recruitment=recruitment, spawning=3,
        instantaneous=instantaneous,
    )  # fmt: skip
    moved = {
        kind: table.assign(season=np.where(table["fleet"] == "pot", 2, 3))
        for kind, table in (("catch", stock.catch), ("compositions", stock.compositions))
    }
    return stock.replace(seasons=seasons, **moved)


@settings(max_examples=8)
@given(season, season, st.sampled_from([(), (2,)]))
def test_every_crab_survives_or_dies_once(growth, recruitment, instantaneous):
    model = model_of(seasonal(growth, recruitment, instantaneous), {})
    z = near(model)
    rates = model.rates(z)
    numbers = rates.numbers[0, 0]
    for y in range(len(rates.years)):
        for j in range(3):
            np.testing.assert_allclose(rates.numbers[y, j], numbers, rtol=1e-10)
            here = rates.fleet_season == j
            caught = rates.full_f[here, y, :, None] * rates.selectivity[here, y]
            kept, dying = rates.retention[here, y], rates.discard_mortality[here, y, None, None]
            m = rates.m[y] * rates.m_share[y, j]
            z_dead, z_all = m + (caught * (kept + (1 - kept) * dying)).sum(0), m + caught.sum(0)
            once = 1 - z_dead / z_all * (1 - np.exp(-z_all))
            numbers = numbers * (once if j + 1 in instantaneous else np.exp(-z_dead))
            if j + 1 == growth:
                numbers = np.einsum("sl,slm->sm", numbers, rates.transition[y])
            if j + 1 == recruitment:
                numbers = numbers + rates.recruits[y, :, None] * rates.recruit_sizes


@settings(max_examples=8)
@given(season, season)
def test_a_fished_equilibrium_stays_put(growth, recruitment):
    fixed = {"srmodel:(Intercept)": 15.0, "n1model:(Intercept)": 15.0}
    n1model = "~equilibrium(size, fished=TRUE)"
    model = model_of(seasonal(growth, recruitment), {}, **STEADY, n1model=n1model, fixed=fixed)
    numbers = model.outputs(cold_start(model))["stock_n"]
    np.testing.assert_allclose(numbers[-1], numbers[0], rtol=1e-10)


def test_beverton_holt_in_r0_replaces_the_unfished_stock_and_has_slope_kappa():
    fixed = {"srmodel:R0": 5e6, "srmodel:kappa": 6.0}
    options = {"srmodel": "~bevholtR0()", "n1model": "~unfished(size)", "fixed": fixed}
    model = model_of(**options)
    rates = model.rates(cold_start(model))
    assert rates.stock_recruit(rates.ssb[0]) == pytest.approx(5e6)
    assert rates.stock_recruit(1e-9 * rates.ssb[0]) == pytest.approx(6e-9 * 5e6)


def test_mature_biomass_weighs_the_sexes():
    model = model_of(small().stock.replace(male_weight=0.3))
    outputs, biology = model.outputs(near(model)), small().stock.biology
    share = np.where(biology["sex"] == "male", 0.3, 0.7)
    spawning = (biology["weight"] * biology["maturity"] * share).to_numpy()
    np.testing.assert_allclose(outputs["ssb"], outputs["stock_n"] @ spawning)


def test_a_closed_year_has_no_f_and_an_unrecorded_one_has():
    stock = small().stock
    catch, sizes = stock.catch, stock.compositions
    pot = catch["fleet"] == "pot"
    catch.loc[pot & (catch["year"] == 2015), "value"] = 0.0
    catch.loc[pot & (catch["year"] == 2016), "value"] = np.nan
    catch = catch[~(pot & catch["year"].isin([2017, 2018]))]
    model = model_of(stock.replace(catch=catch, compositions=sizes[sizes["year"] != 2017]))
    f = pd.Series(model.rates(near(model)).full_f[0, :, 0], stock.years)
    assert f.index[f == 0].tolist() == [2015, 2017]
    assert model.notes == [
        "pot has sizes but no catch in 2018, so its catch is taken as unrecorded. If it was "
        "closed, give a catch of 0."
    ]


def test_a_year_without_one_kind_of_data_leaves_the_others_whole():
    stock, survey = small().stock, small().indices["survey"]
    catch, abundance = stock.catch, survey.abundance
    catch.loc[(catch["year"] == 2016) & (catch["type"] == "retained"), "value"] = np.nan
    thinner = {"survey": survey.replace(abundance=abundance[abundance["year"] != 2019])}
    whole, part = model_of(), model_of(stock.replace(catch=catch), thinner)
    z = near(whole)
    before, after = whole.components(z), part.components(z)
    changed = {name for name in before if abs(before[name] - after[name]) > 1e-9}
    assert changed == {"pot/retained/male", "survey/abundance"}
    assert part.n_obs == whole.n_obs - 3


def test_a_male_only_fleet_spares_females():
    stock = small().stock
    males = {
        kind: table[(table["fleet"] != "pot") | (table["sex"] == "male")]
        for kind, table in (("catch", stock.catch), ("compositions", stock.compositions))
    }
    model = model_of(stock.replace(**males, fleets=stock.fleets.assign(catches=["male", "both"])))
    rates = model.rates(near(model))
    assert (rates.full_f[0] > 0).all(axis=0).tolist() == [True, False]
    assert not rates.retention[1].any()


def test_fully_selected_f_is_the_peak_of_a_smooth():
    model = model_of(fmodel="~factor(year) + s(size, k=4)")
    rates = model.rates(near(model, 0.3))
    np.testing.assert_allclose(rates.selectivity[:, :, 0].max(axis=-1), 1)


def test_a_block_shares_the_parameters_that_it_leaves_alone():
    male, female = small().stock.growth
    later = a4a.Growth(
        intercept=15, slope=male.slope, scale=male.scale, sex="male", years=(2020, 2024)
    )
    model = model_of(small().stock.replace(growth=(male, female, later)), estimate="growth[male]")
    names = [name for name in model.layout.names if name.startswith("growth")]
    assert sorted(names) == [
        "growth[male, 2020]:intercept", "growth[male]:intercept", "growth[male]:scale",
        "growth[male]:slope",
    ]  # fmt: skip
    transition = model.rates(cold_start(model)).transition
    assert (np.ptp(transition, axis=0).max(axis=(1, 2)) > 0).tolist() == [True, False]
