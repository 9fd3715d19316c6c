import random
import re
from dataclasses import replace

import pytest

import a4a_py as a4a
from a4a_py.io.gmacs import is_gmacs
from tests.io.gmacs.cases import BASE, EARLY, SPLIT, P, write

pytestmark = pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")


def edited(folder, file, old, new):
    """The main file, once `old` is changed, and the line of that change."""
    main, path = write(BASE, folder), folder / file
    text = path.read_text()
    path.write_text(text.replace(old, new, 1))
    return main, text[: text.index(old)].count("\n") + 1


@pytest.mark.parametrize(
    ("file", "old", "new", "name"),
    [
        ("case.dat", "1 1 1\n0\n", "1 2 1\n0\n", "season type 2"),
        ("case.ctl", "0 1 200 5", "1 1 200 5", "GMACS's Beverton-Holt"),
        ("case.ctl", "27.8 0 0 1 1 0", "27.8 0 0 1 1 1", "a time block on recruitment's log mean"),
        ("case.ctl", "27.8 0 0 1 1 0", "27.8 0 0 1 0 0", "phase 0 .the phase of .* log mean"),
        ("case.ctl", "3 1 0\n", "5 1 0\n", "growth matrix option 5"),
        ("case.ctl", "2 3 2 2\n", "2 7 2 2\n", "selectivity type 7"),
        ("case.ctl", "2 2 2 2 2 2\n", "3 2 2 2 2 2\n", "size likelihood 3"),
        (
            "case.ctl",
            "32 0 0 1 1 0 0 0 0 0 0",
            "32 0 0 1 1 0 0 0 0 1 1",
            "an environmental link or",
        ),
    ],
)
def test_an_unsupported_option_is_refused_by_name_file_and_line(tmp_path, file, old, new, name):
    main, line = edited(tmp_path, file, old, new)
    with pytest.raises(a4a.DataError, match=f"{file}, line {line}: {name}.* is not supported"):
        a4a.read_gmacs(main)


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"survey": (2, 0, [P(90, block=EARLY), P(7, block=SPLIT)])}, "a second block group"),
        ({"survey": (2, 0, [P(90, prior=(3, 2, 2)), P(7)])}, "a beta prior on selectivity"),
        ({"extra_cv": P(0.1, prior=(4, 1, 10))}, "a prior on an additional CV"),
        ({"survey": (-4, 0, [])}, "mirrors the same or a later fleet"),
        ({"growth": (3, 2, [P(12)] * 7), "growth_data": 1}, "molt increment data"),
        ({"initial": 5}, "an observation in the empty first year"),
        ({"penalties": {10: 1}}, "smoothing the initial numbers"),
    ],
)
def test_what_cannot_be_translated_is_refused(tmp_path, changes, name):
    with pytest.raises(a4a.DataError, match=rf"case\.\w+, line \d+: .*{name}.* not supported"):
        a4a.read_gmacs(write(replace(BASE, **changes), tmp_path))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("case.dat", "\n999\n", "\n", "check value after the index data should be 999"),
        ("case.dat", " 0.05 1 2 2 0 0.2\n", " 1 2 2 0 0.2\n", "row 1 of catch series 1 should"),
        ("case.dat", " 0.05 1 2 2 0 0.2\n", " 0.05 1 2 2 0 0.2 7\n", "row 2 .* slipped at line 22"),
        ("case.dat", "0.3 0 0.7", "0.3 0 0.6", "shares of M in 2001 should sum to 1"),
        ("case.dat", "0.3 0 0.7", "0.3 O 0.7", "should be a number, and is 'O'"),
        ("case.dat", "\n4\n9 9", "\n4000000\n9 9", "catch series is 4000000, and only"),
        ("case.ctl", "\n9999", "", "the file ends where the end-of-file marker should be"),
        ("case.ctl", "105 26.25 210", "5 26.25 210", "selectivity of Pot starts at 5, outside"),
        ("case.ctl", "2001 2010 0 1", "2001 2010 1 1", "terminal molt needs two maturity states"),
        ("case.ctl", "210 0 0 1 1 0 0 0 0 0", "210 0 0 1 1 0 0 0 0 1", "needs a block group"),
        ("case.prj", "0.35 3", "0.35", "the tier should be"),
        ("gmacs.dat", "case.ctl", "other.ctl", "no file 'other.ctl'"),
    ],
)
def test_a_short_or_shifted_file_names_the_field(tmp_path, file, old, new, message):
    with pytest.raises(a4a.DataError, match=rf"{file}, line \d+: .*{message}"):
        a4a.read_gmacs(edited(tmp_path, file, old, new)[0])


def test_a_pin_file_cannot_hold_a_sex_ratio_that_varies(tmp_path):
    main, _ = edited(tmp_path, "case.ctl", "2001 2010 0 1 1", "2001 2010 0 1 -1")
    with pytest.raises(a4a.DataError, match=r"gmacs.par, line \d+: a sex ratio that is fixed"):
        a4a.read_gmacs(main, values=tmp_path / "gmacs.par")


def test_comments_encodings_line_ends_and_letter_case_do_not_matter(tmp_path):
    main = write(BASE, tmp_path)
    clean = a4a.read_gmacs(main)
    for name, encoding in (
        ("case.dat", "utf-16"),
        ("case.ctl", "cp1252"),
        ("case.prj", "utf-8-sig"),
    ):
        text = (tmp_path / name).read_text().replace("\n", "\t# 1 2 — é\r\n")
        (tmp_path / name).unlink()
        (tmp_path / name.upper()).write_bytes(text.encode(encoding))
    again = a4a.read_gmacs(main)
    assert (again.stock, again.indices, again.options) == (
        clean.stock,
        clean.indices,
        clean.options,
    )
    assert is_gmacs(main)
    assert is_gmacs(tmp_path)
    assert not is_gmacs(tmp_path / "CASE.DAT")


def test_a_damaged_file_gives_an_assessment_or_a_clear_error(tmp_path):
    rng, main, refused = random.Random(2), write(BASE, tmp_path), 0
    junk = ["", "0", "-1", "1", "2", "5", "1e300", "1e-300", "nan", "x", "1 1"]
    for name in ["case.dat", "case.ctl", "case.ctl", "case.prj"] * 15:
        path = tmp_path / name
        text = path.read_text()
        word = rng.choice(list(re.finditer(r"\S+", text)))
        path.write_text(text[: word.start()] + rng.choice(junk) + text[word.end() :])
        try:
            a4a.read_gmacs(main)
        except a4a.A4AError:
            refused += 1
        path.write_text(text)
    assert refused > 20
