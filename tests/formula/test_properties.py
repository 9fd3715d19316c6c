import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from a4a_py.errors import FormulaError
from a4a_py.formula import clear_caches, rewrite_k, split_call, variables
from a4a_py.formula.functions import FUNCTIONS
from a4a_py.formula.source import Source
from a4a_py.formula.syntax import deparse, parse
from tests.formula.helpers import design, grid, projector

DATA = grid(range(5), range(2000, 2008))
DATA["temp"] = np.where(DATA["year"] == 2000, np.nan, np.sin(DATA["year"]))
DATA["sex"] = np.array(["f", "m"] * 19 + [None, "m"], dtype=object)[::-1]
OBSERVED = DATA["year"] > 2000

ATOMS = [
    *["age", "year", "temp", "sex", "factor(age)", "age", "year", "0", "1", "2", "3", "4", "-1"],
    *["0.5", "1e300", "1e-300", "NA", "Inf", "TRUE", "FALSE", "'cr'", "'ps'", "'cc'", "'tp'", "''"],
    *["c()", "c(3,4)", "2:3", "Sum", "poly(age,2)", "(age>9)", "(age*0)", "(age*NA)", "log(age)"],
]
OPERATORS = ["+", "-", "*", "/", ":", "^", "%in%", "%%", "%/%", "==", "<", "&", "|"]
TERMS = ["s", "te", "ti", "iid", "rw1", "rw2", "ar1", "offset", "logistic", "C"]
KEYWORDS = [
    *["k", "bs", "by", "m", "d", "fx", "sd", "rho", "across", "flat_from", "df", "knots"],
    *["levels", "labels", "degree", "each", "length.out", "lower_bound", "center", "rho_across"],
]


def calls(names, inner):
    keyed = st.lists(st.tuples(st.sampled_from(KEYWORDS), inner).map("=".join), max_size=2)
    return st.builds(
        lambda name, plain, named: f"{name}({', '.join(plain + named)})",
        st.sampled_from(names),
        st.lists(inner, min_size=1, max_size=3),
        keyed | st.just([]),
    )


expressions = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: (
        st.tuples(inner, st.sampled_from(OPERATORS), inner).map(" ".join)
        | st.builds("{}({})".format, st.sampled_from(["", "-", "!"]), inner)
        | st.builds("{}[{}]".format, inner, inner)
        | calls(list(FUNCTIONS), inner)
        | calls(TERMS, inner)
    ),
    max_leaves=6,
)
tokens = st.lists(st.sampled_from([*ATOMS, *OPERATORS, *TERMS, *"()[],=~'\"`#\n\\ "]), max_size=10)


def check_design_or_formula_error(text):
    for ask in (
        lambda: variables(text),
        lambda: rewrite_k(text, "year", lambda k: k - 1),
        lambda: split_call(text, ["s", "rep"], label="srmodel"),
    ):
        try:
            ask()
        except FormulaError as error:
            assert "^" in str(error)
    try:
        result = design(text, DATA, curves=["logistic"], observed=OBSERVED)
    except FormulaError as error:
        assert str(error).startswith("fmodel: ") and "^" in str(error)
        return
    assert result.matrix.shape == (40, len(set(result.names))) == (40, len(result.terms))
    assert np.isfinite(result.matrix).all() and np.isfinite(result.offset).all()
    free = np.ones(len(result.names), dtype=bool)
    for penalty in result.penalties:
        free[penalty.columns] = False
        for h in (penalty.start, *penalty.bounds):
            precision = penalty.precision(h)
            assert precision.shape == (result.matrix[:, penalty.columns].shape[1],) * 2
            assert np.isfinite(np.linalg.cholesky(precision)).all()
    if free.any():
        seen = result.matrix[OBSERVED][:, free]
        assert np.linalg.matrix_rank(seen / np.linalg.norm(seen, axis=0)) == free.sum()


@pytest.mark.filterwarnings("error")
@settings(max_examples=300)
@given(expressions | tokens.map("".join) | st.text(max_size=12))
def test_any_text_gives_a_sound_design_or_a_formula_error(text):
    check_design_or_formula_error(text)


@settings(max_examples=60)
@given(expressions)
def test_deparsed_text_parses_to_itself(text):
    try:
        once = deparse(parse(Source(text, "")))
    except FormulaError:
        return
    assert deparse(parse(Source(once, ""))) == once


SOUND = [
    *["factor(age)", "year", "s(age, k=4)", "s(year, k=5, bs='cr')", "poly(age, 2)"],
    *["te(age, year, k=3)", "s(year, k=4, by=factor(age > 2))", "breakpts(year, 2005):age"],
    *["s(age, year, k=8)", "factor(year)", "I(year - age)"],
]
sums = st.lists(st.sampled_from(SOUND), min_size=1, max_size=4, unique=True)


@given(sums)
def test_dropping_columns_loses_nothing_of_the_terms(terms):
    parts = np.hstack([design(term).matrix for term in terms])
    matrix = design("+".join(terms)).matrix
    assert_allclose(projector(matrix), projector(parts), atol=1e-6)
    assert matrix.shape[1] == round(np.trace(projector(parts)))


@given(sums, st.integers(0, 1000))
def test_the_order_of_rows_does_not_matter(terms, seed):
    data, order = grid(), np.random.default_rng(seed).permutation(96)
    shuffled = design("+".join(terms), {name: x[order] for name, x in data.items()})
    assert_allclose(shuffled.matrix, design("+".join(terms)).matrix[order], atol=1e-9)


@pytest.mark.parametrize(
    "formula",
    [
        *["s(year, k=9)", "s(age, year, k=20)", "te(age, year, k=4, bs='tp')", "rw2(year)"],
        *["s(year, bs='cc', fx=FALSE)", "te(age, year, bs=c('ps', 'tp'), fx=FALSE)"],
    ],
)
def test_columns_do_not_depend_on_rounding_or_on_the_signs_that_lapack_picks(formula, monkeypatch):
    from scipy.linalg import lapack

    data = grid(range(8), range(8, 16) if "age, year, k=20" in formula else range(16))
    expected = design(formula, data).matrix
    solve, rng = lapack.dsyevd, np.random.default_rng(1)

    def elsewhere(matrix, **options):
        noise = 1 + 1e-15 * rng.normal(size=matrix.shape)
        values, vectors, info = solve(matrix * (noise + noise.T) / 2, **options)
        return values, vectors * rng.choice([-1, 1], len(values)), info

    monkeypatch.setattr(lapack, "dsyevd", elsewhere)
    clear_caches()
    try:
        assert_allclose(design(formula, data).matrix, expected, atol=1e-7)
    finally:
        clear_caches()
    assert abs(expected).max() < 10 and abs(expected).max(axis=0).min() > 0.1


@given(st.sampled_from([" ", "\n", "\t", "\r\n", "\u00a0", " # a (comment\n"]))
def test_white_space_and_comments_change_nothing(gap):
    pieces = ["~", "factor", "(", "age", ")", "+", "s(", "year", ",", "k", "=", "5", ")"]
    spread, tight = design(gap + gap.join(pieces) + gap), design("".join(pieces))
    assert spread.names == tight.names
    assert_array_equal(spread.matrix, tight.matrix)
