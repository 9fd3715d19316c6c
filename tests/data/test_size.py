import pickle

import numpy as np
import pandas as pd
import pytest

from a4a_py import DataError, Growth, Molt, OptionError, RecruitSize, Seasons, SizeIndex, SizeStock

BIOLOGY = pd.DataFrame({
    "sex": ["male"] * 3 + ["female"] * 2, "size": [90, 105, 120, 95, 110],
    "weight": 1.0, "maturity": 0.5, "m": 0.2,
})  # fmt: skip
CATCH = pd.DataFrame({
    "fleet": "pot", "year": [2020, 2021, 2022], "type": "retained", "sex": "male",
    "value": [9.0, 0.0, 7.0], "cv": 0.1,
})  # fmt: skip
GROWTH = Growth(intercept=14, slope=0, scale=1)


def stock(**changes):
    fields = {"breaks": [90, 105, 120, 140], "biology": BIOLOGY, "catch": CATCH, "growth": GROWTH}
    return SizeStock(**fields | changes)


def sample(male, female, sizes=(np.nan, np.nan)):
    return pd.DataFrame({
        "fleet": "pot", "year": 2020, "sex": ["male", "male", "female", "female"],
        "size": [95, 110] * 2, "value": [*male, *female], "sample_size": np.repeat(sizes, 2),
    })  # fmt: skip


def test_the_biology_sets_the_sexes_and_their_classes():
    crab = stock()
    assert crab.sexes == ("male", "female")
    assert crab.present.tolist() == [[True] * 3, [True, True, False]]
    assert crab.sizes.tolist() == [97.5, 112.5, 130]
    assert crab.biology["size"].tolist() == [97.5, 112.5, 130, 97.5, 112.5]


def test_a_year_s_own_biology_wins_and_the_last_is_carried_on():
    heavier = BIOLOGY[:1].assign(year=2022, weight=3.0)
    weight = stock(biology=pd.concat([BIOLOGY, heavier])).schedule("weight")
    assert weight[:, 0, 0].tolist() == [1, 1, 3, 1]
    dated = pd.concat([BIOLOGY.assign(year=y, weight=y - 2019.0) for y in (2020, 2021, 2022)])
    assert stock(biology=dated).schedule("weight")[:, 1, 0].tolist() == [1, 2, 3, 3]


@pytest.mark.parametrize(
    ("kind", "sex", "retains"),
    [("retained", "male", "male"), ("discarded", "both", "none"), ("total", "both", "both")],
)
def test_what_a_fleet_retains_follows_from_its_catch(kind, sex, retains):
    assert stock(catch=CATCH.assign(type=kind, sex=sex)).fleets["retains"].item() == retains


@pytest.mark.parametrize(
    ("table", "series", "sizes"),
    [
        (sample([10, 20], [5, 5]), 1, [40] * 4),
        (sample([0.3, 0.4], [0.1, 0.2], (50, 50)), 1, [50] * 4),
        (sample([0.3, 0.7], [0.5, 0.5], (50, 50)), 2, [50] * 4),
        (sample([10, 20], [5, 5], (30, 8)), 2, [30, 30, 8, 8]),
    ],
)
def test_the_sexes_share_a_sample_unless_each_is_whole(table, series, sizes):
    found = stock(compositions=table).compositions
    assert found["series"].nunique() == series
    assert found["sample_size"].tolist() == sizes


def test_a_stock_cannot_be_changed_and_survives_a_copy():
    given = CATCH.copy()
    crab = stock(catch=given, molt=Molt(size50=120, cv=0.1), seasons=Seasons(m_share=[0.4, 0.6]))
    given.loc[0, "value"] = 1.0
    table = crab.catch
    table.loc[0, "value"] = 2.0
    assert crab.catch["value"][0] == 9
    with pytest.raises(AttributeError):
        crab.name = "other"
    assert pickle.loads(pickle.dumps(crab)) == crab == crab.replace() != crab.replace(name="x")


def test_a_window_keeps_a_closed_last_year():
    short = stock().window(end=2021)
    assert short.years.tolist() == [2020, 2021]
    assert len(short.catch) == 2
    with pytest.raises(OptionError, match="2020-2022"):
        stock().window(start=2030)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"breaks": [90, 90, 120]}, "breaks must rise"),
        ({"catch": CATCH.assign(value=[1, -2, 3])}, "catch, row 1: value is -2"),
        ({"catch": CATCH.assign(value=[1, "many", 3])}, "row 1: value is 'many'"),
        ({"catch": CATCH.assign(year=[2020, 2020, 2022])}, "row 1: year is 2020. An earlier row"),
        ({"catch": CATCH.assign(year=[2020, 2021, 20220])}, "year is 20220"),
        ({"catch": CATCH.assign(year=[2020, 2021, 9022])}, "Is 9022 mistyped"),
        ({"catch": CATCH.assign(type="kept")}, "one of 'total', 'retained', 'discarded'"),
        ({"catch": CATCH.assign(season=2)}, "season is 2"),
        ({"catch": CATCH.rename(columns={"cv": "cvs"})}, "unknown column 'cvs'. Did you mean 'cv'"),
        ({"catch": CATCH.drop(columns="fleet")}, "needs a column 'fleet'"),
        ({"catch": None}, "catch has no rows"),
        ({"last_year": 2021}, "row 2: year is 2022"),
        ({"biology": BIOLOGY.assign(maturity=1.2)}, "maturity is 1.2"),
        ({"biology": BIOLOGY.assign(m=np.nan)}, "m is empty"),
        ({"biology": BIOLOGY.drop(index=1)}, "no row for male crab of size 105-120"),
        ({"biology": BIOLOGY.assign(year=2020)}, "in 2021"),
        ({"biology": BIOLOGY[:3], "catch": CATCH.assign(sex="f")}, "biology has no such crab"),
        ({"compositions": sample([1, 1], [1, 1]).assign(size=[95, 110, 95, 130])}, "last class"),
        ({"compositions": sample([1, 1], [1, 1]).assign(size=[95, 140] * 2)}, "size is 140"),
        ({"compositions": sample([0.2, 0.3], [0.4, 0.1])}, "needs a sample size"),
        ({"compositions": sample([0, 0], [0, 0])}, "holds no crab"),
        ({"compositions": sample([1, 1], [1, 1]).assign(fleet="net")}, "The fleets are pot\\."),
        ({"fleets": {"fleet": ["pot"], "retains": "female"}}, "retains no such crab"),
        ({"growth": Growth(increments=[1, 2], scale=1)}, "2 values for 3 size classes"),
        ({"growth": Growth(intercept=1, slope=0, scale=1, sex="male")}, "not given for female"),
        ({"growth": [GROWTH, GROWTH]}, "given twice"),
        ({"seasons": Seasons(m_share=[[1], [1]], first_year=2020)}, "M for 2020-2021"),
        ({"male_weight": 2}, "male_weight must be from 0 to 1"),
    ],
)
def test_bad_data_is_refused_with_its_place(changes, message):
    with pytest.raises(DataError, match=message):
        stock(**changes)


@pytest.mark.parametrize(
    ("cls", "fields", "message"),
    [
        (Growth, {"intercept": 1, "scale": 1}, "It got intercept, scale"),
        (Growth, {"matrix": [[0.5, 0], [0.5, 1]]}, "row 1 of the matrix sums to 0.5"),
        (Growth, {"increments": [1, 2], "scale": 0}, "above zero"),
        (Molt, {"probability": [1, 1.5]}, "holds 1.5"),
        (Molt, {"size50": 1, "cv": 1, "years": (2005, 2001)}, "a first and a last year"),
        (RecruitSize, {"proportions": [0.5, 0.2]}, "sum to 0.7"),
        (Seasons, {"m_share": [0.5, 0.4]}, "sum to 0.9"),
        (Seasons, {"m_share": [0.5, 0.5], "growth": 3}, "season from 1 to 2"),
        (SizeIndex, {"abundance": {"year": [2020, 2020], "value": 1}}, "row 1"),
        (SizeIndex, {"abundance": {"year": [2020], "value": 1, "timing": 2}}, "timing is 2"),
        (SizeIndex, {"retained": True}, "needs a fleet"),
    ],
)
def test_bad_biology_and_indices_are_refused(cls, fields, message):
    with pytest.raises(DataError, match=message):
        cls(**fields)


def test_an_index_is_cut_and_renamed():
    index = SizeIndex(abundance={"year": [2020, 2022], "value": [3, 4]})
    assert index.window(start=2021).years.tolist() == [2022]
    assert index.replace(name="trawl").name == "trawl"
    with pytest.raises(DataError, match="Did you mean 'name'"):
        index.replace(nam="trawl")
