import dataclasses
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import a4a_py as a4a
from a4a_py.fitting import progress
from tests.models.age.cases import SEPARABLE, small

DATA = small()
YEARS = DATA.stock.years
Q = "qmodel:survey1:(Intercept)"


@pytest.fixture(scope="module")
def base():
    return a4a.fit(DATA.stock, DATA.indices, **SEPARABLE)


CHANGES = [
    {"fmodel": "~logistic(age) + s(year, k=5)"},
    {"fmodel": "auto"},
    {"qmodel": ["~1", "~age"]},
    {"qmodel": {"survey2": "~1"}},
    {"srmodel": "~s(year, k=8)"},
    {"srmodel": "~rw1(year, sd=0.2)"},
    *({"srmodel": f"~{curve}(CV=0.3)"} for curve in ("bevholt", "ricker", "hockey", "geomean")),
    {"n1model": "~age"},
    {"vmodel": "~year"},
    {"vmodel": {"catch": "~iid(age)"}},
    {"variance_ratios": 4},
    {"min_sd": 0.3},
    {"fmodel": "~factor(age) + x", "covariates": {"x": np.log(DATA.truth.fbar)}},
    {"priors": {f"exp({Q})": a4a.Prior("lognormal", 0.01, 0.5)}},
    {"fixed": {"fmodel:factor(age)2": 0.5}},
    {"bounds": {"fmodel:factor(age)2": (None, 0.5)}},
]


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: str(change)[:50])
def test_each_option_changes_the_result_and_survives_a_refit(base, change):
    changed = base.refit(**change)
    assert changed.converged, changed.message
    assert abs(changed.nll - base.nll) > 0.01
    assert changed.refit().nll == changed.nll
    assert a4a.fit(changed.stock, changed.indices, **changed.options).nll == changed.nll
    assert changed.components().sum() == pytest.approx(changed.nll)
    assert np.isfinite(changed.timeseries().se_log).all()
    assert changed.cov_params().shape == (len(changed.params),) * 2
    assert_allclose(changed.refit(start=changed).ssb, changed.ssb, rtol=1e-3)


def test_mp_mode_has_the_same_estimates_and_no_covariances(base):
    quick = base.refit(mode="mp")
    assert quick.ssb.equals(base.ssb)
    assert quick.timeseries().se_log.isna().all()
    for ask in (quick.cov_params, quick.simulate):
        with pytest.raises(a4a.OptionError, match='mode="assessment"'):
            ask()


def test_information_criteria(base):
    assert base.n_params == len(base.params) == base.edf
    assert base.aic == pytest.approx(2 * base.nll + 2 * base.n_params)
    assert base.bic == pytest.approx(2 * base.nll + np.log(base.n_obs) * base.n_params)


def test_a_penalty_runs_from_a_constant_to_a_factor(base):
    for sd, plain in ((1e-4, "~1"), (100, "~factor(year)")):
        walk = base.refit(
            srmodel=f"~rw1(year, sd={sd})", fixed=base.params.filter(like="vmodel").to_dict()
        )
        same = walk.refit(srmodel=plain)
        assert_allclose(walk.recruitment, same.recruitment, rtol=1e-3)
        assert walk.edf == pytest.approx(same.n_params, abs=0.01)
        assert walk.aic == pytest.approx(same.aic, abs=0.05)


def test_hyperparameters_are_reported(base):
    result = base.refit(srmodel="~ar1(year)")
    row = result.random_effects().loc["srmodel:ar1(year)"]
    assert row.sd == pytest.approx(np.log(DATA.truth.recruitment).std(), rel=0.3)
    assert result.params["srmodel:ar1(year):sd"] == row.sd
    assert result.cov_params().loc["srmodel:ar1(year):sd", "srmodel:ar1(year):sd"] > 0
    assert 0 < row.edf < row.coefficients
    assert "srmodel:ar1(year)" in result.summary()


def test_a_warm_start_from_fewer_years_takes_fewer_steps_to_the_same_fit(base):
    shorter = base.refit(
        stock=DATA.stock.window(end=YEARS[-2]),
        indices=[index.window(end=YEARS[-2]) for index in DATA.indices.values()],
    )
    warm = base.refit(start=shorter)
    assert warm.solution.steps < base.solution.steps
    assert_allclose(warm.ssb, base.ssb, rtol=1e-5)
    assert "start" not in warm.options


def test_a_saved_fit_is_as_good_a_start_and_is_not_solved_again(base, tmp_path):
    base.save(tmp_path / "base.a4a")
    loaded = a4a.load(tmp_path / "base.a4a")
    warm = base.refit(start=loaded)
    assert warm.solution.steps == 0
    assert "solution" not in vars(loaded.optimum)
    assert_allclose(warm.ssb, base.ssb, rtol=1e-9)


def test_a_warm_start_places_a_survey_that_the_earlier_fit_lacked(base):
    fewer = base.refit(indices=list(DATA.indices.values())[:1])
    warm = base.refit(start=fewer)
    assert warm.solution.steps < base.solution.steps
    assert_allclose(warm.ssb, base.ssb, rtol=1e-5)


def test_named_starting_values_are_used(base):
    model = base.refit(start={f"exp({Q})": 0.5}).model
    from a4a_py.models.starts import cold_start

    values = dict(
        zip(model.parameters.names, model.parameters.values(cold_start(model)), strict=True)
    )
    assert values[Q] == pytest.approx(np.log(0.5))


def test_a_refit_without_an_index_drops_what_named_it(base):
    result = base.refit(qmodel=["~age", "~1"], priors={Q: "normal(-7, 3)"})
    with pytest.warns(a4a.A4AWarning, match="no longer in the model"):
        fewer = result.refit(indices=DATA.indices["survey2"])
    assert fewer.formulas["qmodel"] == {"survey2": "~1"}


def test_a_fit_cannot_be_changed(base):
    with pytest.raises(dataclasses.FrozenInstanceError):
        base.nll = 0
    before, ssb, table, options = base.summary(), base.ssb, base.timeseries(), base.options
    ssb.iloc[:] = table["estimate"] = 0
    options["mode"] = "mp"
    base.formulas["qmodel"]["survey1"] = "x"
    assert base.summary() == before
    assert base.ssb.min() > 0


def test_a_pickled_fit_gives_the_same_tables(base):
    copy = pickle.loads(pickle.dumps(base.refit()))
    pd.testing.assert_frame_equal(copy.states(), base.states())


def test_simulated_parameters_have_the_fits_covariance(base):
    draws = base.simulate(3000, seed=1)
    assert draws.draws.equals(base.simulate(3000, seed=1).draws)
    assert_allclose(draws.draws.std(), np.sqrt(np.diag(base.cov_params())), rtol=0.06)
    for table in ("timeseries", "states"):
        drawn, delta = getattr(draws, table)(), getattr(base, table)()
        assert list(drawn.columns) == list(delta.columns)
        assert_allclose(drawn.se_log, delta.se_log, rtol=0.1)
        assert_allclose(drawn.estimate, delta.estimate, rtol=0.03)
    unseeded = base.simulate(5)
    assert unseeded.paths("ssb").equals(base.simulate(5, unseeded.seed).paths("ssb"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fmodle": "~1"}, "Nearest: 'fmodel'"),
        ({"mode": "quick"}, '"mp"'),
        ({"qmodel": ["~1"]}, "needs 2, for survey1, survey2"),
        ({"qmodel": {"survey": "~1"}}, "Nearest: 'survey"),
        ({"fmodel": 3}, "formula in text"),
        ({"min_sd": -1}, "positive number"),
        ({"zeros": 0}, "positive replacement"),
        ({"variance_ratios": 2, "vmodel": "~1"}, "not both"),
        ({"priors": {"qmodel:survey1:Intercept": "normal(0, 1)"}}, r"Nearest: 'qmodel:survey1:\(I"),
        ({"priors": ["normal(0, 1)"]}, "dict by parameter name"),
        ({"fixed": {f"exp({Q})": -1}}, "out of range"),
        ({"priors": {Q: "normal(0, 1)", f"exp({Q})": "gamma(1, 1)"}}, "one parameter twice"),
        ({"bounds": {Q: (2, 1)}}, "no room"),
        ({"srmodel": "~rw1(year)", "fixed": {"srmodel:rw1(year):sd": 1}}, "in its formula"),
        ({"srmodel": "~ricker(cv=0.3)"}, "no place for 'cv'"),
        ({"srmodel": "~ricker(CV=-1)"}, "CV must be a positive"),
        ({"covariates": {"x": [1, 2]}}, "Series by year"),
        ({"covariates": {"x": pd.Series([1, 2], [2010, 2010])}}, "two values for year 2010"),
    ],
)
def test_a_bad_option_is_explained(options, words):
    with pytest.raises(a4a.A4AError, match=words):
        a4a.fit(DATA.stock, DATA.indices, **options)


def test_progress_shows_on_a_terminal_only(base, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(progress, "QUIET_SECONDS", -1)
    for stream in (Terminal(), io.StringIO()):
        monkeypatch.setattr("sys.stderr", stream)
        base.refit()
        assert ("Fitting: step 1" in stream.getvalue()) == stream.isatty()


def test_intervals_with_random_effects_do_not_depend_on_the_start():
    data = small(seed=1, years=15)
    cold = a4a.fit(data.stock, data.indices, fmodel="auto", vmodel="~1")
    assert_allclose(cold.refit(start=cold).timeseries().se_log, cold.timeseries().se_log, rtol=0.01)


@pytest.mark.parametrize("before", ["~1", ["~1", "~1"]])
def test_a_refit_keeps_the_formulas_of_fleets_that_it_does_not_name(base, before):
    changed = base.refit(qmodel=before).refit(qmodel={"survey2": "~age"})
    assert changed.formulas["qmodel"] == {"survey1": "~1", "survey2": "~age"}
    reset = changed.refit(qmodel={"survey2": None})
    assert (
        reset.formulas["qmodel"]["survey2"] == base.refit(qmodel=None).formulas["qmodel"]["survey2"]
    )


@pytest.mark.parametrize(
    ("name", "window", "warns"),
    [
        ("srmodel:factor(year)2020", {"start": 2012}, True),
        ("srmodel:factor(year)2020", {"end": 2022}, False),
        ("fmodel:s(year).1", {"end": 2022}, True),
    ],
)
def test_a_refit_warns_if_a_prior_changes_its_meaning(base, name, window, warns, recwarn):
    indices = [index.window(**window) for index in DATA.indices.values()]
    informed = base.refit(priors={name: "normal(0, 1)"})
    shorter = informed.refit(stock=DATA.stock.window(**window), indices=indices)
    assert any("mean something else" in text for text in shorter.warnings) == warns


@pytest.mark.parametrize(
    ("name", "by_age", "k", "warns"),
    [
        ("s(year).2", "age", 4, True),
        ("s(year).2", "s(age, k=4)", 6, False),
        ("(Intercept)", "s(age, k=4)", 6, True),
        ("(Intercept)", "age", 5, False),
        ("age", "age + I(age^2)", 6, True),
    ],
)
def test_another_formula_warns_if_it_changes_a_priors_meaning(
    base, name, by_age, k, warns, recwarn
):
    informed = base.refit(fmodel="~age + s(year, k=6)", priors={f"fmodel:{name}": "normal(0, 1)"})
    other = informed.refit(fmodel=f"~{by_age} + s(year, k={k})")
    assert any("mean something else" in text for text in other.warnings) == warns


def test_params_can_be_handed_back_as_starting_or_fixed_values(base):
    walk = base.refit(srmodel="~rw1(year)")
    assert walk.refit(start=walk.params).nll == pytest.approx(walk.nll, abs=0.01)
    held = base.refit(fixed=base.params)
    assert (held.converged, held.n_params) == (True, 0)
    assert held.nll == pytest.approx(base.nll)


def test_a_positive_prior_on_a_log_parameter_is_queried(base):
    with pytest.warns(a4a.A4AWarning, match="For the natural scale"):
        base.refit(priors={Q: "lognormal(0.01, 1)"})


def test_a_refit_says_which_fixed_values_it_lets_go(base):
    held = base.refit(fixed={Q: base.params[Q]})
    with pytest.warns(a4a.A4AWarning, match="no longer apply: qmodel:survey1"):
        held.refit(fixed={"fmodel:factor(age)2": 1.0})
    assert held.refit(fixed={}).warnings == ()
