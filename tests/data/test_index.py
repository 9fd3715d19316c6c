import pickle

import numpy as np
import pandas as pd
import pytest

from a4a_py.data.index import Index, as_indices, check_indices
from a4a_py.errors import DataError, OptionError
from tests.data.test_stock import make, spoiled, table


def survey(values=None, **changes):
    return Index(table(1) if values is None else values, **{"name": "s", "timing": 0.5, **changes})


def test_years_that_are_left_out_are_missing():
    index = survey(
        table([[3], [1]], [2003, 2001], [2]), variance=table([[0.3], [0.1]], [2003, 2001], [2])
    )
    assert index.years.tolist() == [2001, 2002, 2003]
    np.testing.assert_equal(index.array()[:, 0], [1, np.nan, 3])
    np.testing.assert_equal(index.variance_array()[:, 0], [0.1, np.nan, 0.3])


def test_a_sum_over_ages_is_a_series():
    values = pd.Series({2000: 5.0, 2001: 6.0})
    assert survey(values, kind="ssb").ages is None
    index = survey(values, kind="biomass", age_range=(2, 3))
    assert (index.ages.tolist(), index.values.tolist()) == ([2, 3], [5, 6])
    assert index.replace(kind="ssb") == survey(values, kind="ssb", age_range=(2, 3))


def test_windows_and_copies():
    index = survey(make().catch_n, variance=table(2))
    part = make().catch_n.loc[2001:2002, 2:]
    assert index.window(2001, 2002, ages=(2, 9)) == survey(part, variance=2)
    assert index.window(end=1990).array().shape == (0, 3)
    assert index.window(2010).replace(name="t").window(end=2020).years.size == 0
    assert index.replace(values=2 * index.array()) == survey(2 * make().catch_n, variance=2)
    assert index.replace(values=make().catch_n.loc[2001:]) == index.window(2001)
    assert index.replace(variance=None) != index != index.replace(timing=0.4)
    copy = pickle.loads(pickle.dumps(index))
    assert copy == index and hash(copy) == hash(index)
    assert not copy.array().flags.writeable
    with pytest.raises(AttributeError):
        index.timing = 0
    with pytest.raises(OptionError, match="'timing'"):
        index.replace(time=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": spoiled(-1)}, "year 2002, age 3 is -1"),
        ({"variance": spoiled(0)}, "variance at year 2002, age 3 is 0"),
        ({"variance": spoiled(np.nan)}, "variance at year 2002, age 3 is missing"),
        ({"values": table(1, ages=[1, 3])}, "gap in the ages"),
        ({"values": table(1, [2016, 20170])}, "Is 20170 mistyped"),
        ({"values": pd.Series({2000: 1})}, "kind='biomass'"),
        ({"kind": "ssb"}, "Series by year"),
        ({"kind": "weight"}, "kind must be"),
        ({"age_range": (1, 2)}, "age_range is for biomass"),
        ({"timing": 6}, "fraction of the year"),
        ({"timing": np.nan}, "fraction of the year"),
        ({"name": ""}, "needs a name"),
    ],
)
def test_bad_data_is_named(change, message):
    with pytest.raises(DataError, match=message):
        survey(**change)


def test_indices_come_as_one_a_list_or_a_dict():
    one, other = survey(), survey(name="a")
    assert as_indices(one) == {"s": one}
    assert list(as_indices([one, other])) == ["s", "a"]
    assert as_indices({"a": one}) == {"a": other}
    for bad, message in [
        ([one, one], "Two indices"),
        ({"catch": one}, "fishery"),
        (table(1), "DataFrame"),
        (make(), "Stock"),
        ("folder/", "str"),
        ({str(i): one for i in range(101)}, "limit is 100"),
    ]:
        with pytest.raises(DataError, match=message):
            as_indices(bad)


@pytest.mark.parametrize(
    ("index", "remedy", "cured"),
    [
        (survey(table(1, range(1999, 2003))), "start=2000", lambda i: i.window(start=2000)),
        (survey(table(1, range(2003, 2007))), "end=2005", lambda i: i.window(end=2005)),
        (survey(table(1, ages=[0, 1, 2])), r"ages=\(1, 2\)", lambda i: i.window(ages=(1, 2))),
        (
            survey(pd.Series({2000: 1}), kind="biomass", age_range=(2, 9)),
            r"age_range=\(2, 3\)",
            lambda i: i.replace(age_range=(2, 3)),
        ),
    ],
)
def test_an_index_outside_the_stock_gets_a_remedy_that_works(index, remedy, cured):
    with pytest.raises(DataError, match=remedy):
        check_indices(make(), index)
    check_indices(make(), cured(index))


def test_cells_are_changed_and_old_ages_are_added_up():
    values = pd.DataFrame([[8, 3, 1], [6, 2, np.nan]], index=[2020, 2021], columns=[1, 2, 3])
    index = Index(values, name="s", timing=0.5, variance=0.16)
    np.testing.assert_equal(index.with_values(0, year=2021, age=3).array()[1], [6, 2, 0])
    summed = index.with_plusgroup(2)
    assert summed.plusgroup and summed == index.window(ages="1-2+")
    np.testing.assert_equal(summed.array(), [[8, 4], [6, np.nan]])
    assert summed.variance_array()[0] == pytest.approx([0.16, 0.16 * (9 + 1) / 16])
    yearly = Index(values[1], name="s", timing=0.5, kind="total_numbers")
    assert yearly.with_values(1, year=2020).array().tolist() == [1, 6]
    with pytest.raises(OptionError, match="only the year"):
        yearly.with_values(1, age=1)
