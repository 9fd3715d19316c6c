import json
import runpy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import a4a_py as a4a
from a4a_py.formula import build_design
from a4a_py.io.sam import keys
from tests.cli.helpers import run
from tests.io.helpers import FIXTURES, edit

pytestmark = pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
# What SAM 0.12.0 gives for the simulated folders below. See fixtures/make_sam.R.
OBJECTIVES = json.loads((FIXTURES / "sam_objectives.json").read_text())
NONE = [-1] * 5
BASE = {"minAge": 1, "maxAge": 5, "fbarRange": [2, 4], "maxAgePlusGroup": 1}
CASES = {
    "defaults": {},
    "ties": {
        "keyLogFsta": [[0, 1, 1, 2, 1], NONE, NONE],
        "corFlag": 1,
        "keyVarF": [[0, 1, 1, 1, 1], NONE, NONE],
        "keyVarLogN": [0, 1, 1, 0, 0],
        "keyVarObs": [[0, 1, 1, 1, 0], [1, 2, 2, 2, 2], [2, 2, 2, -1, -1]],
        "stockRecruitmentModelCode": 3,
        "constRecBreaks": 2010.5,
    },
    "unfished": {
        "keyLogFsta": [[-1, 0, 1, 2, 2], NONE, NONE],
        "corFlag": 4,
        "maxAgePlusGroup": [1, 1, 1],
        "obsCorStruct": ['"ID"', '"AR"', '"US"'],
        "keyCorObs": [["NA"] * 4, [0, 0, 0, 0], ["NA", "NA", -1, -1]],
        "keyQpow": [NONE, [0, -1, -1, -1, -1], NONE],
        "noScaledYears": 2,
        "keyScaledYears": [2012, 2010],
        "keyParScaledYA": [[0, 0, 0, 1, 1], [-1, -1, 0, 0, 0]],
        "keyXtraSd": [[2, year, 2, 0] for year in range(2010, 2016)],
    },
}


def config_text(settings):
    lines = ["# Configuration saved: today", "#"]
    for key, value in settings.items():
        rows = value if isinstance(value, list) else [value]
        rows = rows if isinstance(rows[0], list) else [rows]
        lines += [f"${key}", "# A comment | Possible values are: 1"]
        lines += [" " + " ".join(map(str, row)) for row in rows] + [""]
    return "\n".join(lines)


def simulated():
    """With noise in survival and in each year's survey, so that SAM's variances are not zero."""
    data = a4a.datasets.simulated_stock(years=20, ages=5)
    rng = np.random.default_rng(3)
    lucky = rng.normal(0, 0.25, (20, 5))
    for year in range(1, 20):
        lucky[year, 1:] += lucky[year - 1, :-1]
    noise = pd.DataFrame(np.exp(lucky), data.stock.years, data.stock.ages)
    indices = {}
    for name, index in data.indices.items():
        effect = np.exp(rng.normal(0, 0.2, (len(index.years), 1)))
        values = index.values * noise.reindex_like(index.values) * effect
        indices[name] = index.replace(values=values.round(6))
    stock = data.stock.replace(catch_n=(data.stock.catch_n * noise).round(3))
    return stock.with_values(catch_n=0, year=2015, age=3), indices


def write(folder, changes=None, data=None):
    a4a.write_stock(folder, *(data or simulated()), format="ices")
    (folder / "model.cfg").write_text(config_text(BASE | (changes or {})))
    return folder


@pytest.mark.parametrize("case", CASES)
def test_a_simulated_folder_has_sams_objective(tmp_path, case):
    sam = a4a.read_sam(write(tmp_path, CASES[case]))
    fit = a4a.fit(sam.stock, sam.indices, **sam.options)
    assert fit.converged and fit.marginal_nll == pytest.approx(OBJECTIVES[case], abs=0.01)


def test_the_reference_assessments_hold(shared):
    check = runpy.run_path(str(shared / "tools" / "sam_parity.py"))["check"]
    folders = sorted(path.parent for path in shared.glob("sam/*/reference.json"))
    assert len(folders) == 14
    assert {folder.name for folder in folders if not check(folder)[0]} <= {"haddock_arctic"}


@given(st.lists(st.integers(-1, 3), min_size=1, max_size=7), st.integers(0, 3), st.booleans())
def test_a_formula_has_exactly_the_keys_parameters(row, first, named):
    ages = first + np.arange(len(row))
    terms = keys.by_age(dict(zip(ages.tolist(), row, strict=True)), named=named)
    design = build_design(f"~{terms.text}", {"age": ages}, label="test")
    wanted = np.array(row)[:, None] == sorted(set(row) - {-1})
    assert design.matrix.shape == wanted.shape
    assert np.linalg.matrix_rank(np.c_[design.matrix, wanted, 0 * ages]) == wanted.shape[1]
    assert not named or len(terms.columns) == wanted.shape[1]
    for key, column in terms.columns.items():
        np.testing.assert_array_equal(
            design.matrix[:, design.names.index(column)], np.equal(row, key)
        )


def test_it_prints_its_formulas_and_marks_zeros_as_sam_means_them(tmp_path):
    with pytest.warns(a4a.A4AWarning, match="line 21, .keyLogFsta: 'catch' has no F at age 1"):
        sam = a4a.read_sam(write(tmp_path, CASES["unfished"]))
    assert 'fmodel: ~rw1(year, across=pmin(age, 4), correlation="equal", rho=0.99)' in str(sam)
    assert "A catch of 0 is missing, as in SAM: 1 cell." in str(sam)
    assert not sam.stock.catch_n[1].any() and np.isnan(sam.stock.catch_n.loc[2015, 3])
    assert sam.indices["survey2"].plusgroup


def test_layouts_and_files_as_people_save_them(tmp_path):
    expected = a4a.read_sam(write(tmp_path / "data", CASES["ties"]))
    (tmp_path / "conf").mkdir()
    config = (tmp_path / "data" / "model.cfg").rename(tmp_path / "conf" / "Model.cfg")
    edit(config, lambda text: text.replace(" ", "\t").replace("\n", "\r\n").encode("utf-16"))
    for path in (tmp_path, tmp_path / "data", tmp_path / "conf", config):
        found = a4a.read_sam(path)
        assert (found.stock, found.indices, found.options) == (
            expected.stock,
            expected.indices,
            expected.options,
        )


def test_ages_are_cut_and_years_added_to_fit_the_model(tmp_path):
    stock, indices = simulated()
    sam = a4a.read_sam(write(tmp_path / "cut", {"minAge": 2, "maxAge": 4}))
    np.testing.assert_allclose(sam.stock.catch_n[4], stock.catch_n.loc[:, 4:].sum(axis=1))
    assert (sam.stock.fbar, sam.indices["survey1"].age_range) == ((2, 4), (2, 4))
    a4a.write_stock(tmp_path / "late", stock.window(2008), format="ices")
    (tmp_path / "late" / "cn.dat").replace(write(tmp_path / "early") / "cn.dat")
    early = a4a.read_sam(tmp_path / "early").stock
    assert early.years[0] == indices["survey1"].years[0] < 2008
    assert early.catch_n.loc[:2007].isna().all(axis=None)


def test_fleets_variances_and_yearly_series(tmp_path):
    stock, indices = simulated()
    halves = {"catch_n": stock.catch_n / 2}
    series = a4a.Index(stock.catch_n[2], name="cpue", timing=0.1, kind="biomass", variance=0.04)
    changes = {
        "keyLogFsta": [[0, 1, 2, 2, 2], [3, 4, 5, -1, -1], NONE, NONE],
        "corFlag": [2, 0],
        "keyVarF": [[0] * 5, [0] * 5, NONE, NONE],
        "keyBiomassTreat": [-1, -1, -1, 2],
        "fixVarToWeight": [0, 0, 0, 1],
    }
    data = stock.replace(fleets={"A": halves, "B": halves}), [indices["survey1"], series]
    sam = a4a.read_sam(write(tmp_path, changes, data))
    assert sam.options["fmodel"]["B"] == '~rw1(year, across=age, correlation="none")'
    assert (sam.indices["cpue"].kind, sam.indices["cpue"].timing) == ("fishable_biomass", 0.5)
    assert sam.options["variances"] == "absolute" and "cpue" not in sam.options["vmodel"]
    params = a4a.fit(sam.stock, sam.indices, **sam.options).params
    assert params["fmodel:A:rw1(year):sd"] == params["fmodel:B:rw1(year):sd"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fracMixObs": [0, 0.1, 0]}, r"line 21, \$fracMixObs: heavy-tailed"),
        ({"matureModel": 1}, r"line 21, \$matureModel"),
        ({"corFlag": 3}, r"line 21, \$corFlag: 3 is not supported"),
        ({"stockRecruitmentModelCode": 61}, "61 is not supported"),
        ({"obsLikelihoodFlag": ["LN", "ALN", "LN"]}, "'ALN' is not supported"),
        ({"obsCorStruct": ["ID", "NA", "ID"]}, "sum of fleets"),
        ({"keyLogFsta": [[0] * 5, NONE, NONE, NONE]}, "has 4 rows.*Tags"),
        ({"keyLogFsta": [[0] * 5, NONE[1:], NONE]}, "line 22.*4 values, and needs 5"),
        ({"keyLogFsta": [[0, 2, 3, 4, 4], NONE, NONE]}, "skip a number"),
        ({"keyVarObs": [[0] * 5, [1, -1, 1, 1, 1], [2] * 5]}, "line 22.*variance at age 2"),
        ({"keyVarLogN": [0, 1, "x", 1, 1]}, "'x' is not a number"),
        ({"keyLogFmu": [0, 0]}, r"line 19, \$keyLogFmu: this key is not known"),
        ({"maxAge": 6}, "the data only 1-5"),
        ({"noScaledYears": 2, "keyScaledYears": 2010}, "fewer years"),
    ],
)
def test_what_would_differ_is_refused_by_key_and_line(tmp_path, changes, message):
    with pytest.raises(a4a.DataError, match=message):
        a4a.read_sam(write(tmp_path, changes))


def test_r_code_is_pointed_out_and_never_run(tmp_path):
    (write(tmp_path) / "run.R").write_text('cn <- 1\nattr(cn, "weight") <- 1 / v\n')
    assert "run.R, line 2" in a4a.read_sam(tmp_path).notes[0]
    edit(tmp_path / "cn.dat", lambda text: text + "#' @weight\n#' c(1, 2)\n")
    with pytest.raises(a4a.DataError, match=r"cn\.dat, line 26: @weight"):
        a4a.read_sam(tmp_path)


def test_the_command_uses_the_configuration_only_when_asked(tmp_path, capsys):
    write(tmp_path)
    _, _, told = run(capsys, "fit", tmp_path, "--fmodel", "~factor(age) + year", "--mode", "mp")
    assert "model.cfg is not used" in told
    status, _, told = run(capsys, "fit", tmp_path, "--sam", "--out", tmp_path / "sam")
    assert status == 0 and "translated from" in told
    flags = ["--fmodel", "~rw1(year, across=pmin(age, 4))", "--nmodel", "~iid(age, year)"]
    flags += ["--srmodel", "~rw1(year)", "--vmodel", "~1", "--method", "ml", "--zeros", "missing"]
    flags += ["--qmodel", "~factor(pmin(age, 4))", "--qmodel", "~factor(pmin(age, 2))"]
    run(capsys, "fit", tmp_path, *flags, "--out", tmp_path / "flags")
    for name in ("sam", "flags"):
        fit = a4a.load(tmp_path / name / "fit.a4a")
        assert fit.marginal_nll == pytest.approx(OBJECTIVES["defaults"], abs=0.01)
    flags += ["--correlation", "survey1=~ar1(age)", "--qpower", "survey2=~1"]
    flags += ["--catch-scale", "~0 + as.numeric(year == 2010)", "--vpower", "survey1=~1"]
    flags += ["--shared", "vmodel:catch:(Intercept); vmodel:survey2:(Intercept)", "--mode", "mp"]
    run(capsys, "fit", tmp_path, *flags, "--out", tmp_path / "more")
    options = a4a.load(tmp_path / "more" / "fit.a4a").options
    assert {"correlation", "qpower", "vpower", "catch_scale", "shared"} <= options.keys()
