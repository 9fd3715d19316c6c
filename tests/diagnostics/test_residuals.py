import numpy as np
import pandas as pd
import pytest
from scipy import stats

import a4a_py as a4a
from a4a_py.diagnostics.bias import bias_tests
from a4a_py.diagnostics.residuals import _figures, _mean_class, _rejected


def test_the_true_model_passes_and_the_figures_are_the_textbook_ones(fit):
    result = a4a.residual_tests(fit)
    assert result.tests["passed"].all() and result.fleets["passed"].all() and not result.warnings
    assert len(result.tests) == 6 + 6 + 4
    x = fit.residuals().query("fleet == 'survey1' and age == 3")["standardized"].to_numpy()
    row = result.tests.set_index(["fleet", "series"]).loc["survey1", "age 3"]
    n, up, centred = len(x), (x > 0).sum(), x - x.mean()
    mean = 2 * up * (n - up) / n + 1
    z = (np.diff(x > 0).sum() + 1 - mean) / np.sqrt((mean - 1) * (mean - 2) / (n - 1))
    lag = centred[1:] @ centred[:-1] / (centred @ centred)
    expected = [n, x.std(ddof=1), 2 * stats.norm.sf(abs(z)), lag]
    assert row[["n", "sdnr", "runs_p", "autocorrelation"]].tolist() == pytest.approx(expected)
    assert row["autocorrelation_p"] == pytest.approx(
        stats.chi2.sf(n * (n + 2) * lag**2 / (n - 1), 1)
    )


def test_a_trend_and_an_outlier_are_caught_where_they_are(data, fit):
    values = data.indices["survey1"].values
    values[2] *= np.exp(np.linspace(-1.5, 1.5, len(values)))
    values.loc[2015, 5] *= 100
    indices = data.indices | {"survey1": data.indices["survey1"].replace(values=values)}
    result = a4a.residual_tests(fit.refit(indices=indices))
    failed = result.tests[~result.tests["passed"]].set_index("series")
    assert set(failed["fleet"]) == {"survey1"} and list(failed.index) == ["age 2", "age 5"]
    assert (
        failed.loc["age 2", "autocorrelation"] > 0.6 and failed.loc["age 5", "normality_p"] < 1e-4
    )
    assert result.fleets["passed"].tolist() == [True, False, True] and "age 2" in str(result)
    assert a4a.residual_tests(result.fit, level=1e-30).tests["passed"].all()


def test_a_short_series_is_not_judged(data, fit):
    short = data.indices | {"survey2": data.indices["survey2"].window(start=2020)}
    result = a4a.residual_tests(fit.refit(indices=short))
    assert result.tests.query("fleet == 'survey2'")["passed"].isna().all()
    assert result.fleets["passed"].isna().tolist() == [False, False, True]


def test_residuals_of_one_sign_fail_the_runs_test():
    assert _figures(np.random.default_rng(1).uniform(1, 2, 12))[3] == 2 * 0.5**12


def test_data_that_the_model_passes_through_are_not_judged():
    assert np.isnan(_figures(np.linspace(-0.05, 0.05, 30))[3:]).all()


def test_the_stock_recruit_curve_has_residuals(fit):
    curved = fit.refit(srmodel="~geomean(CV=0.5)")
    rows = a4a.residual_tests(curved).residuals.query("kind == 'stock-recruit'")
    logs = np.log(curved.recruitment.to_numpy()[1:])
    expected = (logs - logs.mean()) / np.sqrt(np.log(1.25))
    np.testing.assert_allclose(rows["standardized"], expected, atol=1e-4)


def test_total_catch_is_weighed_over_the_observed_cells(data, fit):
    catch = data.stock.catch_n
    catch.loc[2010, 3] = np.nan
    gappy = fit.refit(stock=data.stock.replace(catch_n=catch))
    table = a4a.residual_tests(gappy).catch.set_index("year")
    predicted = (gappy.catch_n * data.stock.catch_wt).where(catch.notna())
    np.testing.assert_allclose(table["observed"], (catch * data.stock.catch_wt).sum(axis=1))
    np.testing.assert_allclose(table["predicted"], predicted.sum(axis=1))
    noise = np.random.default_rng(1).lognormal(0, gappy.residuals()["sd"].iloc[0], (50_000, 6))
    band = np.quantile(noise @ predicted.loc[2020].to_numpy(), [0.025, 0.975])
    np.testing.assert_allclose(table.loc[2020, ["low", "high"]].to_numpy(float), band, rtol=3e-3)


def test_the_mean_size_residual_is_the_z_score_of_the_sample_mean():
    size, p, n = np.array([10, 20, 30, 40.0]), np.array([0.1, 0.4, 0.3, 0.2]), 50
    observed = np.random.default_rng(1).multinomial(n, p, 5) / n
    rows = pd.DataFrame({"year": np.arange(5).repeat(4), "size": np.tile(size, 5)}).assign(
        fleet="pot",
        kind="composition",
        fitted=np.tile(p, 5),
        standardized=((observed - p) / np.sqrt(p * (1 - p) / n)).ravel(),
    )
    expected = (observed - p) @ size / np.sqrt(p @ (size - p @ size) ** 2 / n)
    np.testing.assert_allclose(_mean_class(rows, "size")["standardized"], expected)


def with_survey(data, fit, change, **options):
    index = data.indices["survey1"]
    years, ages = np.meshgrid(index.years, index.ages, indexing="ij")
    changed = index.replace(values=index.values * np.exp(change(years, ages)))
    return a4a.residual_tests(fit.refit(indices=data.indices | {"survey1": changed}, **options))


@pytest.mark.parametrize(
    ("change", "by", "at", "words"),
    [
        (lambda year, age: 0.9 * (year == 2012), "year", 2012, "biased: 2012 (mean +"),
        (lambda year, age: -1.2 * (year - age == 2008), "cohort", 2008, "the 2008 cohort (mean -"),
    ],
)
def test_a_biased_year_or_cohort_is_named(data, fit, change, by, at, words):
    result = with_survey(data, fit, change)
    failed = result.bias.query("passed == False")
    assert failed[["fleet", "by", "at"]].to_numpy().tolist() == [["survey1", by, at]]
    assert result.fleets["passed"].tolist() == [True, False, True] and words in str(result)


def test_a_biased_age_fails_by_students_t(data, fit):
    result = with_survey(data, fit, lambda year, age: 0.7 * (age == 3), qmodel="~s(age, k=3)")
    own = result.residuals.query("fleet == 'survey1' and age == 3")["standardized"]
    row = result.bias.set_index(["fleet", "by", "at"]).sort_index().loc["survey1", "age", 3]
    assert row["p"] == pytest.approx(stats.ttest_1samp(own, 0).pvalue) and not row["passed"]
    assert not result.tests.set_index(["fleet", "series"])["passed"]["survey1", "age 3"]
    titles = [axes.get_title("left") for axes in result.plot().axes]
    assert "survey1 (fails a test)" in titles and "biased: age 3" in str(result)


@pytest.mark.parametrize(("ratio", "start"), [(4.2, 2001), (4.2, 2020), (0.2, 2001), (0.02, 2001)])
def test_residuals_far_from_their_sd_fail(data, fit, ratio, start):
    name = "vmodel:survey2:(Intercept)"
    indices = data.indices | {"survey2": data.indices["survey2"].window(start=start)}
    wrong = fit.refit(indices=indices, fixed={name: fit.params[name] - np.log(ratio)})
    result = a4a.residual_tests(wrong)
    assert not result.fleets["passed"]["survey2", "index"]
    assert not result.tests.query("fleet == 'survey2'")["passed"].any()
    assert '"survey2" do not match their sds' in str(result)


def test_a_size_class_that_is_always_over_its_share_is_named(crab):
    rows = crab.residuals()
    sound = bias_tests(crab, rows).query("kind == 'composition'")
    assert sound["p"].min() > 1e-3 and set(sound["by"]) == {"size"}
    size = sound.dropna().query("fleet == 'survey'")["at"].iloc[2]
    rows.loc[(rows["fleet"] == "survey") & (rows["size"] == size), "standardized"] += 2
    worst = bias_tests(crab, rows).sort_values("p").iloc[0]
    assert (worst["fleet"], worst["at"]) == ("survey", size) and worst["p"] < 1e-6


def test_the_true_model_is_seldom_called_biased(fit):
    rows, rng, alarms = fit.residuals(), np.random.default_rng(1), []
    for _ in range(10):
        drawn = rows.assign(standardized=rng.standard_normal(len(rows)))
        alarms += list(bias_tests(fit, drawn)["p"].dropna() < 0.05)
    assert 0.03 < np.mean(alarms) < 0.065


@pytest.mark.parametrize("seed", range(5))
def test_holm_s_method_is_that_of_statsmodels(seed):
    from statsmodels.stats.multitest import multipletests

    p = np.random.default_rng(seed).uniform(size=(6, 3)) ** 5
    p[2, 1] = np.nan
    ours, made = _rejected(pd.DataFrame(p), 0.05).to_numpy(), np.isfinite(p)
    assert ours[made].tolist() == multipletests(p[made], 0.05, "holm")[0].tolist()
    assert ours.any() and not ours[2, 1]
