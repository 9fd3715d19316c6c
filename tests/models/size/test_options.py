import numpy as np
import pandas as pd
import pytest

import a4a_py as a4a
from tests.models.size.helpers import model_of, near, small, value

WARMTH = {"warmth": pd.Series(np.linspace(0, 1, 13), range(2013, 2026))}
OPTIONS = [
    {"fmodel": {"pot": "~factor(year) + logistic(size, by=sex)"}},
    {"fmodel": ["~te(size, year, k=c(3, 4))", "~s(year, k=4) + dome(size)"]},
    {"fmodel": "auto"},
    {"qmodel": "~s(size, k=4)"},
    {"qmodel": "~warmth + free(size, by=sex)", "covariates": WARMTH},
    {"retention": {"pot": "~logistic(size, by=breakpts(year, 2018))"}},
    {"retention": "~size"},
    {"srmodel": "~factor(year)"},
    {"srmodel": "~ricker(CV=0.3, lag=2)"},
    {"srmodel": "~bevholtSV(SPR0=0.002, a=~warmth)", "covariates": WARMTH},
    {"srmodel": "~bevholtR0()"},
    {"n1model": "~unfished(size)"},
    {"n1model": "~equilibrium(size, fished=TRUE)"},
    {"n1model": "~sex + factor(size)"},
    {"mmodel": "~sex"},
    {"mmodel": "~s(size, k=3)"},
    {"mmodel": "~breakpts(year, 2018)"},
    {"mmodel": '~nodes(year, at="2013 2018 2024")'},
    {"mmodel": "~0 + offset(log(m)) + rw2(year, sd=0.1)"},
    {"sexratio": "~1"},
    {"vmodel": "~1"},
    {"vmodel": {"pot/retained": "~1"}},
    {"estimate": "growth"},
    {"estimate": ["molt:size50", "recruit_size"]},
    {"fixed": {"growth[male]:scale": 2.0}},
    {"likelihood": "robust"},
    {"likelihood": {"pot/sizes": {"tail": 0.1}}},
    {"likelihood": {"pot": {"weight": 2}}},
    {"likelihood": {"survey": {"multiplier": 2}}},
    {"likelihood": {"pot/sizes/total": {"at_start": True}}},
    {"penalties": {"mean_f": {"pot": {"target": 0.1, "sd": 0.5}}}},
    {"penalties": {"sex_ratio": 5}, "sexratio": "~0 + offset(1)"},
    {"quirks": "index_constant"},
    {"quirks": "multinomial_constant"},
]


@pytest.fixture(scope="module")
def usual():
    model = model_of()
    return value(model, near(model))


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: str(next(iter(options.items()))))
def test_each_option_changes_the_model_and_is_kept(options, usual):
    model = model_of(**options)
    z = near(model)
    assert 1e-3 < abs(value(model, z) - usual) < np.inf
    assert value(model_of(**model.options), z) == value(model, z)


def test_the_more_particular_likelihood_setting_wins():
    model = model_of(likelihood={"pot/sizes/total": {"weight": 3}, "pot": {"weight": 2}})
    z = near(model)
    before, after = model_of().components(z), model.components(z)
    ratios = [after[name] / before[name] for name in ("pot/sizes/total", "pot/sizes/retained")]
    assert ratios == pytest.approx([3, 2])


def test_curves_with_one_id_share_their_parameters():
    model = model_of(fmodel='~factor(year) + logistic(size, id="both")')
    selectivity = model.rates(near(model)).selectivity
    np.testing.assert_array_equal(selectivity[0], selectivity[1])
    assert model.layout.names.count("both:x50") == 1


def test_an_index_past_the_stock_s_years_is_cut_with_a_note():
    model = model_of(small().stock.window(end=2021))
    assert "'survey' in 2023, 2024, 2025 fall outside" in model.notes[0]
    assert model.residuals(model.parameters.start)["year"].max() == 2022


def test_recruits_that_nothing_counts_are_the_mean_of_the_others():
    model = model_of(
        indices={"survey": small().indices["survey"].window(end=2024)}, srmodel="~factor(year)"
    )
    recruits = np.log(model.outputs(near(model, 0.3))["recruitment"])
    assert recruits[-1] == pytest.approx(recruits[:-1].mean())
    assert "Nothing counts the recruits of 2024" in model.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fmodel": {"pots": "~1"}}, "names 'pots'.*Nearest: 'pot'"),
        ({"fmodel": "~factor(age)"}, 'fmodel for "pot"'),
        ({"fmodel": "~logistic(year)"}, "must be a curve in size"),
        ({"fmodel": "~logistic(size, reff=100)"}, "no argument 'reff'. Nearest: 'ref'"),
        ({"fmodel": "~logistic(size, ref=900)"}, "ref inside the size classes"),
        ({"fmodel": '~logistic(size, vary="slope")'}, "no parameter 'slope'"),
        ({"fmodel": "~equilibrium(size)"}, "belongs in n1model"),
        ({"srmodel": "~logistic(year)"}, "belongs in fmodel"),
        ({"srmodel": "~devs(year, rho=0.5)"}, "needs an sd"),
        ({"srmodel": "~devs(year, sd=0)"}, "cannot take 0 for sd"),
        ({"srmodel": "~ricker(lag=0.5)"}, "lag must be a whole number"),
        ({"srmodel": "~bevholtSV()"}, "SPR0"),
        ({"mmodel": '~nodes(year, at="2020 2015")'}, "rising nodes"),
        ({"retention": {"trawl": "~1"}}, "keeps no crab"),
        ({"retention": "~0"}, "has discards, yet"),
        ({"estimate": "groth"}, "names 'groth'"),
        ({"likelihood": "normal"}, "multinomial, robust"),
        ({"likelihood": {"survey/abundance": "robust"}}, "only a weight and a multiplier"),
        ({"likelihood": {"survy": "robust"}}, "names 'survy'"),
        ({"likelihood": {"survey": {"weight": -1}}}, "weight must be a number"),
        ({"vmodel": {"survey/sizes": "~1"}}, "only size compositions"),
        ({"quirks": ["index"]}, "Nearest: 'index_constant'"),
        ({"penalties": {"mean_f": {"pot": {"sd": 1}}}}, "target must be a number"),
        ({"priors": {"growth:scale": "normal(1, 1)"}}, "not a parameter"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(a4a.A4AError, match=message):
        model_of(**options)


def test_an_index_of_the_wrong_kind_or_name_is_refused():
    survey = small().indices["survey"]
    for indices, message in (
        (a4a.datasets.simulated_stock().indices, "needs a SizeIndex"),
        ({"pot": survey}, "both named 'pot'"),
        ({"survey": survey.replace(fleet="net")}, "selectivity of 'net'"),
    ):
        with pytest.raises(a4a.DataError, match=message):
            model_of(indices=indices)


@pytest.mark.parametrize(("log_f", "faults"), [(0, []), (3, [False]), (9, [True])])
def test_a_very_high_f_is_a_warning_and_a_runaway_one_a_fault(log_f, faults):
    model = model_of(fmodel={"trawl": f"~0 + offset({log_f})"})
    findings = model.examine(model.parameters.start)
    assert [finding.fault for finding in findings] == faults
    assert all("fmodel of trawl" in finding.text for finding in findings)
