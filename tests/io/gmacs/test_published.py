import json

import numpy as np
import pytest

import a4a_py as a4a
from tests.io.gmacs.evaluate import model_at, prior_cost


def reference(shared, stock):
    return json.loads((shared / "crab" / stock / "reference.json").read_text())


@pytest.mark.parametrize("stock", ["smbkc", "bbrkc"])
def test_each_component_is_gmacs_s_at_its_parameters(shared, stock):
    folder, theirs = shared / "crab" / stock, reference(shared, stock)
    model, z = model_at(folder / "gmacs.dat", folder / "gmacs.par")
    ours, by_series = model.components(z), theirs["components_by_series"]
    for kind, words in (
        ("catch", ("/retained/", "/discarded/", "/total/")),
        ("index", ("/abundance",)),
        ("size_composition", ("/sizes",)),
    ):
        found = [
            value for name, value in ours.items()
            if any(word in name for word in words) and ("/sizes" in name) == ("/sizes" in words)
        ]  # fmt: skip
        assert sorted(found) == pytest.approx(sorted(by_series[kind]["weighted"]), abs=1e-6)
    for name, value in (
        ("recruitment deviations", by_series["recruitment"]["deviations"]),
        ("sex ratio deviations", by_series["recruitment"]["sex_ratio"]),
        ("initial shares/squares", theirs["components"]["initial_size_structure"]),
        ("overall sex ratio", theirs["penalties"]["overall_sex_ratio"]["weighted"]),
    ):
        assert ours.get(name, 0) == pytest.approx(value, abs=1e-6)
    assert prior_cost(model, z) == pytest.approx(theirs["components"]["priors"], abs=1e-6)
    assert sum(ours.values()) + prior_cost(model, z) == pytest.approx(theirs["objective"], abs=1e-6)
    assert (~model.parameters.fixed).sum() == theirs["n_parameters"]
    np.testing.assert_allclose(model.outputs(z)["ssb"], theirs["mature_male_biomass"], rtol=1e-8)


def test_st_matthew_is_reproduced_from_its_control_file(shared):
    crab, theirs = a4a.read_gmacs(shared / "crab/smbkc/gmacs.dat"), reference(shared, "smbkc")
    fit = a4a.fit(crab.stock, crab.indices, **crab.options)
    assert fit.converged
    assert fit.nll == pytest.approx(-410.2668, abs=1e-3)
    series = fit.timeseries().set_index("quantity")
    np.testing.assert_allclose(fit.ssb, theirs["mature_male_biomass"], rtol=1e-4)
    np.testing.assert_allclose(
        series.loc["ssb", "se_log"], theirs["sd_log_mature_male_biomass"], 1e-3
    )
    errors = series.loc["recruitment", "se_log"]
    np.testing.assert_allclose(errors, theirs["sd_log_recruitment"]["male"], 1e-3)
    assert "Pot_Fishery selectivity[2009]:112.5 = 1" in " ".join(fit.warnings)


@pytest.mark.parametrize("formulas", [{}, {"srmodel": "~rw1(year)", "qmodel": "~logistic(size)"}])
def test_st_matthew_converges_from_formulas_alone(shared, formulas):
    crab = a4a.read_gmacs(shared / "crab/smbkc/gmacs.dat")
    fit = a4a.fit(crab.stock, crab.indices, **formulas)
    assert fit.converged
    assert fit.ssb.div(reference(shared, "smbkc")["mature_male_biomass"]).between(0.5, 2).all()


@pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
@pytest.mark.parametrize("stock", ["aigkc_east", "aigkc_west", "nsrkc", "snow", "tanner"])
def test_the_objective_of_each_other_stock_is_gmacs_s_at_its_parameters(shared, stock):
    folder, theirs = shared / "crab" / stock, reference(shared, stock)
    model, z = model_at(folder, None if stock == "tanner" else next(folder.glob("*.par")))
    total = sum(model.components(z).values()) + prior_cost(model, z)
    assert total == pytest.approx(theirs["objective"], abs=1e-3)
    assert (~model.parameters.fixed).sum() == theirs["n_parameters"]
    np.testing.assert_allclose(model.outputs(z)["ssb"], theirs["mature_male_biomass"], 1e-6, 1e-7)
