import numpy as np
import pytest
from scipy import stats

import a4a_py as a4a


@pytest.fixture(scope="module")
def pair(fit):
    return {"free": fit, "smooth": fit.refit(fmodel="~factor(age) + s(year, k=12)")}


def test_scores_by_hand(data, pair):
    table = a4a.compare(pair, peels=2).table
    aic = np.array([2 * each.nll + 2 * each.n_params for each in pair.values()])
    np.testing.assert_allclose(table["delta_aic"], aic - aic.min())
    np.testing.assert_allclose(table["weight"], np.exp(-aic / 2) / np.exp(-aic / 2).sum())
    squares = (np.log(data.stock.catch_n / pair["smooth"].catch_n) ** 2).to_numpy().sum()
    assert table.loc["smooth", "gcv"] == pytest.approx(144 * squares / (144 - 17) ** 2)
    assert table.loc["smooth", "rho_ssb"] == a4a.retro(pair["smooth"], 2).mohn_rho["ssb"]
    assert table["peels"].tolist() == [2, 2]


def test_every_way_to_pass_fits(fit, pair):
    listed = a4a.compare(list(pair.values())).table
    assert listed.equals(a4a.compare(*pair.values()).table) and listed.index.tolist() == [0, 1]
    assert a4a.compare(fit).table["weight"].tolist() == [1]
    for bad in ([], [fit, "other"], "fit"):
        with pytest.raises(a4a.OptionError, match="compare needs"):
            a4a.compare(bad)


@pytest.mark.parametrize("change", ["index", "value", "variance"])
def test_fits_to_different_data_are_not_ranked(data, fit, change):
    survey = data.indices["survey2"]
    other = {
        "index": {},
        "value": {"survey2": survey.replace(values=survey.array() * 1.01)},
        "variance": {"survey2": survey.replace(variance=4.0)},
    }[change]
    with pytest.warns(a4a.A4AWarning, match="cannot rank"):
        result = a4a.compare(fit, fit.refit(indices={"survey1": data.indices["survey1"], **other}))
    assert result.table[["delta_aic", "delta_bic", "weight"]].isna().all(axis=None)
    assert "cannot rank" in str(result) and len(result.average("equal")) == 5 * 24
    with pytest.raises(a4a.OptionError, match="cannot rank"):
        result.average()


def test_another_m_or_order_of_indices_is_the_same_data(data, fit):
    stock, indices = data.stock.replace(m=0.3), list(data.indices.values())[::-1]
    assert not a4a.compare(fit, fit.refit(stock=stock, indices=indices)).warnings


def test_a_curve_in_one_likelihood_is_pointed_out(fit):
    with pytest.warns(a4a.A4AWarning, match="term stock-recruit"):
        a4a.compare(fit, fit.refit(srmodel="~geomean(CV=0.5)"))


def test_a_failed_model_has_no_score(fit):
    formulas = ["~factor(age) + factor(year)", "~factor(age) * factor(year)", "~nonsense"]
    with pytest.warns(a4a.A4AWarning):
        result = a4a.compare(a4a.fit_many(fit, grid={"fmodel": formulas}))
    assert result.table["converged"].tolist() == [True, False, False]
    assert result.table["aic"].isna().tolist() == [False, True, True]
    np.testing.assert_allclose(result.average().iloc[:, 2:], fit.timeseries().iloc[:, 2:])
    with pytest.raises(a4a.OptionError, match="did not converge"):
        result.average([1, 1, 0])


def test_the_average_is_the_mixture(data, fit):
    fits = {"low": fit, "high": fit.refit(stock=data.stock.replace(m=0.5))}
    result = a4a.compare(fits)
    row = result.average({"low": 3, "high": 1}).iloc[10]
    assert result.average([0.75, 0.25]).iloc[10].equals(row)
    own = [each.timeseries().iloc[10] for each in fits.values()]
    means, sds = np.log([each["estimate"] for each in own]), [each["se_log"] for each in own]
    draws = np.random.default_rng(1).normal(means, sds, (40_000, 2))
    draws = np.concatenate([draws[:30_000, 0], draws[30_000:, 1]])
    assert [np.log(row["estimate"]), row["se_log"]] == pytest.approx(
        [draws.mean(), draws.std()], abs=2e-3
    )
    for end, level in (("low", 0.025), ("high", 0.975)):
        assert stats.norm.cdf(np.log(row[end]), means, sds) @ [0.75, 0.25] == pytest.approx(level)
    for bad in ("best", [1], [1, -1], [0, 0], [1, np.nan], {"lo": 1}):
        with pytest.raises(a4a.OptionError, match="weights"):
            result.average(bad)


def test_other_catch_variances_are_not_ranked(fit):
    weighted = fit.refit(stock=fit.stock.replace(catch_variance=[4, 1, 1, 1, 1, 4]))
    with pytest.warns(a4a.A4AWarning, match="weigh the data differently"):
        assert a4a.compare(fit, weighted).table["weight"].isna().all()
