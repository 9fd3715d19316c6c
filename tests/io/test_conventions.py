"""What working groups' files hold besides the format's own layout."""

import re
import shutil

import numpy as np
import pytest

from a4a_py.errors import A4AWarning, DataError, OptionError
from a4a_py.io.read import read_indices, read_inputs, read_stock
from a4a_py.io.write import write_stock
from tests.io.helpers import edit, set_cell, small

pytestmark = pytest.mark.filterwarnings("error")
STOCK, INDICES = small()
LABELS = {
    "first": lambda year, row: f"{year} {row}",
    "quoted": lambda year, row: f'"{year}" {row}',
    "decimal": lambda year, row: f"{year}.5\t{row}",
    "short": lambda year, row: f"{year % 100} {row}",
    "last": lambda year, row: f"{row} {year}",
    "wrapped": lambda year, row: f"{year} " + "\n".join(row.rsplit(" ", 1)),
}


def label_rows(path, first, label, header=None, start=2019):
    """Rewrite the six rows from line `first` with their years."""

    def change(text):
        lines = text.split("\n")
        rows = [label(start + i, row) for i, row in enumerate(lines[first - 1 : first + 5])]
        return "\n".join([*lines[: first - 1], *filter(None, [header]), *rows, *lines[first + 5 :]])

    edit(path, change)


def matrix(code, values):
    rows = "".join(" ".join(map(repr, row)) + "\n" for row in np.asarray(values).tolist())
    return f"title\n1 {code}\n2019 2024\n1 4\n1\n{rows}"


@pytest.mark.parametrize("label", LABELS)
def test_a_column_of_years_in_any_file(ices_folder, label):
    for name in ("cn", "cw", "sw", "nm", "mo", "pf", "pm"):
        label_rows(ices_folder / f"{name}.dat", 6, LABELS[label])
    label_rows(ices_folder / "survey.dat", 7, LABELS[label])
    assert read_inputs(ices_folder) == (STOCK, INDICES, {})


@pytest.mark.parametrize("header", ["Year 1 2 3 4+", "1 2 3 4", '"X1" "X2" "X3" "X4"', "year/age"])
def test_a_header_above_the_years(ices_folder, header):
    label_rows(ices_folder / "cn.dat", 6, LABELS["first"], header)
    label_rows(ices_folder / "survey.dat", 7, LABELS["first"], "Year Effort 1 2 3 4")
    assert read_inputs(ices_folder) == (STOCK, INDICES, {})


@pytest.mark.parametrize(
    "rows", ["2\n2019 .3 .3 .3 .3", "5\n" + "".join(f"{y} .3\n" for y in STOCK.years)]
)
def test_years_in_the_other_layouts(ices_folder, rows):
    (ices_folder / "nm.dat").write_text(f"M\n1 5\n2019 2024\n1 4\n{rows}\n")
    assert read_stock(ices_folder) == STOCK.replace(m=0.3)


@pytest.mark.parametrize("label", ["first", "short", "decimal"])
def test_years_in_place_of_the_effort(ices_folder, label):
    label_rows(ices_folder / "survey.dat", 7, lambda year, row: LABELS[label](year, row[2:]))
    with pytest.warns(A4AWarning, match="line 7: the rows of 'survey1' have their year and no eff"):
        assert read_indices(ices_folder) == INDICES


def test_an_effort_beside_the_years_divides(ices_folder):
    label_rows(ices_folder / "survey.dat", 7, lambda year, row: f"{year} 4 {row[2:]}")
    with pytest.warns(A4AWarning, match="taken as the effort"):
        assert (
            read_indices(ices_folder)["survey1"].array() == INDICES["survey1"].array() / 4
        ).all()


def test_efforts_near_2000_are_not_years(ices_folder):
    efforts = dict(zip(STOCK.years, [2019, 1850, 2100, 2021, 1990, 2005], strict=True))
    label_rows(ices_folder / "survey.dat", 7, lambda year, row: f"{efforts[year]} {row[2:]}")
    expected = INDICES["survey1"].array() / np.array([*efforts.values()])[:, None]
    assert (read_indices(ices_folder)["survey1"].array() == expected).all()


@pytest.mark.parametrize(
    ("label", "options", "message"),
    [
        (LABELS["first"], {"start": 2018}, "line 6: .* this one is not 2019"),
        (lambda y, row: f"{min(y, 2023)} {row}", {}, "line 11: .* this one is not 2024"),
        (lambda y, row: f"{4043 - y} {row}", {}, "line 6: .* this one is not 2019"),
        (lambda y, row: f"{y} {row.partition(' ')[2]}", {}, "line 6: .*3 values beside its year"),
        (LABELS["first"], {"header": "year 0 1 2 3"}, "line 6: the columns start at age 0"),
    ],
)
def test_labels_that_contradict_the_file_are_refused(ices_folder, label, options, message):
    label_rows(ices_folder / "cn.dat", 6, label, **options)
    with pytest.raises(DataError, match=f"cn.dat, {message}"):
        read_stock(ices_folder)


def test_an_age_of_minus_one_in_a_table(tmp_path):
    (tmp_path / "indices.csv").write_text("index,year,age,value,timing\nB,2020,-1,3,0\n")
    with pytest.warns(A4AWarning, match="'B' is, so it is taken as SSB"):
        assert read_indices(tmp_path)["B"].kind == "ssb"
    assert read_indices(tmp_path, kind="fishable_biomass")["B"].kind == "fishable_biomass"


def test_biology_that_is_given_needs_no_file(ices_folder):
    (ices_folder / "sw.dat").rename(ices_folder / "raw.txt")
    edit(ices_folder / "index.dat", lambda text: text.replace("sw.dat", "raw.txt"))
    (ices_folder / "nm.dat").unlink()
    assert read_stock(ices_folder / "index.dat", m=0.3) == STOCK.replace(m=0.3)
    with pytest.raises(DataError, match=r"lists 'nm\.dat'"):
        read_stock(ices_folder / "index.dat")


def test_the_named_catch_file_brings_the_files_of_its_style(ices_folder):
    (ices_folder / "CANUM.LOW").write_text(matrix(2, 2 * STOCK.catch_n))
    (ices_folder / "WECA.LOW").write_text(matrix(3, 4 * STOCK.catch_wt))
    with pytest.raises(DataError, match=r"both CANUM\.LOW and cn\.dat"):
        read_stock(ices_folder)
    assert read_inputs(ices_folder / "cn.dat") == (STOCK, INDICES, {})
    assert read_indices(ices_folder) == INDICES
    other = STOCK.replace(catch_n=2 * STOCK.catch_n, catch_wt=4 * STOCK.catch_wt)
    assert read_stock(ices_folder / "CANUM.LOW") == other


def test_landed_numbers_in_place_of_fractions(ices_folder):
    (ices_folder / "lf.dat").write_text(matrix(2, 0.75 * STOCK.catch_n))
    with pytest.warns(A4AWarning, match="holds landed numbers"):
        np.testing.assert_allclose(read_stock(ices_folder).discards_n, 0.25 * STOCK.catch_n)
    typo = np.full((6, 4), 0.9)
    typo[2, 1] = 9
    for values in (typo, np.full((6, 4), 90), 2 * STOCK.catch_n):
        (ices_folder / "lf.dat").write_text(matrix(2, values))
        with pytest.raises(DataError, match="over 1"):
            read_stock(ices_folder)


@pytest.mark.parametrize("name", ["reported.txt", "total-CANUM.txt"])
def test_files_known_only_by_their_codes(ices_folder, name):
    (ices_folder / "index.dat").unlink()
    (ices_folder / "cn.dat").rename(ices_folder / name)
    (ices_folder / "mo.dat").rename(ices_folder / "ogive.dat")
    (ices_folder / "lanum.txt").write_text(matrix(2, STOCK.catch_n / 2))
    (ices_folder / "notes.txt").write_text("Runs\n1 25\nwere made.\n")
    with pytest.warns(A4AWarning, match=f"({name} is read as catch_n|ogive.dat is read as mat)"):
        assert read_stock(ices_folder) == STOCK.replace(landings_n=STOCK.catch_n / 2)
    shutil.copy(ices_folder / name, ices_folder / "revised.txt")
    with pytest.raises(DataError, match=r"has both .* for catch_n"):
        read_stock(ices_folder)


def test_a_folder_with_no_usual_name(ices_folder):
    (ices_folder / "index.dat").unlink()
    for number, file in enumerate(sorted(ices_folder.glob("*.dat"))):
        file.rename(ices_folder / f"file{number}.dat")
    for path in (ices_folder, ices_folder / "file0.dat"):
        with pytest.warns(A4AWarning, match="because its type code is"):
            assert read_stock(path) == STOCK


def test_ages_that_are_left_out_need_nothing(ices_folder):
    set_cell(ices_folder / "sw.dat", 6, 1, "-1", " ")
    stock, indices, _ = read_inputs(ices_folder, ages=(2, 4), fbar=(2, 3), m=[1, 2, 3, 4])
    assert stock == STOCK.replace(fbar=(2, 3), m=[1, 2, 3, 4]).window(ages=(2, 4))
    assert (stock.plusgroup, indices["survey1"]) == (True, INDICES["survey1"].window(ages=(2, 4)))
    with pytest.warns(A4AWarning, match="no plus group"):
        assert not read_stock(ices_folder, ages=(2, 3), fbar=(2, 3)).plusgroup
    with pytest.raises(OptionError, match="no ages in 7-9"):
        read_stock(ices_folder, ages=(7, 9))


def test_survey_ages_beyond_the_stock_s(tmp_path):
    survey = INDICES["survey1"]
    stock = STOCK.replace(fbar=(2, 3)).window(ages=(2, 3)).replace(plusgroup=True)
    recruits = survey.window(ages=(1, 1)).replace(name="recruits")
    write_stock(tmp_path, stock, [survey, recruits, INDICES["Évhoé"]])
    with pytest.raises(DataError, match=r"read_indices ages='2-3\+' \(--ages 2-3\)"):
        read_inputs(tmp_path)
    with pytest.warns(A4AWarning, match="added into the plus|so it is left out|a sum over 2-3"):
        _, indices, _ = read_inputs(tmp_path, ages=(2, 3))
        assert indices == read_indices(tmp_path, ages="2-3+")
    assert list(indices) == ["survey1", "Évhoé"]
    assert indices["survey1"].values[3].equals(survey.values[3] + survey.values[4])


def test_a_proportion_a_little_over_one(ices_folder):
    set_cell(ices_folder / "mo.dat", 6, 4, "1.03", " ")
    with pytest.raises(DataError, match=r"is 1\.03.*cap_proportions=True \(--cap-proportions"):
        read_stock(ices_folder)
    with pytest.warns(A4AWarning, match=r"mat is over 1 in 1 cells, up to 1\.03"):
        capped = read_stock(ices_folder, cap_proportions=True)
    assert capped == STOCK.with_values(mat=1, year=2019, age=4)
    set_cell(ices_folder / "mo.dat", 6, 4, "100", " ")
    with pytest.raises(DataError, match=r"from 0 to 1\.$"):
        read_stock(ices_folder, cap_proportions=True)


def test_survey_names_start_with_a_letter_as_sam_needs(tmp_path):
    names = ["3Q BTS", "survey_3Q BTS", "Évhoé", "_x"]
    indices = {name: INDICES["Évhoé"].replace(name=name) for name in names}
    write_stock(tmp_path, STOCK, indices, format="ices")
    lines = (tmp_path / "survey.dat").read_text("utf-8").splitlines()[2:]
    assert [i for i, line in enumerate(lines) if re.match("[A-Za-z]", line)] == [0, 10, 20, 30]
    assert read_indices(tmp_path) == read_indices(tmp_path / "survey.dat") == indices
    assert read_indices(tmp_path, timing={"3Q BTS": 0.1})["3Q BTS"].timing == 0.1
