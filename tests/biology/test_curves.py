import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from a4a_py.biology.baranov import mean_survival
from a4a_py.biology.recruitment import RecruitCurve
from a4a_py.biology.selectivity import log_double_normal, log_logistic


@given(z=st.floats(0, 20))
def test_mean_survival_is_the_integral_of_survival(z):
    assert mean_survival(np.array(z)) == pytest.approx(quad(lambda t: np.exp(-z * t), 0, 1)[0])


@given(h=st.floats(0.21, 0.99), v=st.floats(1, 1e6), spr0=st.floats(0.01, 50))
def test_steepness_is_the_share_of_recruits_at_a_fifth_of_the_unfished_biomass(h, v, spr0):
    curve, a = RecruitCurve("bevholtSV", spr0=spr0), np.log((h - 0.2) / (1 - h))
    recruits = np.exp(curve.log_recruits(np.log([v, v / 5]), a, np.log(v)))
    assert recruits == pytest.approx([v / spr0, h * v / spr0])


def test_the_hockey_stick_rises_to_its_corner_and_is_level_after():
    recruits = RecruitCurve("hockey", gamma=1e-6).log_recruits(np.log([1, 5, 50]), 0.0, np.log(5))
    assert np.exp(recruits) == pytest.approx([2, 10, 10], rel=1e-6)


def test_selectivity_parameters_mean_what_they_say():
    assert np.exp(log_logistic(np.array([3, 3 + 2 * np.log(19)]), [3, np.log(2)])) == pytest.approx(
        [0.5, 0.95]
    )
    dome = log_double_normal(np.array([3.0, 4, 7]), [4, 0.0, np.log(3)])
    assert dome == pytest.approx([-0.5, 0, -0.5])
