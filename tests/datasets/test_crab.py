import numpy as np
import pytest

import a4a_py as a4a
from a4a_py.datasets import simulated_crab


def test_a_seed_gives_one_stock_whatever_the_noise():
    one, exact = simulated_crab(4, years=8), simulated_crab(4, years=8, noise=0)
    assert one.stock == simulated_crab(4, years=8).stock != simulated_crab(5, years=8).stock
    assert one.truth.ssb.equals(exact.truth.ssb)
    assert one.stock != exact.stock


def test_exact_catches_add_up_to_the_crab_that_died():
    data = simulated_crab(years=8, noise=0)
    catch, weight = data.stock.catch, data.stock.biology["weight"].to_numpy()
    dying = np.where(catch["type"] == "retained", 1, catch["fleet"].map({"pot": 0.2, "trawl": 0.8}))
    dead = (catch["value"] * dying).groupby(catch["year"]).sum()
    np.testing.assert_allclose(dead, data.truth.catch_n @ weight)


@pytest.mark.parametrize("bad", [{"years": 2}, {"seed": -1}, {"noise": -1}, {"molts": 0.5}])
def test_bad_arguments_are_refused(bad):
    with pytest.raises(a4a.OptionError, match=next(iter(bad))):
        simulated_crab(**bad)
