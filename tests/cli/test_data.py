import numpy as np
import pytest

import a4a_py as a4a
from tests.cli.helpers import run
from tests.io.helpers import small

pytestmark = pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
STOCK, INDICES = small()
STOCK = STOCK.with_values(catch_n=0, year=2021, age=1).replace(fbar=(2, 2))
FLAGS = """--ages 1-3+ --keep-years 2019-2023 --survey survey1 --survey survey2
    --survey-ages survey1=1-2+ --survey-years survey2=2021-2023 --blank catch:2020:1-2
    --blank survey2::2 --replace-zeros 0.5 --natural-mortality 0.5,0.4,0.3"""
TOML = """plusgroup = 3
keep_years = [2019, 2023]
surveys = ["survey1", "survey2"]
survey_ages = {survey1 = "1-2+"}
survey_years = {survey2 = [2021, 2023]}
blank = ["catch:2020:1-2", "survey2::2"]
replace_zeros = 0.5
natural_mortality = [0.5, 0.4, 0.3]
correct_sums = "totals.csv"
"""


def test_flags_and_the_model_file_prepare_as_python_does(tmp_path, capsys):
    folder = a4a.write_stock(tmp_path / "in", STOCK, INDICES)
    totals = 1.1 * (STOCK.catch_n * STOCK.catch_wt).sum(axis=1).rename("catch")
    totals.to_csv(tmp_path / "totals.csv")
    (tmp_path / "m.toml").write_text(TOML)
    stock = STOCK.window(end=2023, ages="1-3+").replace(m=[0.5, 0.4, 0.3]).correct_sums(totals)
    stock = stock.with_values(catch_n=np.nan, year=2020, age=[1, 2]).replace_zeros(0.5)
    indices = {
        "survey1": INDICES["survey1"].window(end=2023, ages="1-3+").with_plusgroup(2),
        "survey2": INDICES["survey2"].window(2021, 2023).with_values(np.nan, age=2),
    }
    flags = [*FLAGS.split(), "--correct-sums", tmp_path / "totals.csv"]
    for name, how in {"a": flags, "b": ["--model", tmp_path / "m.toml"]}.items():
        assert run(capsys, "export", folder, tmp_path / name, *how)[0] == 0
        assert a4a.read_stock(tmp_path / name) == stock
        assert a4a.read_indices(tmp_path / name) == indices
    for how, message in [
        (["--survey", "survey3"], "names 'survey3'. There is 'survey"),
        (["--blank", "catch"], "FLEET:YEARS:AGES"),
        (["--blank", "catch:1999"], "no year 1999"),
        (["--correct-sums", "own"], "Only an FLStock"),
        (["--natural-mortality", "gislason"], "needs a growth curve"),
    ]:
        status, _, told = run(capsys, "export", folder, tmp_path / "c", *how)
        assert status == 2 and message in told


def test_the_page_shows_what_needs_a_look_and_keeps_names_as_text(tmp_path, capsys):
    stock = STOCK.with_values(stock_wt=99, year=2022, age=2)
    indices = {
        "<b>x": INDICES["survey2"].with_values(0, year=[2020, 2021], age=2),
        "b": INDICES["Évhoé"],
    }
    folder = a4a.write_stock(tmp_path / "in", stock, indices)
    status, shown, _ = run(capsys, "data", folder, "--out", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    assert status == 0 and "<b>x: over 20% of the values are 0 at age 2." in shown
    assert "most at age 2 in 202" in page and "<b>x" not in page and "&lt;b&gt;x" in page
    assert page.count("<img") == 11


def marks(figure, role):
    return [line for axes in figure.axes for line in axes.lines if line.get_gid() == role]


def test_the_plots_draw_the_data():
    survey, catch = INDICES["survey1"], STOCK.catch_n
    curves = [line.get_xydata().tolist() for line in marks(STOCK.plot("catch_curves"), "cohort")]
    assert [[2022 + i, catch.loc[2022 + i, 1 + i]] for i in range(3)] in curves
    x, y = marks(survey.plot("consistency"), "observed")[1].get_data()
    np.testing.assert_allclose(np.exp([x, y]), [survey.values[2][:-1], survey.values[3][1:]])
    x, y = marks(survey.plot("agreement", others=INDICES), "observed")[0].get_data()
    np.testing.assert_allclose(np.exp([x, y]), [survey.values[1][1:], INDICES["survey2"].values[1]])
    assert marks(STOCK.plot("gaps"), "zero")[0].get_xydata().tolist() == [[2021, 1]]
    bars = STOCK.replace(fleets={"a": STOCK, "b": STOCK}).plot().axes[0].patches
    assert sum(bar.get_height() for bar in bars) == pytest.approx(
        2 * (catch * STOCK.catch_wt).sum().sum()
    )
    with pytest.raises(a4a.OptionError, match="only summary, gaps"):
        INDICES["Évhoé"].plot("bubbles")
