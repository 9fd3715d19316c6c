import re
import shutil

import numpy as np
import pandas as pd
import pytest

from a4a_py.errors import A4AWarning, DataError
from a4a_py.io.read import read_indices, read_inputs, read_stock
from tests.io.helpers import FIXTURES, assert_same_numbers, edit, set_cell, small

pytestmark = pytest.mark.filterwarnings("error")
STOCK, INDICES = small()
SURVEYS = """Tuning data
103
2nd quarter, trawl
2020 2023
1 1 0.25 0.75   # spring
1 2
2 10 30
-1 -1 -1
4 -9 2
0 0 0

# eggs follow
Eggs
2021 2022
1 1 0 0
-1 -1
1 500
1 NA
#3
2025 2025
1 1 0 0.25
1 1
1 7
"""


def body(change):
    return lambda text: text.partition("\n")[0] + "\n" + change(text.partition("\n")[2])


FORMS = {
    "CRLF and Ctrl-Z": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "UTF-16": lambda text: text.encode("utf-16"),
    "Windows-1252": lambda text: ("Données " + text).encode("cp1252"),
    "tabs": body(lambda text: text.replace(" ", "\t").replace("\n", "\t\t\n")),
    "commas": body(lambda text: text.replace(" ", ",").replace("\n", ",,\n")),
    "decimal commas": body(lambda text: re.sub(r"\.(\d+)", r",\g<1>0", text).replace(" ", ";")),
    "blank lines and indents": body(lambda text: text.replace("\n", "\n\n   ")),
    "empty title": lambda text: "\n" + text.partition("\n")[2],
    "two titles": lambda text: "2024 assessment\n" + text,
    "years with a point": body(lambda text: text.replace(" 2024\n", " 2024.0  last year\n")),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(ices_folder, form):
    for file in ices_folder.glob("*.dat"):
        if file.name != "index.dat":
            edit(file, FORMS[form])
    assert read_inputs(ices_folder) == (STOCK, INDICES, {})


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("2\n0.5 0.4 0.3 0.2", [0.5, 0.4, 0.3, 0.2]),
        ("2\n0.5 0.4 0.3\n0.2\nFrom the 2009 benchmark", [0.5, 0.4, 0.3, 0.2]),
        ("3\n.15", 0.15),
        ("5\n1\n2\n3\n4\n5\n6", pd.Series(range(1, 7), STOCK.years)),
    ],
    ids=["one row", "wrapped row", "one value", "by year"],
)
def test_layout_codes(ices_folder, rows, expected):
    (ices_folder / "nm.dat").write_text(f"M\n1 5\n2019 2024\n1 4\n{rows}\n")
    assert read_stock(ices_folder) == STOCK.replace(m=expected)


def test_effort_missing_values_and_ssb(tmp_path):
    (tmp_path / "tuning.txt").write_text(SURVEYS)
    with pytest.warns(A4AWarning, match="'Eggs' is, so it is taken as SSB.*fishable_biomass"):
        indices = read_indices(tmp_path / "tuning.txt")
    assert list(indices) == ["2nd quarter, trawl", "Eggs", "#3"]
    trawl, eggs, recruits = indices.values()
    np.testing.assert_equal(trawl.array(), [[5, 15], [np.nan] * 2, [np.nan, 0.5], [np.nan] * 2])
    np.testing.assert_equal(eggs.array(), [500, np.nan])
    assert (trawl.timing, eggs.kind, eggs.ages, recruits.kind) == (0.5, "ssb", None, "numbers")
    assert read_indices(tmp_path, kind={"Eggs": "biomass"})["Eggs"].kind == "biomass"
    edit(tmp_path / "tuning.txt", lambda text: text.replace("0 0\n-1 -1", "0 0\n2 4"))
    with pytest.warns(A4AWarning, match="taken as a biomass index"):
        eggs = read_indices(tmp_path)["Eggs"]
    assert (eggs.kind, eggs.age_range) == ("biomass", (2, 4))


def test_negative_catches_are_missing_and_the_landed_fraction_splits_the_catch(ices_folder):
    set_cell(ices_folder / "cn.dat", 7, 2, "-9", " ")
    (ices_folder / "lf.dat").write_text("lf\n1 2\n2019 2024\n1 4\n2\n0.25 1 1 1\n")
    stock = read_stock(ices_folder)
    assert np.argwhere(np.isnan(stock.array("catch_n"))).tolist() == [[1, 1]]
    np.testing.assert_allclose(stock.discards_n[1], 0.75 * STOCK.catch_n[1])
    np.testing.assert_allclose(stock.landings_n[4], STOCK.catch_n[4])


def test_biology_that_runs_past_the_catch(ices_folder):
    def extend(name):
        edit(ices_folder / name, lambda t: t.replace("2019 2024", "2019 2025") + "1 1 1 1\n")

    for name in ("sw.dat", "nm.dat", "mo.dat", "pf.dat"):
        extend(name)
    with pytest.warns(A4AWarning, match="2025 has no catch, and some biology but no m_spwn"):
        assert read_stock(ices_folder) == STOCK
    extend("pm.dat")
    stock = read_stock(ices_folder)
    assert (stock.years[-1], stock.last_catch_year, stock.window(end=2024)) == (2025, 2024, STOCK)


def test_a_common_prefix_and_two_stocks_in_a_folder(ices_folder):
    (ices_folder / "index.dat").unlink()
    for file in list(ices_folder.glob("*.dat")):
        file.rename(file.with_name(f"HAD7{file.name.upper()}"))
    assert read_inputs(ices_folder) == (STOCK, INDICES, {})
    for file in list(ices_folder.glob("*.DAT")):
        shutil.copy(file, file.with_name(file.name.replace("HAD7", "cod_")))
    edit(ices_folder / "cod_NM.DAT", lambda _: "M\n1 5\n2019 2024\n1 4\n3\n0.9\n")
    with pytest.raises(DataError, match="several catch files"):
        read_stock(ices_folder)
    assert read_inputs(ices_folder / "cod_CN.DAT") == (STOCK.replace(m=0.9), INDICES, {})


@pytest.mark.parametrize("folder", ["", "C:\\WG 2009\\cod\\", "/home/nobody/cod/", "..\\old\\"])
def test_an_index_file_with_stale_paths(ices_folder, folder):
    names = ["cn", "cw", "sw", "nm", "mo", "pf", "pm", "survey", "variance"]
    listing = [f"{folder}{name.upper()}.DAT" for name in ["la", *names]]
    (ices_folder / "cod.idx").write_text("\r\n".join(["Cod", "1", *listing]))
    assert read_inputs(ices_folder / "cod.idx") == (STOCK, INDICES, {})
    for name in names[:7]:  # SAM leaves the same code in every file
        set_cell(ices_folder / f"{name}.dat", 2, 2, "2", " ")
    assert read_stock(ices_folder / "cod.idx") == STOCK
    (ices_folder / "pm.dat").unlink()
    with pytest.raises(DataError, match=r"lists .*PM\.DAT"):
        read_stock(ices_folder / "cod.idx")
    edit(ices_folder / "cod.idx", lambda text: text.replace("CN.DAT", "a/" * 10**5))
    with pytest.raises(DataError, match="too long"):
        read_stock(ices_folder / "cod.idx")


def test_an_index_file_goes_by_type_codes_whatever_the_names(ices_folder, tmp_path):
    codes = {"pm": 8, "cn": 2, "mo": 6, "cw": 3, "sw": 4, "nm": 5, "pf": 7}
    for name, code in codes.items():
        text = (ices_folder / f"{name}.dat").read_text()
        (tmp_path / f"data.{code}").write_text(re.sub(r"\n1 \d+\n", f"\n1 {code}\n", text, count=1))
    (tmp_path / "run").write_text("simulated\n1\n" + "".join(f"data.{c}\n" for c in codes.values()))
    assert read_stock(tmp_path / "run", fbar=STOCK.fbar) == STOCK


def test_the_files_that_flr_writes(tmp_path):
    source = read_stock(FIXTURES / "flr" / "source")
    folder = shutil.copytree(FIXTURES / "flr" / "vpa", tmp_path / "vpa")
    for path in (folder, folder / "sim-INDEX.txt"):
        stock = read_stock(path, fbar=(2, 3))
        assert_same_numbers(stock, source)
        np.testing.assert_allclose(stock.discards_n, 0.25 * source.catch_n)
    (folder / "sim-CANUM.txt").unlink()
    (folder / "sim-WECA.txt").unlink()
    assert_same_numbers(read_stock(folder, fbar=(2, 3)), source)
    renamed = {"LANUM": "CANUM", "WELAND": "WECA"}
    for old, new in renamed.items():
        (folder / f"sim-{old}.txt").rename(folder / f"sim-{new}.txt")
    edit(folder / "sim-INDEX.txt", lambda text: re.sub(r"sim-(LANUM|WELAND)\.txt", "", text))
    for path in (folder, folder / "sim-INDEX.txt"):
        with pytest.warns(A4AWarning, match="type code 2, so it is taken as landings"):
            assert_same_numbers(read_stock(path, fbar=(2, 3)), source)


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("cn.dat", lambda t: t[:-12], "line 11: the row for 2024 has 3 values.*cut short"),
        ("cn.dat", lambda t: t[: t[:-1].rindex("\n")], "before the row for 2024. Is it cut short"),
        ("cn.dat", lambda t: t + "1 2 3 4\n", "line 12: there are more rows"),
        ("cn.dat", lambda t: t[:-1] + " 5\n", "line 11: the row for 2024 has 5 values"),
        ("cn.dat", lambda t: t.replace(" 2024\n", " 20240\n"), "line 3.*Is 20240 mistyped"),
        ("cn.dat", lambda t: t.replace("1 4\n", "1 4000000000\n"), "line 4.*outside 0-200"),
        ("cn.dat", lambda t: t.replace("1 4\n1\n", "1 4\n4\n"), "line 5: the layout code is 4"),
        ("cn.dat", lambda t: t.replace("1 4\n1\n", "1 4\n5\n"), "numbers at age are needed"),
        ("nm.dat", lambda t: t[:-6] + "-1\n", "line 11, value 4: m at year 2024, age 4 is missing"),
        ("nm.dat", lambda t: t.replace("1 4\n", "0 3\n"), r"4 ages \(0-3\)"),
        ("nm.dat", lambda t: t.replace("2019 2024", "2018 2023"), "m at year 2024.*missing"),
        ("mo.dat", lambda t: t[:-1] + "e2\n", "line 11, value 4.*proportion"),
        ("sw.dat", lambda t: t[:-1] + "x\n", "line 11, value 4.*not a number"),
        ("survey.dat", lambda t: t[: t.index("Évhoé")], "stands for 3 surveys.*cut short"),
        ("survey.dat", lambda t: t.replace("2019 2024", "2019 2023"), "line 12.*more rows"),
        ("survey.dat", lambda t: t.replace("2019 2024", "2018 2024"), "line 13.*row for 2024"),
        ("survey.dat", lambda t: t.replace("0.6 0.6", "6 8"), "line 5.*fractions of the year"),
        ("survey.dat", lambda t: t.replace("1 4\n1 ", "1 4\n0 "), "line 7.*effort of 0"),
        ("survey.dat", lambda t: t.replace("1 4\n", "2 5\n"), "line 6.*outside the stock's"),
        ("survey.dat", lambda t: t.replace("survey2", "survey1"), "Two indices are named"),
    ],
)
def test_bad_files_are_named(ices_folder, file, change, message):
    edit(ices_folder / file, change)
    with pytest.raises(DataError, match=f"{file}.*{message}"):
        read_inputs(ices_folder)


def test_what_is_left_out_is_said(ices_folder):
    edit(ices_folder / "pf.dat", lambda text: text.replace("0.25\n", "0.25 0.25\n"))
    with pytest.warns(A4AWarning, match="the last 1 are ignored"):
        assert read_stock(ices_folder) == STOCK
    (ices_folder / "pf.dat").unlink()
    with pytest.warns(A4AWarning, match="no harvest_spwn"):
        assert read_stock(ices_folder) == STOCK.replace(harvest_spwn=0)
    shutil.copy(ices_folder / "cn.dat", ices_folder / "cn_A.dat")
    with pytest.warns(A4AWarning, match="cn_A.dat are not added"):
        read_stock(ices_folder, harvest_spwn=0)
