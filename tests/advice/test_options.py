import numpy as np
import pytest

import a4a_py as a4a
from tests.advice.helpers import age_fit

BEVHOLT = "~bevholt(CV=0.4)"


@pytest.mark.parametrize(("timing", "ssb_year"), [(0, 2027), (0.3, 2027), (0.8, 2026)])
def test_every_row_is_a_forecast(timing, ssb_year):
    fit = age_fit(BEVHOLT, spawning_time=timing)
    trigger, interim = 1.5 * fit.ssb[2024], {"multiplier": 1.5}
    table = a4a.catch_options(fit, btrigger=trigger, interim=interim, ssb={"Blim": trigger / 2})
    assert (table.attrs["year"], table.attrs["ssb_year"]) == (2026, ssb_year)
    for _, row in table.dropna(subset="f").iterrows():
        ahead = a4a.forecast(fit, interim=interim, f=row.f)
        ssb, catch = ahead.ssb, ahead.catch
        assert [row.catch, row.ssb] == pytest.approx([catch[2026], ssb[ssb_year]])
        changes = [ssb[ssb_year] / ssb[ssb_year - 1] - 1, catch[2026] / catch[2025] - 1]
        assert [row.ssb_change / 100, row.catch_change / 100] == pytest.approx(changes, abs=1e-9)
    points, rule = a4a.reference_points(fit), table.f["ICES rule"]
    assert table.f[["F0.1", "Fmax", "F35%", "FMSY", "Status quo"]].tolist() == pytest.approx(
        points.f[["f0.1", "fmax", "spr35", "msy", "status_quo"]].tolist()
    )
    assert rule < points.f["msy"]
    ssb = a4a.forecast(fit, interim=interim, f=rule).ssb[2026]
    assert rule == pytest.approx(points.f["msy"] * ssb / trigger)
    assert f"SSB in 2026 is {ssb:.6g}, which is {ssb / trigger:.1%}" in table.note["ICES rule"]
    assert table.ssb["SSB = Blim"] == pytest.approx(trigger / 2)
    assert table.catch_change[["Catch unchanged", "Zero catch"]].tolist() == pytest.approx(
        [0, -100]
    )
    assert table.f["2 x status quo"] == pytest.approx(2 * points.f["status_quo"])


def test_given_values_and_targets_out_of_reach():
    table = a4a.catch_options(
        age_fit(), interim=False, fmsy="f0.1", btrigger=1, f={"Fpa": 0.4}, catch=[50, 1e12],
        ssb=1e12, previous_catch=100, multipliers=[3],
    )  # fmt: skip
    assert table.attrs["year"] == 2025
    assert table.f["ICES rule"] == pytest.approx(table.f["F0.1"])
    assert table.f["F = Fpa"] == 0.4
    assert table.catch_change["Catch = 50"] == pytest.approx(-50)
    assert table.ssb_change["SSB unchanged"] == pytest.approx(0, abs=1e-9)
    assert not table.reached[["Catch = 1e+12", "SSB = 1e+12"]].any()
    assert np.isnan(table.f["Catch = 1e+12"])
    assert table.f["SSB = 1e+12"] == 0
    assert table.index[-1] == "3 x status quo"


def test_the_rule_says_what_it_lacks():
    table = a4a.catch_options(age_fit())
    assert table.note["ICES rule"] == "Needs fmsy= and btrigger=."
    assert table.loc[["FMSY", "ICES rule"], "catch"].isna().all()
    with pytest.raises(a4a.OptionError, match="interim year's target"):
        a4a.catch_options(age_fit(), interim={"catch": 1e12})
