import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from a4a_py.biology.growth import SizeChances, equilibrium_numbers, molt_probability, transition

KINDS = ("gamma", "normal", "gamma_size")
widths = st.lists(st.floats(1, 20), min_size=2, max_size=12)


def chances(breaks, kind, power=False):
    n = len(breaks) - 1
    middle = (breaks[:-1] + breaks[1:]) / 2
    rows = (np.full(n, kind), middle, np.arange(n), np.full(n, n - 1), np.full(n, power))
    return SizeChances(breaks, *rows)


def matrix(breaks, kind, mean, scale):
    n = len(breaks) - 1
    return chances(breaks, kind)(np.full(n, float(mean)), np.full(n, np.log(scale)))


@given(widths, st.sampled_from(KINDS), st.floats(-5, 300), st.floats(0.01, 20))
def test_growth_conserves_numbers_and_no_crab_shrinks(widths, kind, mean, scale):
    growth = matrix(60 + np.cumsum([0, *widths]), kind, mean, scale)
    np.testing.assert_allclose(growth.sum(axis=1), 1, atol=1e-12)
    assert (growth >= 0).all()
    assert not np.tril(growth, -1).any()


@given(widths, st.floats(0, 1))
def test_crab_that_do_not_molt_keep_their_size(widths, p):
    growth = matrix(60 + np.cumsum([0, *widths]), "gamma", 12, 1)
    molt = np.where(np.arange(len(growth)) == 0, 0.0, p)
    yearly = transition(growth, molt)
    np.testing.assert_allclose(yearly[0], np.eye(len(growth))[0])
    np.testing.assert_allclose(yearly.diagonal(), 1 - molt + molt * growth.diagonal())
    np.testing.assert_allclose(yearly.sum(axis=1), 1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("power", [False, True])
def test_the_mean_increment_is_the_one_asked_for(kind, power):
    breaks = np.arange(60.0, 200.0, 0.5)
    middle = breaks[:-1] + 0.25
    wanted = 10 + 0.05 * middle
    scale = 0.1 if kind == "gamma_size" else 1.2
    link = np.log(middle + wanted) if power else wanted
    growth = chances(breaks, kind, power)(link, np.full(len(middle), np.log(scale)))
    np.testing.assert_allclose((growth @ middle - middle)[:80], wanted[:80], rtol=1e-4)


def test_a_gamma_row_is_measured_from_the_midpoint_with_its_tail_in_the_last_class():
    below = stats.gamma(14 / 0.8, scale=0.8).cdf([5, 15])
    row = matrix(np.array([90.0, 100, 110, 130]), "gamma", 14, 0.8)[0]
    np.testing.assert_allclose(row, np.diff([0, *below, 1]), atol=1e-14)


def test_the_expansion_matches_the_normal_distribution_s_derivatives():
    breaks, m, sd = np.array([90.0, 100, 130]), 7.0, 3.0
    t = (5 - m) / sd
    density = stats.norm.pdf(t)
    first, second = (-1 / sd, -t), (-t / sd**2, (1 - t * t) / sd, t * (1 - t * t))
    found = chances(breaks, "normal").expansion(np.full(2, m), np.full(2, np.log(sd)))[:, 0, 0]
    np.testing.assert_allclose(found[:3], [stats.norm.cdf(t), *(density * np.array(first))], 1e-7)
    np.testing.assert_allclose(found[3:], density * np.array(second), 1e-5)


def test_molting_falls_through_a_half_at_size50():
    found = molt_probability(np.array([120.0, 126.0]), 120, 0.05)
    np.testing.assert_allclose(found, [0.5, 1 / (1 + np.e)])


@given(widths, st.floats(0.1, 1.5))
def test_the_equilibrium_is_where_a_long_projection_settles(widths, z):
    growth = matrix(60 + np.cumsum([0, *widths]), "gamma", 9, 1)
    yearly = np.exp(-z * np.linspace(1, 2, len(growth)))[:, None] * growth
    numbers, recruits = np.zeros(len(growth)), np.linspace(1, 0, len(growth))
    for _ in range(400):
        numbers = numbers @ yearly + recruits
    np.testing.assert_allclose(equilibrium_numbers(yearly, recruits), numbers, 1e-9, 1e-12)
