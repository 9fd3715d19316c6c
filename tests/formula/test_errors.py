"""Mistakes, limits, and text that tries to be more than a formula."""

import tracemalloc

import numpy as np
import pytest

from a4a_py.errors import FormulaError
from a4a_py.formula import build_design
from tests.formula.helpers import design, grid


def refusal(formula, data=None, **options):
    with pytest.raises(FormulaError) as caught:
        design(formula, data, **options)
    return str(caught.value)


def test_a_message_has_the_cause_the_place_and_a_remedy():
    with pytest.raises(FormulaError) as caught:
        build_design("~s(age, k=6)", grid(range(5)), label='qmodel for "MEDITS"')
    assert str(caught.value).splitlines() == [
        'qmodel for "MEDITS": s(age, k=6) needs 6 distinct ages and there are 5 (0-4).',
        "    ~s(age, k=6)",
        "            ^^^",
        "Use k=5 or less, or factor(age).",
    ]


@pytest.mark.parametrize(
    ("formula", "token", "words"),
    [
        ("~factor(age) +\n\ts(yaer)", "yaer", "variables here are 'year'"),
        ("~facter(age)", "facter", "nearest are 'factor'"),
        ("~s(age, k=4", "(", "never closed"),
        ("~s(age, bs='cr)", "'", "never closed"),
        ("~s(age, bs=‘cr’)", "‘", "straight quotes"),
        ("y ~ age", "~", "nothing on its left"),
        ("~age year", "year", "operator or a comma"),
        ("~2*age", "2", "inside I()"),
        ("~1/age", "1", "inside I()"),
        ("~age^0.5", "0.5", "inside I()"),
        ("~(1|year)", "1|year", "iid"),
        ("~age %in% c(1, 2)", "c(1, 2)", "I(x %in%"),
        ("~I(1 < age < 3)", "<", "chained"),
        ("~I(age == 1:5)", "age == 1:5", "5 values"),
        ("~log(age - 1)", "log(age - 1)", "year 2000, age 1"),
        ("~cut(age, c(0, 2, 5))", "cut(age, c(0, 2, 5))", "year 2000, age 6"),
        ("~s(factor(age))", "s(factor(age))", "needs numbers"),
        ("~s(age, 4)", "s(age, 4)", "k=4"),
        ("~s(age, kk=4)", "kk=4", "no argument 'kk'"),
        ("~s(age, bs='re')", "bs='re'", "iid"),
        ("~s(age, year, bs='cr')", "bs='cr'", "te()"),
        ("~s(age, I(2*age), k=4)", "s(age, I(2*age), k=4)", "independently"),
        ("~s(year, by=age==1)", "by=age==1", "as.numeric(age == 1)"),
        ("~s(year, sd=1)", "sd=1", "fx=FALSE"),
        ("~te(age, year, k=c(3,4,5))", "k=c(3,4,5)", "is given 3"),
        ("~s(year):age", "s(year)", "by="),
        ("~I(s(year))", "s", "whole term"),
        ("~age - offset(year)", "offset(year)", "offset(-x)"),
        ("~poly(age, degree=6)", "degree=6", "5 or less"),
        ("~logistic(age)", "logistic", "not linear"),
        ("~dome(age, by=year)", "by=year", "factor(year)"),
        ("~dome(age, 3)", "dome(age, 3)", "one variable"),
        ("~rw1(year, rho=0.5)", "rho=0.5", "across"),
        ("~rw1(year, sd=0)", "sd=0", "positive"),
        ("~ar1(year, rho=1)", "rho=1", "below 1"),
        ("~rw2(age, flat_from=1)", "flat_from=1", "2 distinct"),
        ("~I(age*1e300)", "I(age*1e300)", "too large"),
    ],
)
def test_the_carets_are_under_the_mistake(formula, token, words):
    message = refusal(formula, curves=["dome"])
    line, carets = message.splitlines()[1:3]
    assert line[carets.index("^") : len(carets)] == token
    assert words in message


@pytest.mark.parametrize("formula", ["temp", "s(year, by=temp)", "I(temp %in% 1)", "offset(temp)"])
def test_a_missing_covariate_is_named_with_its_row(formula):
    data = grid()
    data["temp"] = np.where(np.isin(data["year"], [2000, 2007]), np.nan, 1.0)
    message = refusal(formula, data, observed=data["year"] > 2000)
    assert "'temp' is missing at year 2007, age 1" in message


def test_what_is_not_a_formula_or_a_table_is_refused():
    assert "is text" in refusal(["~1"])
    assert "empty" in refusal("~ # nothing")
    assert "one length" in refusal("~1", {"age": np.ones(2), "year": np.ones(3)})
    assert "no rows" in refusal("~1", {"age": np.ones(0)})


MANY = "(" + "+".join(f"I(age^{i})" for i in range(20)) + ")"


@pytest.mark.parametrize(
    "formula",
    [
        "s(year, k=100000)",
        "te(age, year, k=1000, bs='ps')",
        "s(year, k=900, bs='ps', by=factor(year))",
        "bs(year, df=1e9)",
        "poly(year, 1e6, raw=TRUE)",
        "I(age %in% 1:1e9)",
        "I(age %in% seq(0, 1, by=1e-12))",
        "rep(age, 1e9)",
        "c(" + "1:1e5," * 500 + "1)",
        "cut(age, 1e9)",
        "factor(age*year):factor(year - age):factor(year)",
        "rw1(age*year, across=year, by=factor(year))",
        MANY + "^20",
        "*".join(f"I(age^{i})" for i in range(40)),
        "(" * 41 + "age" + ")" * 41,
        "I(" + "-" * 5000 + "age)",
        "I(age" + "*1" * 3000 + ")",
        "I(age" + "^1" * 3000 + ")",
        "age+" * 3000 + "1",
    ],
    ids=lambda formula: formula[:30],
)
def test_limits_hold_before_anything_large_is_allocated(formula):
    design("~age*year")  # so that importing formulaic is not counted
    tracemalloc.start()
    try:
        message = refusal(formula)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert any(word in message for word in ("limit", "outside", "whole number from"))
    assert peak < 20e6 and len(message) < 600


def test_long_sums_and_the_deepest_nesting_allowed_work():
    assert len(design("age+" * 2000 + "I(" * 40 + "year" + ")" * 40).names) == 3


@pytest.mark.parametrize(
    "template",
    [
        "__import__('pathlib').Path('{}').touch()",
        "I(open('{}', 'w'))",
        "age * {{open('{}', 'w')}}",
        "age * `open('{}', 'w')`",
        "eval(\"open('{}', 'w')\")",
        "s(age, k=exec(\"open('{}', 'w')\"))",
        "age.tofile('{}')",
        "np.save('{}', age)",
        "C(age, open('{}', 'w'))",
        "base::file.create('{}')",
        "I((lambda: open('{}', 'w'))())",
    ],
)
def test_a_formula_cannot_reach_python(template, tmp_path):
    refusal(template.format((tmp_path / "reached").as_posix()))
    assert not list(tmp_path.iterdir())


def test_no_name_comes_from_the_caller():
    ages = grid()["age"]
    assert "no variable 'ages'" in refusal("~ages", {"year": ages})
    assert "no variable 'np'" in refusal("~np")
    assert "no variable 'age.__class__'" in refusal("~age.__class__")
