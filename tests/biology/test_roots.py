import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from a4a_py.biology.roots import find_root


@given(st.lists(st.floats(1e-4, 9.9), min_size=1, max_size=6), st.floats(0.2, 9))
def test_roots_of_powers(roots, power):
    roots = np.array(roots)
    found = find_root(lambda x: x**power - roots**power, 0 * roots, 10 + 0 * roots)
    assert found == pytest.approx(roots, rel=1e-10)


def test_ends_steps_and_no_root():
    targets = np.array([0.0, 1.0, 2.0, np.nan])
    found = find_root(lambda x: x - targets, np.zeros(4), np.ones(4))
    assert found == pytest.approx([0, 1, np.nan, np.nan], nan_ok=True)
    assert find_root(lambda x: np.sign(x - 0.3), np.zeros(1), np.ones(1)) == pytest.approx([0.3])
