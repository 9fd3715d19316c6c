import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import a4a_py as a4a
from a4a_py.models.size import build
from tests.io.gmacs.cases import BASE, CASES, EARLY, SPLIT, write
from tests.io.gmacs.evaluate import model_at, objective_at

GMACS = json.loads(Path(__file__).with_name("objectives.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")


@pytest.mark.parametrize("name", CASES)
def test_the_objective_is_gmacs_s(tmp_path, name):
    main = write(CASES[name], tmp_path)
    objective, count = objective_at(main, tmp_path / "gmacs.par")
    # GMACS's normal distribution function is good to about 1e-7.
    close = 1e-3 if name == "normal increments" else 1e-5
    assert objective == pytest.approx(GMACS[name]["objective"], abs=close)
    # The increments of each sex's last class change nothing, and are left out.
    assert count == GMACS[name]["parameters"] - 2 * (name == "table of increments")


def test_given_growth_and_molting_follow_their_blocks(tmp_path):
    case = replace(BASE, growth=(1, 0, []), growth_block=SPLIT, molt=(0, []), molt_block=EARLY)
    model, z = model_at(write(case, tmp_path), None)
    stays = np.array([0.2, 0.2, 0.3, 0.3, 0.3, 0.2, 0.2, 0.4, 0.4, 0.4])
    molts = np.array([1, 1, 1, 0.95, 0.95, 0.95, 1, 1, 1, 1])
    np.testing.assert_allclose(model.rates(z).transition[:, 0, 0, 1], molts * (1 - stays))


def test_the_stock_alone_has_the_control_file_s_biology(tmp_path):
    stock = a4a.read_gmacs(write(CASES["M by size and block"], tmp_path)).stock
    m = stock.schedule("m")
    np.testing.assert_allclose(m[0], [[0.2, 0.2, 0.2, 0.3, 0.3, 0.3], [0.25] * 6])
    np.testing.assert_allclose(m[3, 0], 0.5)
    assert stock.growth[0] == a4a.Growth(intercept=16, slope=-0.03, scale=1.2, sex="male")
    assert stock.fleets["retains"].tolist() == ["male", "none"]
    assert stock.fleets["discard_mortality"].tolist() == pytest.approx([0.3, 0.8])


def test_the_translation_prints_as_formulas_and_parameters(tmp_path):
    crab = a4a.read_gmacs(write(BASE, tmp_path).parent)
    text = repr(crab)
    assert crab.options["fmodel"]["Pot"] in text
    assert "0.2 to 1.6, normal(0.9, 0.2)" in text
    assert crab.options["projection"].directed == ("Pot",)


def test_a_changed_formula_drops_its_settings_with_a_note(tmp_path):
    crab = a4a.read_gmacs(write(BASE, tmp_path))
    options = {**crab.options, "qmodel": "~logistic(size)"}
    assert "parameter 'Survey q'" in build(crab.stock, crab.indices, options).notes[-1]


@pytest.mark.parametrize("option", ["fmodel", "qmodel", "srmodel", "n1model", "mmodel"])
def test_no_setting_lands_on_another_formula_s_parameters(tmp_path, option):
    crab = a4a.read_gmacs(write(CASES["free start"], tmp_path))
    formula = "~year" if option == "srmodel" else "~factor(size)"
    parameters = build(crab.stock, crab.indices, {**crab.options, option: formula}).parameters
    new = np.char.startswith(parameters.names, option)
    assert new.any()
    assert np.isinf(parameters.lower[new]).all()


def test_the_options_outlive_a_peel_and_a_dropped_index(tmp_path):
    crab = a4a.read_gmacs(write(CASES["selectivity within a later gear"], tmp_path))
    model = build(crab.stock.window(end=2007), {"Survey": crab.indices["Survey"]}, crab.options)
    assert "Small selectivity:x50" in model.layout.names
    assert np.isfinite(sum(model.components(model.parameters.start).values()))


def test_retrospective_years_and_a_pin_file_are_heeded(tmp_path):
    main = write(replace(BASE, peel=2), tmp_path)
    main.write_text(main.read_text().replace("-1\n0\n0\n", "-1\n0\n1\n"))
    (tmp_path / "gmacs.par").rename(tmp_path / "gmacs.pin")
    with pytest.warns(a4a.A4AWarning, match="last 2 years are left out"):
        crab = a4a.read_gmacs(main)
    assert (crab.stock.last_year, crab.indices["Survey"].years[-1]) == (2008, 2009)
    assert crab.options["start"]["exp(Survey q)"] == pytest.approx(0.808)
    assert crab.options["projection"].ending(2008).selectivity_years == (2008, 2008)
