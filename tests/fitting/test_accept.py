import numpy as np
import pytest

import a4a_py as a4a
from a4a_py.fitting.record import from_record, to_record

pytestmark = pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
DATA = a4a.datasets.simulated_stock(years=15, ages=5)
SEPARABLE = {"fmodel": "~factor(age) + factor(year)", "vmodel": "~1"}


@pytest.fixture(scope="module")
def collapsed():
    """A stationary fit in which one age's catch is followed almost exactly."""
    catch = DATA.stock.catch_n
    catch[2] = DATA.truth.catch_n[2] * np.random.default_rng(0).lognormal(0, 0.001, 15)
    offsets = {"effort": DATA.truth.harvest, "recruits": DATA.truth.recruitment}
    return a4a.fit(
        DATA.stock.replace(catch_n=catch),
        DATA.indices,
        fmodel="~offset(log(effort))",
        srmodel="~offset(log(recruits))",
        n1model="~factor(age)",
        vmodel={"catch": "~I(age == 2)"},
        covariates=offsets,
    )


def test_a_stationary_fit_can_be_accepted_and_its_finding_follows_it(collapsed, tmp_path):
    assert not collapsed.converged and collapsed.accepted is None
    with pytest.raises(a4a.OptionError, match=r"accept\(\)"):
        a4a.catch_options(collapsed)
    collapsed.save(tmp_path / "before.a4a")
    collapsed.accept().save(tmp_path / "after.a4a")
    loaded = a4a.load(tmp_path / "before.a4a").accept(), a4a.load(tmp_path / "after.a4a")
    for result in (collapsed.accept(), *loaded):
        assert not result.converged and collapsed.message in result.accepted
        assert "NOT CONVERGED" in result.summary()
        with pytest.warns(a4a.A4AWarning, match="collapsed"):
            tables = [a4a.catch_options(result), a4a.reference_points(result)]
        tables += [a4a.equilibrium(result), a4a.forecast(result).table, result.timeseries()]
        assert all((table.accepted == result.accepted).all() for table in tables)
        assert (result.timeseries().se_log > 0).all()
    assert collapsed.accept().refit().accepted is None


def test_one_that_stopped_short_cannot():
    result = a4a.fit(DATA.stock, DATA.indices, fixed={"fmodel:(Intercept)": 50.0}, **SEPARABLE)
    with pytest.raises(a4a.OptionError, match="not at one"):
        result.accept()


def first_schema(result, **changes):
    """The fit as the first schema held it."""
    later = ("schema", "fitted_schema", "implied", "accepted")
    return {k: v for k, v in to_record(result).items() if k not in later} | changes


def test_a_fit_saved_before_closures_goes_on_as_it_was_and_refits_as_is_right():
    catch = DATA.stock.catch_n
    catch.iloc[7] = 0.0
    old = a4a.fit(DATA.stock.replace(catch_n=catch), DATA.indices, zero_years="missing")
    options = {k: v for k, v in old.options.items() if k != "zero_years"}
    loaded = from_record(to_record(from_record(first_schema(old, options=options))))
    assert "closure" in loaded.warnings[-1] and "closure" in a4a.forecast(loaded).basis
    np.testing.assert_allclose(a4a.forecast(loaded).ssb, a4a.forecast(old).ssb, 1e-5)
    assert loaded.refit().fbar.iloc[7] == 0


def test_a_fit_whose_model_was_corrected_goes_on_from_the_right_optimum():
    right = a4a.fit(DATA.stock, DATA.indices, srmodel="~hockey(CV=0.3)", **SEPARABLE)
    wrong = right.refit(srmodel=f"~hockey(CV=0.3, gamma={9 * right.ssb.mean():.0f})")
    loaded = from_record(first_schema(wrong, options=right.options))
    with pytest.warns(a4a.A4AWarning, match="corrected"):
        ahead = a4a.forecast(loaded)
    np.testing.assert_allclose(ahead.ssb, a4a.forecast(right).ssb, 1e-3)
    assert loaded.ssb.equals(wrong.ssb)
    with pytest.raises(a4a.DataError, match="cannot be taken further"):
        a4a.forecast(from_record({**to_record(wrong), "options": right.options}))


def test_misscaled_residuals_are_mended_on_loading():
    indices = [index.replace(variance=0.05) for index in DATA.indices.values()]
    result = a4a.fit(DATA.stock, indices, **SEPARABLE)
    record, right = first_schema(result), result.residuals()
    record["tables"]["residuals"] = right.assign(standardized=right.standardized * 3)
    np.testing.assert_allclose(from_record(record).residuals().standardized, right.standardized)
