import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from a4a_py import OptionError, Prior
from a4a_py.solver.priors import FAMILIES, PlacedPrior, as_prior

EXAMPLES = {
    Prior("normal", 0.2, 0.7): stats.norm(0.2, 0.7),
    Prior("lognormal", 0.4, 0.3): stats.lognorm(0.3, scale=0.4),
    Prior("beta", 2, 5, (0.2, 1)): stats.beta(2, 5, loc=0.2, scale=0.8),
    Prior("gamma", 3, 4): stats.gamma(a=3, scale=0.25),
    Prior("inverse_gamma", 3, 2): stats.invgamma(3, scale=2),
    Prior("uniform", 0.1, 3): stats.uniform(0.1, 2.9),
}


@pytest.mark.parametrize("prior", EXAMPLES, ids=str)
def test_densities_equal_scipys_in_every_spelling(prior):
    theirs = EXAMPLES[prior]
    for spelling in (prior, str(prior), theirs, prior.distribution()):
        assert as_prior(spelling, "x").cost(0.5)[0] == pytest.approx(-theirs.logpdf(0.5))
    assert prior.median == pytest.approx(theirs.median())


@pytest.mark.parametrize("prior", EXAMPLES, ids=str)
@pytest.mark.parametrize("link", ["", "exp", "plogis"])
@pytest.mark.parametrize("jacobian", [False, True])
def test_derivatives_equal_differences(prior, link, jacobian):
    placed, z = PlacedPrior("x", prior, 0, 2.0, link), -0.3 if link else 0.3
    below, at, above = (np.array(placed.cost(z + d, jacobian=jacobian)) for d in (-1e-6, 0, 1e-6))
    assert at[1:] == pytest.approx((above - below)[:2] / 2e-6, rel=1e-6, abs=1e-6)


@given(
    family=st.sampled_from(FAMILIES),
    low=st.floats(0.02, 0.5),
    ratio=st.floats(1.05, 1.95),
    p=st.sampled_from([(0.025, 0.975), (0.5, 0.9), (0.05, 0.6)]),
)
def test_a_prior_from_two_quantiles_has_them(family, low, ratio, p):
    prior = Prior.from_quantiles(family, {p[0]: low, p[1]: low * ratio})
    assert prior.distribution().ppf(p) == pytest.approx([low, low * ratio], rel=1e-6)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Prior("normol", 0, 1), "Nearest: 'normal'"),
        (lambda: Prior("normal", 0, 0), "positive sd"),
        (lambda: Prior("uniform", 2, 1), "lower limit"),
        (lambda: Prior("gamma", 1, 1, (0, 5)), "Only a beta"),
        (lambda: as_prior("normal(a, 1)", "q"), "needs numbers"),
        (lambda: as_prior(3.0, "q"), "prior for 'q'"),
        (lambda: as_prior(stats.gamma(2, loc=1), "q"), "unshifted"),
        (lambda: Prior.from_quantiles("gamma", {0.1: -1, 0.9: 2}), "must lie in"),
        (lambda: Prior.from_quantiles("normal", {0.1: 2, 0.9: 1}), "rising"),
    ],
)
def test_a_bad_prior_is_explained(make, words):
    with pytest.raises(OptionError, match=words):
        make()
