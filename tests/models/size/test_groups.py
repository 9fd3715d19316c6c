"""Shell condition, maturity and the terminal molt."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import a4a_py as a4a
from a4a_py.biology.cycle import Year
from a4a_py.biology.growth import Molting, Stages
from a4a_py.models.choices import Choices
from a4a_py.models.starts import cold_start
from a4a_py.reporting.plots import panels
from tests.models.size.helpers import model_of, near, small, value
from tests.models.size.test_dynamics import STEADY, seasonal

SPLITS = st.sampled_from([(0, 1, 0), (1, 0, 0), (1, 0, 1), (1, 1, 0), (1, 1, 1)])
MATURING = a4a.Maturing(size50=110, cv=0.1)


@cache
def snow(noise=1.0):
    return a4a.datasets.simulated_crab(years=12, noise=noise, terminal_molt=True)


def split(stock, maturity, shell, terminal):
    biology = stock.biology.drop(columns="maturity") if maturity else stock.biology
    return stock.replace(
        biology=biology, maturing=[MATURING] * maturity, shell_condition=bool(shell),
        terminal_molt=bool(terminal),
    )  # fmt: skip


def random_molt(seed, maturity, shell, terminal):
    rng = np.random.default_rng(seed)
    growth = np.triu(rng.random((2, 5, 5)))
    stages = Stages.of(maturity=maturity, shell=shell, terminal_molt=terminal)
    maturing = rng.random((2, 5)) if maturity else None
    molting = Molting(
        rng.random((2, 5)), growth / growth.sum(axis=2, keepdims=True), maturing, stages
    )
    return molting, rng.random((2 * len(stages.molts), 5))


@given(st.integers(0, 99), SPLITS)
def test_a_molt_conserves_each_sex_and_is_its_own_matrix(seed, splits):
    molting, numbers = random_molt(seed, *splits)
    before, after = numbers.reshape(2, -1), molting.apply(numbers).reshape(2, -1)
    assert after.min() >= 0
    np.testing.assert_allclose(after.sum(axis=1), before.sum(axis=1))
    np.testing.assert_allclose(np.einsum("si,sij->sj", before, molting.matrix()), after)


@given(st.integers(0, 99))
def test_mature_crab_do_not_grow_after_a_terminal_molt(seed):
    molting, numbers = random_molt(seed, 1, 1, 1)
    numbers[[0, 1, 4, 5]] = 0
    after = molting.apply(numbers)
    np.testing.assert_allclose(after[[3, 7]], numbers[[2, 6]] + numbers[[3, 7]])
    assert not np.delete(after, [3, 7], axis=0).any()
    assert random_molt(seed, 1, 1, 0)[0].apply(numbers)[2].any()


@pytest.mark.parametrize("splits", [(0, 1, 0), (1, 1, 0)])
def test_pooled_groups_are_the_model_without_them(splits):
    options = {"n1model": "~equilibrium(size, fished=TRUE)"}
    plain, staged = model_of(**options), model_of(split(small().stock, *splits), **options)
    z = near(plain)
    assert staged.components(z) == pytest.approx(plain.components(z))
    numbers = pd.DataFrame(staged.outputs(z)["stock_n"].T).groupby(
        [staged.classes["sex"], staged.classes["size"]], sort=False
    )
    np.testing.assert_allclose(numbers.sum().T, plain.outputs(z)["stock_n"])


@settings(max_examples=6)
@given(st.integers(1, 3), st.integers(1, 3), SPLITS)
def test_an_equilibrium_stays_put_in_the_fit_and_in_the_advice(growth, recruitment, splits):
    fixed = {"srmodel:(Intercept)": 15.0, "n1model:(Intercept)": 15.0}
    stock = split(seasonal(growth, recruitment), *splits)
    model = model_of(stock, {}, **STEADY, n1model="~equilibrium(size, fished=TRUE)", fixed=fixed)
    z = cold_start(model)
    outputs, dynamics = model.outputs(z), model.dynamics(z[None], Choices())
    np.testing.assert_allclose(outputs["stock_n"][-1], outputs["stock_n"][0], rtol=1e-9, atol=1e-6)
    steady = Year(dynamics.cycle, dynamics.status_quo).per_recruit()
    assert np.exp(15) * steady.ssb[0] == pytest.approx(outputs["ssb"][-1])
    assert np.exp(15) * steady.catch[0] == pytest.approx(outputs["catch"][-1])


@pytest.fixture(scope="module")
def exact():
    """Exact data, with M and the chance of maturing to find from wrong starts."""
    data = snow(noise=0)
    maturing = [a4a.Maturing(sex=sex, size50=110, cv=0.1) for sex in data.stock.sexes]
    return a4a.fit(
        data.stock.replace(maturing=maturing),
        data.indices, mmodel="~sex*maturity", estimate="maturing",
        n1model="~equilibrium(size) + devs(size, by=group, sd=2)",
        likelihood={name: {"weight": 100} for name in ("pot", "trawl", "survey")},
    )  # fmt: skip


def test_exact_data_give_back_the_truth_of_a_terminal_molt(exact):
    truth = snow(noise=0).truth
    assert exact.converged
    assert exact.stock_n.columns.equals(truth.stock_n.columns)
    for name in ("ssb", "fbar", "recruitment"):
        np.testing.assert_allclose(getattr(exact, name), getattr(truth, name), rtol=0.02)
    np.testing.assert_allclose(exact.stock_n[3:], truth.stock_n[3:], rtol=0.03, atol=100)
    m = exact.schedules()["natural_mortality"].groupby(["sex", "maturity"])["value"].mean()
    assert m.tolist() == pytest.approx([0.25, 0.32, 0.2, 0.28], rel=0.02)
    assert exact.params["maturing[male]:size50"] == pytest.approx(128, rel=0.002)


def test_advice_and_files_follow_the_groups(exact, tmp_path):
    point = a4a.reference_points(exact, intervals=False).loc["spr35"]
    end = a4a.forecast(exact, f="spr35", years=150).table.iloc[-1]
    assert end.ssb == pytest.approx(point.ssb)
    assert a4a.overfishing_limit(exact, tier=4).f_proxy == pytest.approx(0.28, rel=0.02)
    exact.save(tmp_path / "snow.a4a")
    a4a.write_stock(tmp_path / "snow", exact.stock, exact.indices)
    assert a4a.load(tmp_path / "snow.a4a").stock == a4a.read_stock(tmp_path / "snow") == exact.stock
    assert a4a.read_indices(tmp_path / "snow") == dict(exact.indices)


def test_weights_catches_and_indices_may_be_by_maturity_or_shell():
    stock = snow().stock
    biology, catch = stock.biology, stock.catch
    heavy = biology.query("maturity_state == 'mature'").assign(shell="old", weight=0.01)
    old = catch.query("fleet == 'trawl'").assign(sex="male", shell="old", series="")
    stock = stock.replace(biology=pd.concat([biology, heavy]), catch=pd.concat([catch, old]))
    model = model_of(stock, snow().indices, qmodel="~shell", fmodel={"trawl": "~maturity"})
    z = near(model)
    rates, rows = model.rates(z), pd.DataFrame(model.residuals(z)).query("year == 2020")
    weight, q = stock.schedule("weight")[7], pd.DataFrame(model.schedules(z)["catchability"])
    assert (weight[3] == 0.01).all()
    assert (weight[2] < 0.01).all()
    q = q.groupby("shell")["value"].first()[["new", "old"]].to_numpy()
    (index,) = rows.query("kind == 'index' and sex == 'male' and maturity == 'mature'")["fitted"]
    assert index == pytest.approx(q @ (rates.numbers[7, 0] * weight)[2:4].sum(axis=1))
    f = rates.full_f[1, 7, :, None]
    assert f[0] == f[1] != f[2]
    z_all = rates.m[7, :4] + model.outputs(z)["harvest"][7, : 4 * 11].reshape(4, 11)
    caught = (f * rates.numbers[7, 0] * weight)[:4] * -np.expm1(-z_all) / z_all
    (fitted,) = rows.query("series == 'trawl/discarded/male/old'")["fitted"]
    assert fitted == pytest.approx(caught[[1, 3]].sum())


def test_simulated_data_keep_their_groups():
    model = model_of(snow().stock, snow().indices)
    z, rng = near(model), np.random.default_rng(1)
    drawn = [model_of(*model.simulate(z, rng)).residuals(z) for _ in range(6)]
    table = pd.concat(map(pd.DataFrame, drawn)).query("fleet == 'survey' and fitted > 0.02")
    spread = table.groupby(["kind", "maturity"])["standardized"].std()
    assert spread.tolist() == pytest.approx([1] * 4, abs=0.2)


def test_the_chance_of_maturing_may_change_by_year_and_be_estimated_by_class():
    late = a4a.Maturing(probability=np.linspace(0, 1, 11), years=(2020, 2021))
    stock = snow().stock.replace(maturing=[MATURING, late])
    model = model_of(stock, snow().indices)
    table = pd.DataFrame(model.schedules(near(model))["maturing"]).query("sex == 'male'")
    by_year = table.pivot(index="year", columns="size", values="value")
    np.testing.assert_allclose(by_year.loc[2021], late.probability)
    np.testing.assert_allclose(by_year.loc[2022], stats.logistic.cdf(stock.sizes, 110, 11))
    free = model_of(stock, snow().indices, estimate="maturing:probability")
    assert sum(name.startswith("maturing[2020]:probability[") for name in free.layout.names) == 11


def test_a_proportion_mature_keeps_its_meaning():
    whole = model_of(split(small().stock, 1, 0, 1))
    half = model_of(whole.stock.with_values(maturity=0.5))
    z = near(whole)
    np.testing.assert_allclose(half.outputs(z)["ssb"], whole.outputs(z)["ssb"] / 2)
    assert "times the proportions" in half.notes[0]
    by_ogive = model_of(split(small().stock, 0, 1, 0), mmodel="~maturity")
    assert "mmodel:maturity" in by_ogive.layout.names


def test_a_term_moves_the_parameter_of_a_curve():
    curve = 'logistic(size, id="net")'
    walk = 'yearly(year, first=2020, last=2026, sd=0.1, walk=TRUE, on="net:x50", id="drift")'
    fixed = {"net:x50": 100, "net:scale": 8, "drift:2020": 0.1, "drift:2022": -0.3}
    model = model_of(fmodel={"trawl": f"~1 + {curve} + {walk}"}, fixed=fixed)
    z = cold_start(model)
    x50 = 100 * np.exp(np.r_[[0] * 7, 0.1, 0.1, [-0.2] * 3])
    expected = stats.logistic.cdf(model.stock.sizes, x50[:, None], 8)
    np.testing.assert_allclose(model.rates(z).selectivity[1, :, 0], expected)
    steps = [0.1, -0.3, 0, 0, 0, 0, 0]
    assert model.components(z)["drift"] == pytest.approx(-stats.norm.logpdf(steps, 0, 0.1).sum())
    assert np.isfinite(value(model, z))
    with pytest.raises(a4a.FormulaError, match="Nearest: 'net:x50'"):
        model_of(fmodel=f'~{curve} + coef(year, on="net:x5")')


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"terminal_molt": True}, "needs maturing="),
        ({"shell_condition": "yes"}, "True or False"),
        ({"maturing": a4a.Maturing(size50=90, cv=0.1, sex="male")}, "not given for female"),
        ({"catch": small().stock.catch.assign(shell="old")}, "shell_condition=True"),
        ({"catch": small().stock.catch.assign(maturity="adult")}, "'immature', 'mature', 'both'"),
        ({"biology": small().stock.biology.assign(maturity="mature")}, "Give it maturing="),
        (
            {"biology": small().stock.biology.assign(maturity="mature"), "maturing": MATURING},
            "no row for male immature",
        ),
    ],
)
def test_groups_that_the_stock_lacks_are_refused(changes, words):
    with pytest.raises(a4a.DataError, match=words):
        small().stock.replace(**changes)


def test_panels_part_only_the_groups_that_differ():
    cells = pd.MultiIndex.from_product(
        [["pot", "net"], ["immature", "mature"], ["new", "old"]],
        names=["fleet", "maturity", "shell"],
    ).to_frame(index=False)
    rows = cells.assign(value=1.0 + cells.eval("fleet == 'pot' and maturity == 'mature'"))
    found = panels.split(SimpleNamespace(classes={}), rows)
    assert {title: list(part["value"]) for title, part in found.items()} == {
        "pot: immature": [1], "pot: mature": [2], "net": [1],
    }  # fmt: skip
