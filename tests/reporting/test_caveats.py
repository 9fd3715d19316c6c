"""Accepted fits, closed years and skipped placeholders, through diagnostics, plots and the page."""

import numpy as np
import pandas as pd
import pytest

import a4a_py as a4a
from a4a_py.diagnostics.acceptance import judged_like
from tests.fitting.test_accept import collapsed  # noqa: F401
from tests.reporting.helpers import SEPARABLE
from tests.reporting.test_page import unillustrated, written  # noqa: F401

pytestmark = [
    pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning"),
    pytest.mark.usefixtures("unillustrated"),
]


@pytest.fixture(scope="module")
def accepted(collapsed):  # noqa: F811
    return collapsed.accept()


def heading(figure):
    return " ".join(figure.get_suptitle().split())


def test_refits_that_share_an_accepted_finding_count_and_are_flagged(accepted):
    for result in (
        a4a.retro(accepted, 2),
        a4a.hindcast(accepted, 1),
        a4a.leave_one_out(accepted),
        a4a.profile(accepted, "m", [1.0]),
        a4a.self_test(accepted, 2, seed=1),
    ):
        assert not result.runs["converged"].any()
        assert result.runs["accepted"].str.contains("collapsed").all()
        assert result.warnings[0] == accepted.accepted and "but count in" in str(result)
        assert accepted.accepted in heading(result.plot())
    assert a4a.retro(accepted, 2).mohn_rho.abs().max() < 0.01
    assert a4a.jitter(accepted, 2, seed=1).optima["is_fit"].any()
    assert "accepted" in a4a.compare(accepted).average()


def test_a_fault_of_another_kind_is_not_accepted(accepted, collapsed, failed):  # noqa: F811
    assert judged_like(accepted, collapsed).accepted
    assert not judged_like(collapsed, collapsed).accepted
    vague = collapsed.refit(vmodel="~1", qmodel="~factor(age):factor(year)", fmodel="~factor(year)")
    assert not vague.converged and not judged_like(accepted, vague).usable


def test_the_page_and_plots_of_an_accepted_fit_print_the_finding(accepted, tmp_path):
    page = written(accepted, tmp_path, diagnostics=["retro"], peels=1)
    assert accepted.accepted in page.sections[""] and accepted.accepted in page.named("look")
    assert "Catch options" in page.sections["advice"] and "SSB in" in page.sections["status"]
    assert "1 of 1 peels share the accepted finding" in page.sections["checks"]
    assert set(pd.read_csv(tmp_path / "page_summary.csv")["accepted"]) == {accepted.accepted}
    assert "Accepted by the user" in accepted._repr_html_()
    for shown in (accepted, a4a.forecast(accepted), accepted.simulate(5, seed=1)):
        assert accepted.accepted in heading(shown.plot())


@pytest.mark.parametrize("closed", [[2015, 2022], [2022, 2023, 2024]])
def test_closed_years(data, tmp_path, closed):
    catch = data.stock.catch_n
    catch.loc[closed] = 0.0
    fit = a4a.fit(data.stock.replace(catch_n=catch), data.indices, **SEPARABLE)
    retro = a4a.retro(fit, 2)
    assert retro.runs["converged"].all() and retro.runs["last_year"].tolist() == [2023, 2022]
    assert retro.runs["fbar"].isna().tolist() == [2023 in closed, True]
    assert "no fishing" in str(retro) and np.isfinite(retro.mohn_rho["ssb"])
    if 2023 not in closed:
        expected = retro.fits[1].fbar[2023] / fit.fbar[2023] - 1
        assert retro.mohn_rho["fbar"] == pytest.approx(expected)
    assert a4a.hindcast(fit, 3).predictions["year"].nunique() == 3
    page = written(fit, tmp_path, peels=2, results=[a4a.self_test(fit, 2, seed=1)])
    assert "nan" not in " ".join(page.sections.values()).split()
    assert ("F has no Mohn's rho" in page.named("not-run")) == (2023 in closed)
    assert (pd.read_csv(tmp_path / "page_summary.csv", index_col=0).fbar[closed] == 0).all()


def test_a_placeholder_that_the_advice_skips_is_on_the_page(fish, tmp_path):
    weights = fish.stock.catch_wt
    weights.loc[2023] = 0.0
    fit = fish.refit(stock=fish.stock.replace(catch_wt=weights))
    page, said = written(fit, tmp_path, diagnostics=[]), a4a.catch_options(fit).attrs["warnings"]
    assert said and all(text in page.named("look") for text in said)
