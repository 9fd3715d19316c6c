import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar

import a4a_py as a4a
from a4a_py.biology.msy import b0_to_msy, kappa_to_steepness, msy_to_b0, steepness_to_kappa

CURVES = st.sampled_from(["bevholt", "ricker"])
LIFE = {"weight": [0.1, 0.5, 1], "maturity": [0, 0.5, 1], "m": 0.2, "selectivity": [0.1, 0.6, 1]}


@st.composite
def lives(draw):
    """Growth, maturity, M that falls with age, and flat-topped or domed selectivity."""
    ages = np.arange(1.0, draw(st.integers(6, 25)))
    rising = 1 / (1 + np.exp((draw(st.floats(1.5, 5)) - ages) / draw(st.floats(0.2, 1.5))))
    return {
        "weight": (1 - np.exp(-draw(st.floats(0.1, 0.6)) * ages)) ** 3,
        "maturity": 1 / (1 + np.exp((draw(st.floats(2, 5)) - ages) / 0.5)),
        "m": draw(st.floats(0.08, 0.5)) * (1 + draw(st.floats(0, 1)) / ages),
        "selectivity": rising * np.exp(-draw(st.floats(0, 0.2)) * ages),
        "plusgroup": draw(st.booleans()),
    }


def brute_yield(life, curve, b0, kappa):
    """Yield against F, from a cohort followed for 400 years and the curve's fixed point."""
    count = len(life["weight"])
    age = np.minimum(np.arange(400 if life["plusgroup"] else count), count - 1)
    w, mature, m, v = (life[name][age] for name in ("weight", "maturity", "m", "selectivity"))

    def alive(f):
        return np.append(1.0, np.cumprod(np.exp(-m - f * v))[:-1])

    r0 = b0 / (alive(0) @ (w * v))
    eggs0 = r0 * alive(0) @ (w * mature)

    def catch(f):
        eggs, z = alive(f) @ (w * mature) / eggs0, m + f * v

        def surplus(r):
            if curve == "ricker":
                return r0 * eggs * kappa ** (1 - r * eggs) - 1
            return r0 * eggs * kappa / (1 + (kappa - 1) * r * eggs) - 1

        if surplus(0) <= 0:
            return 0.0
        recruits = brentq(surplus, 0, 2 / eggs, xtol=1e-300, rtol=1e-15)
        return recruits * alive(f) @ (w * f * v / z * (1 - np.exp(-z)))

    return catch


@settings(max_examples=100)
@given(lives(), CURVES, st.floats(1e-3, 1e9), st.floats(0.01, 0.6))
def test_there_and_back(life, curve, msy, fmsy):
    try:
        b0, kappa = msy_to_b0(msy, fmsy, curve=curve, **life)
    except a4a.OptionError:
        assume(False)
    assert b0_to_msy(b0, kappa, curve=curve, **life) == pytest.approx((msy, fmsy), rel=1e-8)


@given(lives(), CURVES, st.floats(1.2, 40))
def test_the_optimum_is_the_brute_force_maximum(life, curve, kappa):
    catch = brute_yield(life, curve, 1000.0, kappa)
    grid = np.geomspace(1e-3, 50, 120)
    at = np.argmax([catch(f) for f in grid])
    assume(at < len(grid) - 2)
    best = minimize_scalar(
        lambda f: -catch(f), bounds=grid[[at - 1, at + 1]], options={"xatol": 1e-10}
    )
    msy, fmsy = b0_to_msy(1000.0, kappa, curve=curve, **life)
    assert msy == pytest.approx(-best.fun, rel=1e-10)
    assert fmsy == pytest.approx(best.x, rel=1e-5)
    assert msy_to_b0(msy, fmsy, curve=curve, **life) == pytest.approx((1000.0, kappa), rel=1e-8)


@given(CURVES, st.floats(1.01, 500))
def test_steepness_is_recruitment_at_a_fifth_of_the_spawners(curve, kappa):
    share = 0.2 * kappa**0.8 if curve == "ricker" else 0.2 * kappa / (1 + 0.2 * (kappa - 1))
    assert kappa_to_steepness(kappa, curve=curve) == pytest.approx(share)
    assert steepness_to_kappa([share], curve=curve) == pytest.approx([kappa], rel=1e-10)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: msy_to_b0(1, 3, **LIFE), "growth overfishing"),
        (lambda: msy_to_b0(0, 0.2, **LIFE), "above 0"),
        (lambda: msy_to_b0(1, 0.2, **LIFE, curve="hockey"), "ricker"),
        (lambda: msy_to_b0(1, 0.2, **LIFE | {"m": [0.1, 0.2]}), "3 ages"),
        (lambda: msy_to_b0(1, 0.2, **LIFE | {"m": 0}), "above 0"),
        (lambda: b0_to_msy(1, 1, **LIFE), "above 1"),
        (lambda: b0_to_msy(1, 50, **LIFE | {"selectivity": [0, 0, 1]}), "no maximum"),
        (lambda: kappa_to_steepness(0.5), "above 1"),
        (lambda: steepness_to_kappa(1.0), "between"),
    ],
)
def test_impossible_requests_are_refused(call, words):
    with pytest.raises(a4a.OptionError, match=words):
        call()
