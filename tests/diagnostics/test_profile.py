import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import a4a_py as a4a
from a4a_py.diagnostics.profile import _interval
from tests.diagnostics.helpers import TRUE_MODEL, spoil

Q = "qmodel:survey1:(Intercept)"


def test_the_interval_of_a_near_linear_parameter_is_walds(fit):
    result = a4a.profile(fit, Q)
    half = 1.96 * fit.cov_params().loc[Q, Q] ** 0.5
    assert result.interval == pytest.approx(fit.params[Q] + np.array([-half, half]), abs=half / 20)
    assert len(result.runs) == 11 and result.runs["delta"].idxmin() == result.estimate
    assert result.runs["nll"].min() == pytest.approx(fit.nll, abs=1e-6)
    assert (result.components.min() == 0).all() and "95% interval from" in str(result)
    rest = result.components.drop(columns="total").sum(axis=1) - result.components["total"]
    assert np.ptp(rest) < 1e-8


def test_a_profile_over_m_is_fits_with_that_m(data, fit):
    result = a4a.profile(fit, "m", [1.5, 0.7])
    alone = a4a.fit(data.stock.replace(m=data.stock.m * 1.5), data.indices, **TRUE_MODEL)
    assert result.runs.index.tolist() == [0.7, 1.5]
    assert result.runs.loc[1.5, "delta"] == pytest.approx(alone.nll - fit.nll, abs=1e-5)
    assert result.runs.loc[1.5, "ssb"] == pytest.approx(alone.ssb[2024], rel=1e-5)


def test_the_parameters_own_prior_counts(fit):
    mean = fit.params[Q] + 0.2
    informed = fit.refit(priors={Q: a4a.Prior("normal", mean, 0.05)})
    result = a4a.profile(informed, Q)
    values = result.runs.index.to_numpy()
    prior = (values - mean) ** 2 / (2 * 0.05**2)
    np.testing.assert_allclose(result.components["priors"], prior - prior.min(), atol=1e-8)
    assert result.runs["nll"].min() == pytest.approx(informed.nll, abs=1e-5)


def test_links_fixed_values_and_bounds(fit):
    other = "vmodel:catch:(Intercept)"
    held = fit.refit(fixed={Q: -6.3, other: -2.0})
    result = a4a.profile(held, f"exp({Q})", [0.002])
    assert result.estimate == pytest.approx(np.exp(-6.3))
    assert result.fits[0.002].params[[Q, other]].tolist() == pytest.approx([np.log(0.002), -2])
    bounded = fit.refit(bounds={other: (-2.0, 0.0)})
    assert a4a.profile(bounded, other).runs.index.min() == pytest.approx(-2.0)
    with pytest.raises(a4a.OptionError, match="outside its bounds"):
        a4a.profile(bounded, other, [-3])


def test_random_effects_use_the_marginal_likelihood(fit):
    walking = fit.refit(fmodel="~factor(age) + rw1(year)")
    result = a4a.profile(walking, "m", [1, 1.3])
    assert result.runs.loc[1, "nll"] == pytest.approx(walking.marginal_nll, abs=1e-4)
    assert "random effects" in result.components
    with pytest.raises(a4a.OptionError, match="hyperparameter"):
        a4a.profile(walking, walking.params.index[-1])


def test_no_interval_without_a_minimum_inside(fit):
    result = a4a.profile(fit, "m", [3.0, 4.0])
    assert np.isnan(result.interval).all() and "give no interval" in result.warnings[0]


def test_a_failed_value_is_left_out(fit, monkeypatch):
    spoil(monkeypatch, lambda made: made.stock.m.iloc[0, 0] > 1.2 * fit.stock.m.iloc[0, 0])
    with pytest.warns(a4a.A4AWarning, match=r"1 of 3 values did not converge \(1.5\)"):
        result = a4a.profile(fit, "m", [0.5, 1, 1.5])
    assert result.components.index.tolist() == [0.5, 1] and np.isnan(result.runs.loc[1.5, "nll"])


@given(st.floats(-1, 1), st.floats(0.05, 0.9))
def test_the_interval_is_exact_for_a_parabola(centre, sd):
    x = np.linspace(-3, 3, 9)
    expected = centre - 1.959964 * sd, centre + 1.959964 * sd
    assert _interval(x, (x - centre) ** 2 / (2 * sd**2) + 7) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (("qmodel:survey1:(Intercep)",), "Nearest: 'qmodel:survey1"),
        ((3,), "a name"),
        (("m", [0, 1]), "above zero"),
        (("m", []), "values"),
        (("m", [np.nan]), "values"),
        (("m", 2), "values"),
    ],
)
def test_bad_arguments(fit, arguments, text):
    with pytest.raises(a4a.OptionError, match=text):
        a4a.profile(fit, *arguments)
