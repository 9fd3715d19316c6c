import pytest

from a4a_py.errors import FormulaError
from a4a_py.formula import Call, Subformula, rewrite_k, split_call, variables


def split(formula):
    return split_call(formula, ["ricker", "bevholt"], label="srmodel")


def test_split_call_gives_constants_and_formulas():
    assert split("~ricker(~1 + temp, b = ~s(year,\n k=4), CV=3/10, log=T, kind='x')") == Call(
        "ricker",
        (Subformula("~1 + temp"),),
        {"b": Subformula("~s(year,\n k=4)"), "CV": 0.3, "log": True, "kind": "x"},
    )
    assert split("bevholt()") == Call("bevholt", (), {})
    assert split("~s(year) + ricker_index") is None


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ricker() + year", "whole formula"),
        ("~ricker(a=~bevholt())", "whole formula"),
        ("~ricker(a=s(year))", "Start a formula with ~"),
        ("~ricker(CV=c(1, 2))", "one constant"),
        ("~ricker(CV=1, CV=2)", "twice"),
    ],
)
def test_split_call_refuses(formula, words):
    with pytest.raises(FormulaError, match=f"(?s)^srmodel: .*{words}"):
        split(formula)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("~s(age, k=4) + s(year, k = 20) # k=20", "~s(age, k=4) + s(year, k = 18) # k=20"),
        ("~s(year) + s(age, year)", "~s(year, k=8) + s(age, year, k=28)"),
        (
            "~te(age, year) + ti(year, age, k=6)",
            "~te(age, year, k=c(5, 3)) + ti(year, age, k=c(4, 6))",
        ),
        ("~s(pmax(year - age, 1957), k=2*5)", "~s(pmax(year - age, 1957), k=8)"),
        ("~ricker(a=~s(year, k=6), CV=0.3)", "~ricker(a=~s(year, k=4), CV=0.3)"),
        ("~s(year, k=4) + s(year, k=5, bs='ps')", "~s(year, k=3) + s(year, k=4, bs='ps')"),
        ("~s(year, k=9, fx=FALSE) + rw1(year)", None),
        ("~s(age, k=5, by=breakpts(year, 1990))", None),
        ("~s(year, k=length(unique(year))/2)", None),
    ],
)
def test_rewrite_k(before, after):
    assert rewrite_k(before, "year", lambda k: k - 2) == (after or before)


def test_variables_are_the_names_taken_from_the_data():
    assert variables("~s(year, k=4, fx=F, by=T) + C(sex, Sum) + I(pi*`sea temp`)") == {
        "year",
        "T",
        "sex",
        "sea temp",
    }
    assert variables("~ricker(a=~temp, CV=0.3)") == {"temp"}
