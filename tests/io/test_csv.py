"""CSV files and workbooks: every layout, every way of saving them, and bad data."""

import random
import re

import numpy as np
import pandas as pd
import pytest

from a4a_py.data.index import check_indices
from a4a_py.datasets import simulated_crab
from a4a_py.errors import A4AWarning, DataError, OptionError
from a4a_py.io.read import read_indices, read_inputs, read_stock
from a4a_py.io.write import write_stock
from tests.io.helpers import assert_same_numbers, edit, set_cell, small

pytestmark = pytest.mark.filterwarnings("error")
STOCK, INDICES = small()


def unmarked(inputs):
    """What was read, whether or not a survey's oldest age was labelled as the stock's is."""
    stock, indices, options = inputs
    return stock, {name: i.replace(plusgroup=False) for name, i in indices.items()}, options


AT_AGE = {name: index for name, index in INDICES.items() if index.kind == "numbers"}


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def european(text):
    return text.replace(",", ";").replace(".", ",")


def grouped(thousands, point):
    def spell(match):
        return f"{int(match[1]):,}".replace(",", thousands) + point

    return lambda text: re.sub(r"(\d+)\.", spell, text.replace(",", ";"))


def shuffled(text):
    head, *rows = text.splitlines()
    random.Random(1).shuffle(rows)
    return "\n".join([head, *rows])


FORMS = {
    "byte-order mark": lambda text: ("\ufeff" + text + "\n").encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Windows-1252": lambda text: ("Données\n" + text).encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": european,
    "tabs": lambda text: text.replace(",", "\t"),
    "Excel's Unicode text": lambda text: european(text).replace(";", "\t").encode("utf-16"),
    "Excel's sep line": lambda text: "sep=;\n" + european(text),
    "thousands commas": lambda text: re.sub(r"(\d+)(\d{3}\.\d+)", r'"\1,\2"', text),
    "thousands points": grouped(".", ","),
    "thousands spaces": grouped("\u00a0", ","),
    "upper case": header(str.upper),
    "stray spaces": lambda text: text.replace(",", " , "),
    "dotted names": header(lambda names: names.replace("_", ".").replace("value", "data")),
    "units in headers": header(lambda names: names.replace("age", "Age (years)")),
    "plus group": lambda text: re.sub(r"(20\d\d),4,", r"\1,4+,", text),
    "years with a point": lambda text: re.sub(r"(?m)(^|,)(20\d\d),", r"\1\2.0,", text),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n,,,\n  \n"),
    "title": lambda text: "Cod; year, age and more\nExported,2024\n\n" + text,
    "title and decimal commas": lambda text: "Cod, area 4, 2024;;;\n" + european(text),
    "any order": shuffled,
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "another column": lambda text: text.replace("\n", ",note\n"),
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "no final line end": str.rstrip,
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(csv_folder, form):
    edit(csv_folder / "stock.csv", FORMS[form])
    edit(csv_folder / "indices.csv", FORMS[form])
    assert unmarked(read_inputs(csv_folder)) == (STOCK, INDICES, {})


@pytest.mark.parametrize("form", ["UTF-16", "title and decimal commas", "upper case"])
def test_a_crab_folder_is_recognised_in_these_forms_too(tmp_path, csv_folder, form):
    crab = simulated_crab(years=5)
    folder = write_stock(tmp_path / "crab", crab.stock, crab.indices)
    for file in folder.glob("*.csv"):
        edit(file, FORMS[form])
    assert read_inputs(folder) == (crab.stock, crab.indices, {})
    for path, data in ((folder, STOCK), (csv_folder, crab.stock)):
        with pytest.raises(OptionError, match="already has"):
            write_stock(path, data)


@pytest.mark.parametrize("missing", ["NA", "", "n/a", "NaN"])
def test_missing_cells(csv_folder, missing):
    set_cell(csv_folder / "stock.csv", 3, 3, missing)
    set_cell(csv_folder / "indices.csv", 3, 4, missing)
    for values in (
        read_stock(csv_folder).array("catch_n"),
        read_indices(csv_folder)["survey1"].array(),
    ):
        assert np.argwhere(np.isnan(values)).tolist() == [[0, 1]]


def test_keywords_override_the_file(csv_folder):
    changes = {"fbar": (3, 4), "plusgroup": False, "m": 0.1, "name": "dab"}
    assert read_stock(csv_folder, **changes) == STOCK.replace(**changes)
    indices = read_indices(csv_folder, timing={"survey2": 0.9}, kind={"Évhoé": "ssb"})
    assert [(i.timing, i.kind) for i in indices.values()] == [
        (0.6, "numbers"),
        (0.9, "numbers"),
        (0.5, "ssb"),
    ]
    with pytest.raises(OptionError, match="Did you mean 'fbar'"):
        read_stock(csv_folder, f_bar=(1, 2))
    with pytest.raises(OptionError, match="none of that name"):
        read_indices(csv_folder, timing={"survey3": 0.5})


WIDE = {
    "years down": lambda table: table.to_csv(),
    "years across": lambda table: table.T.to_csv(),
    "no corner": lambda table: table.T.to_csv(index_label=""),
    "corner names the columns": lambda table: table.to_csv(index_label="Age"),
    "R's names": lambda table: table.add_prefix("X").rename(columns={"X4": "X4."}).to_csv(),
    "R's write.table": lambda table: table.to_csv(sep=" ", index_label=False),
    "VPA's plus group": lambda table: table.rename(columns={4: "+gp"}).to_csv(),
    "title and totals": lambda table: (
        "Table 3\n\n" + table.assign(Total=table.sum(axis=1)).to_csv()
    ),
    "European": lambda table: "Tabell\n" + table.to_csv(sep=";", decimal=",", float_format="%.4f"),
    "long": lambda table: table.stack().rename("data").to_csv(),
}


@pytest.mark.parametrize("layout", WIDE)
def test_a_table_for_each_field_and_survey(csv_folder, layout):
    (csv_folder / "stock.csv").unlink()
    (csv_folder / "indices.csv").unlink()
    for field in STOCK.fields:
        text = WIDE[layout](getattr(STOCK, field))
        (csv_folder / f"{field.replace('_', '.').title()}.CSV").write_text(text)
    for name, index in AT_AGE.items():
        (csv_folder / f"index_{name}.csv").write_text(WIDE[layout](index.values))
    with pytest.raises(DataError, match=r"index_survey1\.csv: index 'survey1' has no timing"):
        read_indices(csv_folder)
    (csv_folder / "indices.toml").write_text("[survey1]\ntiming = 0.6\n[survey2]\nTiming = 0.25")
    assert unmarked(read_inputs(csv_folder)) == (STOCK, AT_AGE, {})


@pytest.mark.parametrize(
    "turn", [lambda table: table, lambda table: table.T], ids=["down", "across"]
)
def test_wide_tables_stacked_in_one_file(csv_folder, turn):
    fields = {field: turn(getattr(STOCK, field)) for field in STOCK.fields}
    pd.concat(fields, names=["slot"]).to_csv(csv_folder / "stock.csv")
    surveys = {(name, i.timing): turn(i.values) for name, i in AT_AGE.items()}
    pd.concat(surveys, names=["survey", "timing"]).to_csv(csv_folder / "indices.csv")
    assert read_inputs(csv_folder) == (STOCK, AT_AGE, {})


def test_biology_by_age_or_by_year_alone(csv_folder):
    STOCK.to_frame().drop(columns=["m", "mat"]).to_csv(csv_folder / "stock.csv")
    (csv_folder / "mat.csv").write_text("1,2,3,4\n0,0.5,1,1\n")
    by_year = pd.Series(np.arange(1, 7) / 10, pd.Index(STOCK.years, name="year"), name="M")
    by_year.to_csv(csv_folder / "m.csv")
    assert read_stock(csv_folder) == STOCK.replace(m=by_year, mat=[0, 0.5, 1, 1])


def test_workbooks_made_by_hand(tmp_path):
    with pd.ExcelWriter(tmp_path / "wide.xlsx") as book:
        pd.DataFrame([["From the working group"]]).to_excel(book, sheet_name="Notes")
        for field in STOCK.fields:
            getattr(STOCK, field).T.to_excel(book, sheet_name=field.upper(), startrow=2, startcol=1)
        for name, index in AT_AGE.items():
            index.values.assign(timing=index.timing).to_excel(book, sheet_name=name)
    stock, indices, _ = read_inputs(tmp_path, fbar=STOCK.fbar, name=STOCK.name)
    assert (stock, indices) == (STOCK, AT_AGE)
    folder = write_stock(tmp_path / "csv", STOCK, INDICES)
    with pd.ExcelWriter(tmp_path / "long.xlsx") as book:
        for number, name in enumerate(["indices", "stock"], 1):
            pd.read_csv(folder / f"{name}.csv").to_excel(book, sheet_name=f"Sheet{number}")
    assert read_inputs(tmp_path / "long.xlsx", fbar=STOCK.fbar, name=STOCK.name)[:2] == (
        STOCK,
        INDICES,
    )


def test_the_files_themselves_can_be_named(csv_folder):
    assert read_inputs(csv_folder / "stock.csv") == (STOCK, INDICES, {})
    (csv_folder / "stock.csv").rename(csv_folder / "cod.txt")
    (csv_folder / "indices.csv").rename(csv_folder / "tuning.csv")
    assert read_inputs(csv_folder / "cod.txt", csv_folder / "tuning.csv") == (STOCK, INDICES, {})


def test_iterations_become_a_list(csv_folder):
    rows = STOCK.to_frame()
    doubled = rows.assign(catch_n=2 * rows.catch_n)
    pd.concat({10: doubled, 2: rows}, names=["iter"]).to_csv(csv_folder / "stock.csv")
    assert read_stock(csv_folder) == [STOCK, STOCK.replace(catch_n=2 * STOCK.catch_n)]
    pd.concat({"north": rows, "south": rows}, names=["area"]).to_csv(csv_folder / "stock.csv")
    with pytest.raises(DataError, match=r"row 26, column 'area': there are 2 areas \('north'"):
        read_stock(csv_folder)


def test_too_many_iterations_are_refused(csv_folder):
    rows = "".join(f"{i},2019,1,5\n" for i in range(10_001))
    (csv_folder / "stock.csv").write_text("iter,year,age,catch_n\n" + rows)
    with pytest.raises(DataError, match="10,001 iterations"):
        read_stock(csv_folder)


def test_the_catch_is_made_from_landings_and_discards(csv_folder):
    rows = STOCK.to_frame()
    n, weight = rows.pop("catch_n"), rows.pop("catch_wt")
    share = np.where(rows.age == 1, 0.5, 0)
    rows = rows.assign(landings_n=n * (1 - share), landings_wt=weight * (1 + share))
    rows.assign(discards_n=n * share, discards_wt=(weight / 2).where(share > 0)).to_csv(
        csv_folder / "stock.csv"
    )
    assert_same_numbers(read_stock(csv_folder), STOCK)
    rows.to_csv(csv_folder / "stock.csv")
    with pytest.warns(A4AWarning, match="landings are taken as the catch"):
        assert read_stock(csv_folder).catch_n.equals(read_stock(csv_folder).landings_n)


def test_what_is_assumed_is_said(csv_folder):
    (csv_folder / "stock.toml").unlink()
    with pytest.warns(A4AWarning, match=r"Fbar .* all are used \(1-4\)"):
        assert read_stock(csv_folder) == STOCK.replace(fbar=(1, 4), name="csv")
    STOCK.to_frame().drop(columns="m_spwn").to_csv(csv_folder / "stock.csv")
    with pytest.warns(A4AWarning, match="no m_spwn, so 0 is used"):
        read_stock(csv_folder, fbar=(1, 2))


@pytest.mark.parametrize(
    ("file", "line", "column", "value", "message"),
    [
        ("stock.csv", 3, 2, "1", "row 3.*year 2019, age 1 appears twice.* row 2"),
        ("stock.csv", 7, 3, "-5", "row 7, column 'catch_n'.*year 2020, age 2 is -5.*negative"),
        ("stock.csv", 7, 7, "1.2", "row 7, column 'mat'.*is 1.2.*proportion"),
        ("stock.csv", 7, 6, "NA", "row 7, column 'm'.*missing"),
        ("stock.csv", 7, 5, "", "row 7, column 'stock_wt'.*missing"),
        ("stock.csv", 7, 4, "", "row 7, column 'catch_wt'.*missing"),
        ("stock.csv", 7, 4, "O.5", "row 7, column 'catch_wt': 'O.5' is not a number"),
        ("stock.csv", 7, 1, "20170", "row 7.*Is 20170 mistyped"),
        ("stock.csv", 7, 1, "202", "row 7.*Is 202 mistyped"),
        ("stock.csv", 7, 1, "2202", "row 7.*gap in the years"),
        ("stock.csv", 7, 1, "2020.5", "row 7, column 'year'.*not a whole number"),
        ("stock.csv", 7, 2, "100000", "row 7.*age 100000 is outside"),
        ("stock.csv", 7, 2, "2+", "row 7.*plus group"),
        ("stock.csv", 1, 8, "harvest_spawn", "row 1.*Rename it to 'harvest_spwn'"),
        ("stock.csv", 1, 6, "mortality", " has no m;"),
        ("indices.csv", 3, 3, "1", "row 3.*appears twice"),
        ("indices.csv", 3, 4, "-1", "row 3, column 'value'.*negative"),
        ("indices.csv", 3, 3, "5", "row 3.*ages 1-5, outside the stock's 1-4"),
        ("indices.csv", 3, 2, "2018", "row 3.*before the stock's first year"),
        ("indices.csv", 3, 2, "2026", "row 3.*more than a year after the last catch"),
        ("indices.csv", 3, 2, "20170", "row 3.*mistyped"),
        ("indices.csv", 3, 5, "0.7", "row 3, column 'timing': 0.7 differs from 0.6 on row 2"),
        ("indices.csv", 2, 5, "7", "row 2, column 'timing'.*fraction"),
        ("indices.csv", 3, 6, "weight", "row 3, column 'kind'"),
        ("indices.csv", 3, 7, "0.5", "row 2.*variance at year 2019, age 1 is missing"),
        ("indices.csv", 3, 1, "Survey1", "row 3.*differ only in spelling"),
        ("indices.csv", 37, 3, "02-Apr", "row 37, column 'age'.*date"),
        ("indices.csv", 1, 7, "varience", "Rename it to 'variance'"),
        ("stock.toml", 2, 1, "fbars = [1", "unknown setting 'fbars'"),
        ("stock.toml", 3, 1, "plusgroup = True", "not valid TOML.*line 3"),
        ("stock.toml", 3, 1, "plusgroup = 'maybe'", "true or false"),
    ],
)
def test_bad_cells_are_named(csv_folder, file, line, column, value, message):
    set_cell(csv_folder / file, line, column, value)
    with pytest.raises(DataError, match=f"{file}.*{message}"):
        read_inputs(csv_folder)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: re.sub(r"(?m)^2021,.*\n", "", text), "gap in the years: nothing for 2021"),
        (lambda text: re.sub(r"(?m)^\d+,2,.*\n", "", text), "gap in the ages: nothing for 2"),
        (lambda text: re.sub(r"(?m)^2021,2,.*\n", "", text), "no row.*year 2021, age 2"),
        (lambda text: text[: text.rindex("2024,4")], "no row.*year 2024, age 4"),
        (lambda text: text[:-20], "row 25.*cut short"),
        (lambda text: text + "Total,,1,1,1,1,1,1,1\n", "row 26.*totals"),
        (lambda text: "", "is empty"),
    ],
)
def test_missing_rows_and_truncated_files(csv_folder, change, message):
    edit(csv_folder / "stock.csv", change)
    with pytest.raises(DataError, match=f"stock.csv.*{message}"):
        read_stock(csv_folder)


def test_a_truncated_file_of_indices(csv_folder):
    path = write_stock(csv_folder, STOCK, AT_AGE) / "indices.csv"
    edit(path, lambda text: text.replace(",numbers", "").replace(",kind", "")[:-5])
    with pytest.raises(DataError, match=r"row 35, column 'timing'.*cut short"):
        read_indices(path)
    edit(path, lambda text: text[: text.rindex("survey2")])
    with pytest.warns(A4AWarning, match="'survey2' ends with 1 of its ages in 2024") as caught:
        read_indices(path)
    assert caught[0].filename == __file__


def test_a_kind_may_be_implied_or_called_type(csv_folder):
    edit(
        csv_folder / "indices.csv",
        lambda text: text.replace("kind", "Type").replace("biomass", "SSB"),
    )
    assert read_indices(csv_folder)["Évhoé"].kind == "ssb"
    edit(csv_folder / "indices.csv", lambda text: re.sub(",(Type|numbers|SSB)", "", text))
    assert read_indices(csv_folder) == INDICES


def test_an_index_remembers_its_file_until_it_meets_the_stock(csv_folder):
    with pytest.raises(DataError, match=r"'survey1' \(from .*indices.csv\).*from 2019"):
        check_indices(STOCK.window(2020), read_indices(csv_folder))


def test_a_wide_table_loses_no_column_in_silence(tmp_path):
    path = tmp_path / "survey.csv"
    path.write_text("year,1,2,3O\n2000,1.5,2,3\n2001,1,2,3\n")
    with pytest.raises(DataError, match="column 4: the header '3O'"):
        read_indices(path, timing=0)
    edit(path, lambda text: text.replace("3O", "older"))
    with pytest.warns(A4AWarning, match="'older' is not an age or a year"):
        read_indices(path, timing=0)
    path.write_text(",1,2,3\n1,1.5,2,3\n2,1,2,3\n")
    with pytest.raises(DataError, match="whether years run down or across"):
        read_indices(path, timing=0)


def test_paths_that_hold_no_stock(tmp_path):
    for path, message in [
        (tmp_path / "no", "does not exist"),
        (tmp_path, "no stock.csv"),
        (STOCK, "path"),
    ]:
        with pytest.raises(DataError, match=message):
            read_stock(path)
