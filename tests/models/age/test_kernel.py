"""The C sweeps against the NumPy ones. test_derivatives.py checks both against JAX."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import a4a_py as a4a
from a4a_py.models.age import kernel
from a4a_py.models.age.kernel import arrays as rows
from tests.models.age.cases import SEPARABLE, crowded


def random_point(seed=0, ages=3, years=4, fleets=2, plus=True, widths=(3, 4, 2), log_f=-1.0):
    """Arguments for the sweeps, with NaN wherever they are to write."""
    rng, shape = np.random.default_rng(seed), (ages, years)
    summed = (rng.random(fleets) < 0.4) & (np.arange(fleets) > 0)
    observed = rng.random((3, fleets, *shape))
    observed[rows.WEIGHT] *= rng.random((fleets, *shape)) < 0.8
    observed[rows.WEIGHT, summed, 1:] = 0.0
    data = rows.Data(rng.choice([0.0, 0.2, 1.5], shape), observed, summed, plus and ages > 1)
    cells = np.full((rows.CELL_ROWS, *shape), np.nan)
    by_fleet = np.full((rows.FLEET_ROWS, fleets, *shape), np.nan)
    offsets = rows.Offsets(
        rng.normal(log_f, 1, ages * years),
        rng.normal(size=ages + years - 1),
        rng.normal(0, 0.5, (2 * fleets, ages * years)),
    )
    offsets.side[0] = 0.0
    designs = rows.Designs(
        rng.normal(size=(ages * years, widths[0])),
        rng.normal(size=(ages + years - 1, widths[1])),
        rng.normal(size=(widths[2], ages * years)),
        np.sort(rng.integers(1, 2 * fleets, widths[2])),
    )
    return data, cells, by_fleet, designs, offsets, rng.normal(0, 0.05, sum(widths) + 2)


def everything(sweeps, data, cells, fleets, designs, offsets, x):
    point, size = (data, cells, fleets), len(x)
    found = {"value": sweeps.forward(*point, designs, offsets, x), "by_x": np.full(size, np.nan)}
    sweeps.backward(*point, designs, found["by_x"])
    found |= {"cells": cells[: rows.PLUS], "fleets": fleets[: rows.SHARE]}
    for flags in ((True, False), (False, False), (False, True)):
        sweeps.hessian(*point, designs, *flags, out := np.full((size, size), np.nan))
        found[flags] = out
    weights = np.random.default_rng(1).random((2, 3, *data.m.shape))
    found["sums"] = np.full((3, data.m.shape[1], size), np.nan)
    sweeps.sum_jacobians(*point, designs, *weights, found["sums"])
    return found


@settings(max_examples=200)
@given(
    seed=st.integers(0, 1000),
    ages=st.integers(1, 7),
    years=st.integers(1, 9),
    fleets=st.integers(1, 5),
    plus=st.booleans(),
    widths=st.tuples(*[st.sampled_from([0, 1, 5, 15, 16, 17, 35])] * 3),
    log_f=st.sampled_from([-20.0, -3.0, -1.0, 2.0]),
)
@example(seed=0, ages=20, years=40, fleets=3, plus=True, widths=(150, 60, 40), log_f=-1.0)
def test_the_two_kernels_agree_on_any_shape(compiled, **shape):
    ours, plain = (everything(each, *random_point(**shape)) for each in (compiled, kernel.portable))
    for name, expected in plain.items():
        size = np.abs(expected).max(initial=1.0)
        assert_allclose(ours[name], expected, atol=1e-10 * size, equal_nan=False, err_msg=str(name))


def test_both_kernels_give_one_fit(compiled, monkeypatch):
    fits = []
    for sweeps in (compiled, kernel.portable):
        monkeypatch.setattr(kernel, "sweeps", sweeps)
        fit = a4a.fit(*crowded(14), fmodel=SEPARABLE["fmodel"], srmodel="~ricker(CV=0.4)")
        fits.append(fit.states()[["estimate", "se_log"]])
    assert_allclose(*fits, rtol=1e-6, equal_nan=False)


@pytest.mark.parametrize("log_f", [np.nan, np.inf, 800.0, 15.0])
def test_an_absurd_point_has_no_finite_value(either_kernel, log_f):
    *point, offsets, x = random_point()
    offsets.f[0] = log_f
    with np.errstate(all="ignore"):
        assert not np.isfinite(kernel.sweeps.forward(*point, offsets, x))


def frozen(array):
    array.setflags(write=False)
    return array


@pytest.mark.parametrize(
    "spoil",
    [
        lambda a: a[:-1].copy(),
        lambda a: a.astype(np.float32),
        lambda a: a[None],
        lambda a: a.repeat(2, -1)[..., ::2],
        lambda a: a.tolist(),
    ],
)
@pytest.mark.parametrize("place", range(14))
def test_the_c_module_refuses_an_array_that_does_not_fit(compiled, place, spoil):
    data, cells, fleets, designs, offsets, x = random_point()
    given = [*data[:3], cells, fleets, *designs, *offsets, x[:9], np.empty((9, 9))]

    def call():
        point = (*given[:3], True), *given[3:5], given[5:9]
        compiled.forward(*point, given[9:12], given[12])
        compiled.hessian(*point, True, False, given[13])

    call()
    given[place] = spoil(given[place])
    with pytest.raises((ValueError, TypeError)):
        call()


def test_the_c_module_refuses_what_would_take_it_out_of_bounds(compiled):
    data, cells, fleets, designs, _, x = random_point()
    point, sums = (data, cells, fleets), np.zeros((2, 1, 3, 4))
    for side_row in ([0, 4], [-1, 0], [3, 1]):
        with pytest.raises(ValueError, match="side_row"):
            wrong = designs._replace(side_row=np.array(side_row))
            compiled.hessian(*point, wrong, True, False, np.empty((9, 9)))
    with pytest.raises(ValueError, match="out"):
        compiled.hessian(*point, designs, True, False, np.empty((8, 8)))
    with pytest.raises(ValueError, match="out"):
        compiled.sum_jacobians(*point, designs, *sums, np.empty((1, 4, 6)))
    with pytest.raises(ValueError, match="out"):
        compiled.backward(*point, designs, x[:8])
    with pytest.raises(ValueError, match="read-only"):
        compiled.backward(*point, designs, frozen(x))
    data, *rest = random_point(ages=1)
    with pytest.raises(ValueError, match="observed"):
        compiled.forward(data._replace(plusgroup=True), *rest)


def test_a_build_of_other_sources_is_not_used(compiled, monkeypatch):
    monkeypatch.setattr(kernel, "INTERFACE", rows.INTERFACE + 1)
    assert kernel.load_compiled() is None


@pytest.mark.parametrize(
    ("before", "variable", "name"),
    [
        ("pass", "", "C"),
        ("pass", "1", "NumPy"),
        ("sys.modules['a4a_py.models.age.kernel.compiled'] = None", "", "NumPy"),
    ],
)
def test_the_command_says_which_kernel_runs(compiled, before, variable, name):
    code = f"import sys; {before}; from a4a_py.cli.app import main; main()"
    shown = subprocess.check_output(
        [sys.executable, "-c", code, "--version"],
        env=os.environ | {"A4A_NO_KERNEL": variable},
        text=True,
    )
    assert shown.splitlines()[:2] == [f"a4a_py {a4a.__version__}", f"age kernel: {name}"]
