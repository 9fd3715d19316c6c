"""The report's tables of N, F, biomass and catches, against the data and the catch equation."""

import numpy as np
import pytest

import a4a_py as a4a
from a4a_py.reporting import model_tables, stock_tables
from a4a_py.reporting.labels import Labels
from tests.models.state_space.cases import THREE, in_two_fleets, noisy
from tests.reporting.helpers import SEPARABLE, mark, panels, texts


@pytest.fixture(scope="module")
def fleets():
    data = noisy(years=12, ages=4)
    return a4a.fit(in_two_fleets(data.stock), data.indices, **THREE)


def column(table, title):
    at = next(k for k, name in enumerate(table.header) if name.startswith(title))
    return np.array([float(row[at].replace(",", "")) for row in table.rows])


def test_n_and_f_at_age_stop_where_they_should(odd):
    numbers, f = stock_tables.at_class(odd, Labels.of(odd))
    assert numbers.header == f.header == ["Year", "1", "2", "3", "4+"]
    assert column(numbers, "4+") == pytest.approx(odd.stock_n[4], abs=0.5)
    assert column(f, "2") == pytest.approx(odd.harvest[2].loc[:2023], abs=5e-4)
    biomass = stock_tables.biomass(odd, Labels.of(odd))
    expected = (odd.stock_n * odd.stock.stock_wt).sum(axis=1).loc[:2023]
    assert column(biomass, "Total")[:-1] == pytest.approx(expected, abs=0.5)
    assert len(biomass.header) == 4


def test_tables_by_size_fit_a_page_and_a_failed_fit_says_so(crab, hake, failed):
    tables = list(stock_tables.at_class(crab, Labels.of(crab)))
    assert sum(len(each.header) - 1 for each in tables) == 2 * crab.stock_n.shape[1]
    assert max(len(each.header) for each in tables) <= 13 and "female" in tables[1].caption
    assert not any("+" in name for each in tables for name in each.header)
    assert next(stock_tables.by_fleet(crab, Labels.of(crab))).rows
    assert (
        list(stock_tables.at_class(hake, Labels.of(hake)))[-1].header[-1] == "15"
    )  # No plus group.
    for table in stock_tables.at_class(failed, Labels.of(failed)):
        assert table.caption.startswith("NOT CONVERGED")


def test_the_fleets_add_up_in_their_own_weights(fleets):
    labels, trawl = Labels.of(fleets), fleets.stock.fleets["trawl"]
    whole, parts = stock_tables.biomass(fleets, labels), list(stock_tables.by_fleet(fleets, labels))
    discards = (0.25 * trawl.catch_n * trawl.catch_wt).sum(axis=1)
    assert column(whole, "Discards") == pytest.approx(discards, abs=0.5)
    assert column(parts[0], "Discards") == pytest.approx(discards, abs=0.5)
    assert sum(column(each, "F,") for each in parts) == pytest.approx(fleets.fbar, abs=1e-3)
    fitted = sum(column(each, "Catch, fitted") for each in parts)
    assert fitted == pytest.approx(fleets.outputs["catch"], abs=1)
    assert model_tables.description(fleets).startswith("State-space")


@pytest.mark.parametrize("shares", [None, {"net": 1}])
def test_advice_weighs_each_fleet_s_catch_by_its_own_weights(fleets, shares):
    ahead = a4a.forecast(fleets, years=1, f=0.6, shares=shares)
    row, rates = ahead.table.iloc[0], fleets.schedules()["harvest"].query("year > 2021")
    low, high = fleets.stock.fbar
    f = rates.pivot_table("value", "age", "fleet")
    f = f / f.loc[low:high].mean() * [row[f"f:{name}"] for name in f]
    z = f.sum(axis=1) + fleets.stock.m.tail(3).mean()
    for name, own in fleets.stock.fleets.items():
        caught = ahead.stock_n.iloc[0] * f[name] / z * -np.expm1(-z) * own.catch_wt.tail(3).mean()
        assert row[f"catch:{name}"] == pytest.approx(caught.sum())
    assert row["retained:net"] == pytest.approx(row["catch:net"])
    assert row["discards"] == pytest.approx(0.25 * row["catch:trawl"])
    assert row["catch"] == pytest.approx(row["catch:net"] + row["catch:trawl"])


def test_only_a_plus_group_has_a_plus(data, fish):
    assert "4+" in texts(fish.plot("numbers")) and "age 4+" in texts(fish.plot("catch_n"))
    assert Labels.of(fish.refit(stock=data.stock.replace(fbar=(2, 4)))).names["fbar"].endswith("4+")
    plain = a4a.fit(data.stock.replace(plusgroup=False), data.indices, **SEPARABLE)
    assert Labels.of(plain).class_text(4) == "4"
    pooled = Labels({}, {}, "age", {"": 8, "IBTS": 5})
    assert [pooled.class_text(5, fleet) for fleet in ("IBTS", "catch")] == ["5+", "5"]


def test_the_history_has_its_reference_lines(fish):
    shown = dict(panels(fish.plot(levels={"ssb": {"Blim": 9e4}})))
    assert set(mark(shown["SSB"], "reference").get_ydata()) == {9e4}
    with pytest.raises(a4a.OptionError, match="levels= takes"):
        fish.plot(levels={"ssb": 9e4})
