"""Results read well in 80 columns and in a notebook, and stay what programs expect."""

import io
import json
import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import a4a_py as a4a
from a4a_py.display import titled
from a4a_py.fitting import progress

NAME = "<b>cod</b>"


@pytest.fixture(scope="module")
def fit():
    data = a4a.datasets.simulated_stock(years=15, ages=5)
    return a4a.fit(data.stock.replace(name=NAME), data.indices, fmodel="~factor(age) + rw1(year)")


def test_every_result_fits_a_terminal_and_is_escaped_in_a_notebook(fit, crab):
    results = [
        fit.summary(), fit.timeseries(), fit.states(), fit.residuals(), fit.stock_n, fit.conf_int(),
        a4a.catch_options(fit), a4a.reference_points(fit), a4a.equilibrium(fit),
        a4a.forecast(fit, f=0.2), a4a.overfishing_limit(fit), a4a.residual_tests(fit),
        a4a.compare([fit]), fit.wald_test_terms(), fit.simulate(20, seed=1).timeseries(),
    ]  # fmt: skip
    for result in [*results, crab.summary(), crab.wald_test_terms(), a4a.catch_options(crab)]:
        text, html = repr(result), result._repr_html_()
        assert max(map(len, text.splitlines())) <= 80 and "e+0" not in text, text
        assert NAME not in html and "e+0" not in html
    assert "&lt;b&gt;cod" in results[1]._repr_html_()


def test_catch_options_show_their_year_basis_f_and_ssb(fit):
    table = a4a.catch_options(fit)
    row = next(line for line in str(table).splitlines() if line.startswith("Status quo"))
    assert f"{table.ssb['Status quo']:,.0f}" in row and f"{table.f['Status quo']:.4f}" in row
    for part in (table, table[["f", "ssb"]].iloc[1:3], pickle.loads(pickle.dumps(table))):
        for text in (" ".join(str(part).split()), part._repr_html_()):
            assert "for 2026, with SSB in 2027" in text and "mean of 2022-2024" in text


def test_results_keep_their_types(fit):
    text, table = fit.summary(), a4a.catch_options(fit)
    assert isinstance(text, str) and json.loads(json.dumps(text)) == text == repr(text)
    assert repr(pickle.loads(pickle.dumps(text))) == text
    assert table.attrs["basis"] in str(table) and "no such words" not in str(table)
    plain = pd.DataFrame(table)
    assert type(plain) is pd.DataFrame and table.to_csv() == plain.to_csv()
    pd.testing.assert_frame_equal(plain, table)
    pd.testing.assert_frame_equal(table, plain)
    assert type(table.f) is pd.Series
    series = fit.timeseries()
    for made in (
        table.T, table.describe(), table[:0], table[[]], table[["note"]],
        pd.concat([table] * 2, axis=1),
        series.pivot(index="year", columns="quantity"), series.set_index(["quantity", "year"]),
        series.convert_dtypes(), series.groupby("quantity").mean(),
    ):  # fmt: skip
        assert repr(made) and "<table" in made._repr_html_()
    with pd.option_context("display.float_format", "{:.9f}".format):
        assert f"{table.f.iloc[1]:.9f}" in repr(table[["f"]])


@given(st.lists(st.floats(1e-6, 1e15) | st.floats(-1e15, -1e-6), min_size=1, max_size=8))
def test_a_shown_number_has_two_figures_at_least(values):
    lines = repr(titled(pd.DataFrame({"x": values}), "")).splitlines()[1:]
    shown = [float(line.split()[1].replace(",", "")) for line in lines]
    np.testing.assert_allclose(shown, values, rtol=0.051)


def test_progress_is_one_bar_that_a_notebook_updates(fit, monkeypatch, capsys):
    made, frames = [], []

    def display(content, **_):
        made.append(content)
        return SimpleNamespace(update=lambda content, raw: frames.append(content["text/html"]))

    shell = SimpleNamespace(kernel=1)
    ipython = SimpleNamespace(get_ipython=lambda: shell, display=SimpleNamespace(display=display))
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setitem(sys.modules, "ipykernel", ipython)
    monkeypatch.setattr(progress, "QUIET_SECONDS", -1)
    a4a.fit_many([fit] * 3, fmodel="~factor(age) + year", progress=True)
    assert len(made) == 1 and 'value="1.000"' in frames[-1] and "3 of 3 fits" in frames[-1]
    assert capsys.readouterr().err == ""


def test_the_fits_inside_a_run_leave_its_bar_alone(fit, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "QUIET_SECONDS", -1)
    a4a.fit_many([fit] * 2, fmodel="~factor(age) + year")
    text = stream.getvalue()
    assert f"[{'#' * 20}] fit_many: 2 of 2" in text and "Fitting" not in text and "\n" not in text
