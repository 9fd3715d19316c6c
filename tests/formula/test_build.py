import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from a4a_py.formula import cache, clear_caches, thinplate
from tests.formula.helpers import design, grid, projector

AGE, YEAR = grid()["age"], grid()["year"]


def test_columns_have_rs_names_and_their_terms():
    result = design("~s(age, k=3, by=breakpts(year, 2007)) + te(age, year, k=3) + log(age)")
    assert result.names[:3] == (
        "(Intercept)",
        "log(age)",
        "s(age):breakpts(year, 2007)(1999,2007].1",
    )
    assert (result.names[6], result.terms[6]) == ("te(age,year).1", "te(age, year, k=3)")


def test_two_smooths_of_one_variable_get_distinct_names():
    names = design("~s(year, k=4) + s(year, k=6, bs='cc')").names
    assert "s(year).1" in names and "s(year).1#2" in names


@pytest.mark.parametrize(
    ("breaks", "sizes"),
    [("3", [3, 3]), ("c(4, 2)", [2, 2, 2]), ("1:2", [1, 1, 4]), ("6", [6]), ("c(-5, 0, 9)", [6])],
)
def test_breakpts_is_closed_on_the_right_and_covers_the_range(breaks, sizes):
    matrix = design(f"~0 + breakpts(age, {breaks})", {"age": np.arange(1, 7)}).matrix
    assert_array_equal(matrix, np.eye(len(sizes)).repeat(sizes, axis=0))


# Columns that getX() of FLa4a 1.9.6 keeps, with years from 1957.
@pytest.mark.parametrize(
    ("ages", "years", "formula", "count"),
    [
        (10, 61, "~te(age, year, k=c(6,30), bs='tp') + s(age, k=6)", 180),
        (10, 61, "~s(age,k=4) + s(year,k=8) + te(age,year,k=c(3,10))", 38),
        (10, 61, "~s(age,k=4) + s(year,k=20) + te(age,year,k=c(3,30))", 109),
        (10, 61, "~s(age,k=4) + s(year,k=30) + te(age,year,k=c(3,10))", 59),
        (8, 35, "~s(age,k=4) + s(year,k=8) + te(age,year,k=c(3,30))", 93),
        (6, 16, "~s(age,k=4) + s(year,k=5) + te(age,year,k=c(3,15))", 47),
        (6, 16, "~year + I(year^2) + I(year^3)", 4),
    ],
)
def test_nearly_redundant_columns_are_counted_as_in_fla4a(ages, years, formula, count):
    result = design(formula, grid(range(1, ages + 1), range(1957, 1957 + years)))
    assert len(result.names) == count


def test_later_redundant_columns_go_whatever_the_units():
    result = design("~I(age/1e6) + year + I(year - age) + sin(pi*year) + I(1e12*age)")
    assert result.names == ("(Intercept)", "I(age/1000000)", "year")
    assert result.dropped == ("I(year - age)", "sin(pi * year)", "I(1000000000000 * age)")
    assert len(design("~year + I(year^2) + I(year^3) + factor(year)").names) == 16


def test_redundancy_is_judged_on_the_observed_rows():
    observed = (YEAR > 2004) & (YEAR < 2010)
    result = design("~factor(year) + s(age, k=4)", observed=observed)
    assert result.matrix.shape == (96, 5 + 3)
    assert np.linalg.matrix_rank(result.matrix[observed]) == 8


def test_knots_come_from_all_rows():
    part = design("~s(year, k=4)", observed=YEAR > 2005)
    assert_array_equal(part.matrix, design("~s(year, k=4)").matrix)


@pytest.mark.parametrize(
    "formula",
    [
        "temp",
        "s(temp, k=4)",
        "poly(temp, 2)",
        "I(temp - mean(temp))",
        "s(age, k=3, by=temp)",
        "gear",
    ],
)
def test_a_gap_in_a_row_that_is_not_observed_is_harmless(formula):
    observed = YEAR > 2002
    data = grid() | {
        "temp": np.where(observed, np.sin(YEAR), np.nan),
        "gear": np.where(observed, np.where(YEAR % 2, "pot", "net"), None),
    }
    matrix = design(formula, data, observed=observed).matrix
    alone = design(formula, {name: x[observed] for name, x in data.items()}).matrix
    assert_allclose(matrix[observed], alone, atol=1e-10)
    assert_array_equal(matrix[~observed, 1:], 0)


def test_a_formula_can_fill_a_covariates_gaps():
    result = design("~0 + ifelse(is.na(x), 5, x)", {"x": np.array([1, np.nan])})
    assert_array_equal(result.matrix, [[1], [5]])


def test_a_design_can_have_no_columns():
    result = design("~0 + offset(log(age)) + offset(1)")
    assert result.matrix.shape == (96, 0)
    assert_allclose(result.offset, np.log(AGE) + 1)


def test_a_factor_with_one_level_is_a_constant():
    data = grid([3])
    assert design("~factor(age) + factor(age):year + year", data).names == ("(Intercept)", "year")
    assert design("~0 + factor(age)", data).names == ("factor(age)3",)


def test_a_k_that_mgcv_would_change_is_noted():
    assert "k=3" in design("~s(age, k=2)").notes[0]
    assert "reset" in design("~te(age, year, k=c(2, 8))").notes[0]
    assert design("~s(age, k=3)").notes == ()


def test_k_can_be_computed_from_the_data():
    assert len(design("~mgcv::s(year, k=ceiling(0.3*length(unique(year))))").names) == 5


def test_curves_carry_their_groups_and_constants():
    result = design(
        "~0 + logistic(age, by=breakpts(year, c(2003, 2010)), top=2/4, kind='a', fixed=TRUE)"
        " + dome(age + 1, by=as.numeric(year == 2005))",
        curves=["logistic", "dome"],
        observed=YEAR > 2003,
    )
    first, second = result.curves
    assert result.names == ()
    assert (first.kind, first.levels) == ("logistic", ("(2003,2010]", "(2010,2015]"))
    assert first.arguments == {"top": 0.5, "kind": "a", "fixed": True}
    assert_array_equal(first.group, np.searchsorted([2003, 2010], YEAR) - 1)
    assert_array_equal(second.x, AGE + 1)
    assert_array_equal(second.group, np.where(YEAR == 2005, 0, -1))


@pytest.mark.parametrize(("ages", "years", "k"), [(3, 40, 4), (3, 60, 6), (2, 60, 9), (8, 61, 4)])
def test_rounding_does_not_choose_a_thin_plate_on_a_narrow_grid(ages, years, k):
    """Its leading eigenvectors are all even in age. The order of the variables changes rounding."""
    data = grid(range(ages), range(years))
    one, other = (design(f"~s({v}, k={k})", data).matrix for v in ("age, year", "year, age"))
    assert one.shape[1] == k
    assert_allclose(projector(one), projector(other), atol=1e-8)


def test_a_thin_plate_on_a_subset_of_points_stays_close_to_the_full_one(monkeypatch):
    data = grid(range(12), range(30))
    surface = np.sin(data["age"] / 4) * np.cos(data["year"] / 8)
    monkeypatch.setattr(thinplate, "MAX_POINTS", 150)
    clear_caches()
    subset = design("~s(age, year)", data).matrix
    monkeypatch.undo()
    clear_caches()
    errors = [
        np.std(surface - projector(matrix) @ surface)
        for matrix in (subset, design("~s(age, year)", data).matrix)
    ]
    assert errors[0] != errors[1] and errors[0] < 2 * errors[1] < 0.05


def test_the_cache_tells_apart_everything_that_matters():
    first = design("~factor(year)")
    assert design("~factor(year)") is first
    with pytest.raises(ValueError, match="read-only"):
        first.matrix[0, 0] = 2
    assert design("~factor(year)", observed=YEAR > 2000).names != first.names
    data = grid()
    design("~factor(year)", data)
    data["year"] += 1
    assert design("~factor(year)", data).names != first.names
    assert design("~exp(age)", curves=["exp"]).names != design("~exp(age)").names
    clear_caches()
    assert design("~factor(year)") is not first


@pytest.mark.parametrize(("limit", "value"), [("MAX_ENTRIES", 2), ("MAX_BYTES", 16_000)])
def test_the_cache_is_bounded(limit, value, monkeypatch):
    monkeypatch.setattr(cache, limit, value)
    clear_caches()
    old, _, new = design("~age"), design("~year"), design("~log(age)")
    assert design("~log(age)") is new
    assert design("~age") is not old


def test_a_plain_sum_loads_no_slow_module():
    script = (
        "import sys, numpy as np; from a4a_py.formula import build_design;"
        "build_design('~s(x) + factor(x > 2)', {'x': np.arange(20)}, label='');"
        "assert not {'formulaic', 'scipy.interpolate', 'scipy.stats'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("formula", "noted"),
    [
        ("~I(age * 1e-12)", True),
        ("~I((1000 + age) * 1e-11)", True),
        ("~I(age * 1e-7)", False),
        ("~age + I(2 * age) + I(0 * age)", False),
    ],
)
def test_a_column_that_is_dropped_for_its_size_is_noted(formula, noted):
    result = design(formula)
    assert len(result.names) == 2 - noted
    assert [f"{formula[1:]} is under 1e-06" in note for note in result.notes] == [True] * noted
