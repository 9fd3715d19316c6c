"""What holds for every plot."""

import gc
import io
import subprocess
import sys
import warnings
import weakref

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.text import Text

import a4a_py as a4a
from a4a_py.reporting.labels import Labels
from a4a_py.reporting.plots import KINDS, canvas, kinds
from tests.reporting.helpers import ODD_FLEETS, ODD_STOCK, Page, draw, panels, texts

ADVICE = {"retro", "yield", "kobe", "forecast"}


def test_each_fit_has_the_kinds_that_its_tables_allow(fish, crab, hake, failed):
    assert set(KINDS) - set(kinds(fish)) == {
        "fleet_f",
        "m",
        "growth",
        "maturing",
        "priors",
        "processes",
    }
    assert {"fleet_f", "m", "growth", "composition"} <= set(kinds(crab))
    assert {"priors", *ADVICE} <= set(kinds(hake))
    assert not {"catch", "catch_n", "composition", "growth"} & set(kinds(hake))
    assert set(kinds(fish)) - set(kinds(failed)) == ADVICE


def test_every_kind_works_for_an_msy_fit(hake):
    for kind in set(kinds(hake)) - {"retro"}:
        figure = hake.plot(kind)
        assert all(axes.has_data() for _, axes in panels(figure)), kind
        assert figure.get_suptitle().startswith("Pacific hake: ")


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("sumary", {}, "no plot 'sumary'. The kinds that apply here are 'summary', 'f', 'numbers'"),
        ("growth", {}, "'growth' needs a fit by size. The kinds that apply here are 'summary'"),
        (None, {}, "no plot None"),
        ("index", {"fleets": "x"}, "no option 'fleets', only fleet, log, title, units"),
        ("index", {"fleet": "catch"}, r"any of \['survey1', 'survey2'\]"),
        ("index", {"fleet": []}, "fleet= takes"),
        ("index", {"log": "no"}, "True or False"),
        ("summary", {"quantities": ["sbb"]}, "any of ssb, fbar"),
        ("summary", {"units": "t"}, "units= takes"),
        ("composition", {"years": 1900}, "within 2007 to 2024"),
        ("composition", {"years": "recent"}, "years= takes"),
        ("kobe", {"reference": "crash"}, "reference= is"),
        ("kobe", {"fmsy": -1}, "fmsy"),
        ("yield", {"colour": "red"}, "no option 'colour'"),
    ],
)
def test_a_mistake_says_what_would_do(fish, kind, options, message):
    with pytest.raises(a4a.OptionError, match=message):
        fish.plot(kind, **options)


def test_a_failed_fit_is_marked_and_gives_no_advice(failed, fish):
    assert failed.plot(title="").get_suptitle().startswith("NOT CONVERGED")
    assert "NOT CONVERGED" in texts(failed.plot("f"))
    assert not any("CONVERGED" in text for text in texts(fish.plot("f")))
    for kind in ADVICE:
        with pytest.raises(a4a.OptionError, match="needs a converged fit") as caught:
            failed.plot(kind)
        assert failed.message in str(caught.value)
        assert f"'{kind}'," not in str(caught.value)


def test_names_are_not_read_as_tex_whatever_the_users_settings(odd):
    with matplotlib.rc_context({"text.usetex": True}):
        figure = odd.plot("selectivity")
    assert figure.get_suptitle() == f"{ODD_STOCK}: selectivity"
    assert set(ODD_FLEETS) <= set(texts(figure))
    assert not any(
        t.get_parse_math() or t.get_usetex() for t in figure.findobj(Text) if t.get_text()
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        draw(figure)


def test_plots_leave_nothing_behind(fish):
    settings, open_before = dict(matplotlib.rcParams), pyplot.get_fignums()
    figure = weakref.ref(fish.plot())
    with pytest.raises(a4a.OptionError):
        fish.plot("index", fleet="none")
    gc.collect()
    assert figure() is None
    assert dict(matplotlib.rcParams) == settings
    assert pyplot.get_fignums() == open_before


def test_a_figure_shows_in_a_notebook_or_a_window(fish, monkeypatch):
    figure, shown = fish.plot("f"), []
    assert figure._repr_png_().startswith(b"\x89PNG")
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    figure.show()
    pyplot.close(figure)
    assert shown == [figure]


def test_six_surveys_and_sixty_years_do_not_collide():
    data = a4a.datasets.simulated_stock(years=60, ages=5, surveys=6)
    names = [f"International bottom trawl survey, quarter {k} (all vessels)" for k in range(6)]
    indices = [i.replace(name=name) for name, i in zip(names, data.indices.values(), strict=True)]
    fit = a4a.fit(data.stock, indices, fmodel="~factor(age) + s(year, k=10)", mode="mp")
    for kind in ("index", "selectivity"):
        figure = fit.plot(kind)
        figure.draw_without_rendering()
        boxes = []
        for _, axes in panels(figure):
            low, high = axes.get_xlim()
            ticks = [t for t in axes.get_xticklabels() if low <= t.get_position()[0] <= high]
            titles = [
                t for t in axes.get_children() if isinstance(t, Text) and t.get_text().strip()
            ]
            assert len(ticks) >= 2
            boxes += [text.get_window_extent() for text in (*ticks, *titles)]
        assert all(box.x0 >= 0 and box.x1 <= figure.bbox.x1 for box in boxes)
        assert not any(box.count_overlaps(boxes[k + 1 :]) for k, box in enumerate(boxes))


@pytest.mark.parametrize(
    ("units", "ssb", "numbers"),
    [
        ({"catch_n": "1000", "stock_wt": "kg"}, "tonnes", "thousands"),
        ({"catch_n": "millions", "stock_wt": "kg"}, "thousand tonnes", "millions"),
        ({"catch_n": "thousands", "stock_wt": "g"}, "kg", "thousands"),
        ({"catch_n": "dozens", "stock_wt": "lb"}, "dozens × lb", "dozens"),
        ({"stock_wt": "kg"}, None, None),
    ],
)
def test_units_follow_from_numbers_and_weights(fish, units, ssb, numbers):
    labels = Labels.of(fish.refit(stock=fish.stock.replace(units=units), start=fish, mode="mp"))
    assert (labels.units.get("ssb"), labels.units.get("recruitment")) == (ssb, numbers)


@given(st.integers(-9999, 9999), st.integers(-8, 13))
def test_a_short_number_is_the_same_number(digits, power):
    value = digits * 10.0**power
    text = canvas.ShortNumbers()(value).replace("−", "-")
    factor = {"k": 1e3, "M": 1e6, "G": 1e9}.get(text[-1], 1)
    assert float(text.rstrip("kMG")) * factor == pytest.approx(value, rel=1e-9)


@given(st.floats(-12, 12), st.floats(0.01, 30))
def test_a_log_axis_always_has_a_few_ticks(start, decades):
    with canvas.style():
        _, (axes,) = canvas.grid([""])
    canvas.log_scale(axes)
    low, high = axes.set_ylim(10**start, 10 ** (start + decades))
    ticks = np.asarray(axes.yaxis.get_major_locator()())
    assert 2 <= ((ticks >= low * 0.999) & (ticks <= high * 1.001)).sum() <= 6


def test_a_notebook_shows_the_verdict_formulas_and_latest_years(odd, failed):
    page = Page(odd._repr_html_())
    assert ODD_STOCK in page.sections[""]
    assert not {"script", "b"} & {tag for tag, _ in page.tags}
    assert [f"qmodel {ODD_FLEETS[1]}", "~factor(age)"] in page.rows
    assert page.rows[-1][0] == "2024"
    assert page.rows[-1][4] == f"{odd.ssb[2024]:,.0f}"
    text = Page(failed._repr_html_()).sections[""]
    assert f"NOT CONVERGED. {failed.message}" in text
    assert "These are not estimates" in text


def test_a_notebook_view_loads_no_plotting_library():
    code = (
        "import sys, a4a_py as a4a; d = a4a.datasets.simulated_stock(years=12, ages=4)\n"
        "a4a.fit(d.stock, d.indices)._repr_html_(); print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_a_figure_saves_as_pdf(fish):
    content = io.BytesIO()
    fish.plot("kobe").savefig(content, format="pdf")
    assert content.getvalue().startswith(b"%PDF")
