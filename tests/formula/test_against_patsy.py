import numpy as np
import patsy
import pytest
from numpy.testing import assert_allclose

from tests.formula.helpers import design, grid, projector

DATA = grid([0, 1, 2, 4, 7], range(1990, 2002))
DATA["sex"] = np.array(["f", "m", "m"] * 20)


@pytest.mark.parametrize(
    "formula",
    [
        *["C(age)", "0 + C(age)", "C(age, Treatment(reference=7))", "C(age, Sum)"],
        *["C(sex, Treatment('m'))", "C(age, Helmert)", "C(sex, levels=['m', 'f'])"],
        *["bs(year, df=6)", "bs(year, 5, degree=2)", "bs(year, knots=[1993, 1999.5], degree=1)"],
        "0 + bs(age, df=4, include_intercept=True, lower_bound=-1, upper_bound=9)",
        *["0 + cr(year, df=5)", "0 + cr(age, knots=[3])", "cr(year, df=4, constraints='center')"],
        *["0 + cr(year, df=4, lower_bound=1992, upper_bound=1999)", "0 + cc(year, df=5)"],
        *["0 + cc(year, df=3, lower_bound=1990, upper_bound=1996)", "center(year) + I(age**2)"],
    ],
)
def test_patsys_spellings_give_patsys_columns(formula):
    assert_allclose(design(formula, DATA).matrix, patsy.dmatrix(formula, DATA), atol=1e-10)


@pytest.mark.parametrize(
    "formula",
    ["C(age)*sex", "C(age):sex", "0 + sex/age", "(sex + C(age) + year)**2", "cr(year, df=5):sex"],
)
def test_interactions_span_patsys_columns(formula):
    theirs = np.asarray(patsy.dmatrix(formula, DATA))
    assert_allclose(projector(design(formula, DATA).matrix), projector(theirs), atol=1e-8)
