import io
import json
import os
import pickle
import pkgutil
import random
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import a4a_py as a4a
from a4a_py.io import saved
from a4a_py.io.encoding import CLASSES, Decoder, Encoder
from tests.io.fixtures.make_saved import KINDS, age
from tests.io.helpers import FIXTURES, mutate, small

pytestmark = pytest.mark.filterwarnings("ignore::a4a_py.errors.A4AWarning")
OLD_FILES = sorted((FIXTURES / "saved").glob("*.a4a"))


@pytest.fixture(scope="module")
def result():
    return age()


@pytest.fixture
def path(result, tmp_path):
    result.save(tmp_path / "fit.a4a")
    return tmp_path / "fit.a4a"


def through_json(value):
    encoder = Encoder()
    text = json.dumps(encoder.encode(value), allow_nan=False)
    return Decoder(bytes(encoder.block)).decode(json.loads(text))


def rewrite(path, name, change):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old:
        parts = {part: old.read(part) for part in old.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for part, content in parts.items():
            new.writestr(part, change(content) if part == name else content)


def test_a_loaded_fit_has_everything(result, path):
    loaded = a4a.load(path)
    for name in ("stock", "indices", "formulas", "nll", "aic", "converged", "warnings", "version"):
        assert getattr(loaded, name) == getattr(result, name)
    for name in ("timeseries", "states", "residuals", "cov_params"):
        pd.testing.assert_frame_equal(
            getattr(loaded, name)(), getattr(result, name)(), check_exact=True
        )
    assert loaded.summary() == result.summary()
    assert loaded.refit().nll == pytest.approx(result.nll, abs=1e-6)
    ahead, expected = (a4a.forecast(one, f=0.2).table for one in (loaded, result))
    pd.testing.assert_frame_equal(ahead, expected, rtol=1e-5)
    loaded.save(path.with_name("again.a4a"))
    assert path.with_name("again.a4a").read_bytes() == path.read_bytes()


def test_priors_mp_mode_and_failed_fits_survive(result, path):
    name = result.params.index[1]
    prior = {"priors": {name: a4a.Prior("normal", 0, 0.05)}, "bounds": {name: (None, np.inf)}}
    held = result.refit(mode="mp", **prior)
    held.save(path)
    loaded = a4a.load(path)
    assert loaded.options["priors"] == prior["priors"] and loaded.mode == "mp"
    assert loaded.refit().nll == pytest.approx(held.nll) != result.nll
    failed = result.refit(fmodel="~factor(age) * factor(year)")
    failed.save(path)
    assert (a4a.load(path).converged, a4a.load(path).message) == (False, failed.message)


def test_there_is_an_old_file_of_every_kind():
    names = {f"{make.__name__}-format{saved.FORMAT_VERSION}" for make in KINDS}
    assert names <= {file.stem for file in OLD_FILES}


@pytest.mark.parametrize("file", OLD_FILES, ids=lambda file: file.stem)
def test_files_from_earlier_versions_open_and_refit(file):
    answers = json.loads(file.with_suffix(".json").read_text())
    loaded = a4a.load(file)
    assert {"kind": loaded.kind, "nll": loaded.nll, "ssb": loaded.ssb.tolist()} == answers
    np.testing.assert_allclose(loaded.refit(start=loaded).ssb, answers["ssb"], 1e-3)


def test_a_fit_pickled_with_the_first_schemas_fields_opens(result):
    state = {k: v for k, v in vars(result).items() if k not in ("optimum", "accepted")}
    state |= {"_indices": result.indices, "solution": result.solution, "_tables": {}}
    opened = a4a.Fit.__new__(a4a.Fit)
    opened.__setstate__(state)
    pd.testing.assert_frame_equal(opened.timeseries(), result.timeseries(), rtol=1e-4)
    assert opened.refit().nll == pytest.approx(result.nll)


def test_an_interrupted_save_leaves_the_old_file(result, path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(a4a.A4AError, match="No space left"):
        result.refit(mode="mp").save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_a_newer_format_is_named(path):
    rewrite(path, "format.json", lambda text: text.replace(b'_version": 1', b'_version": 99'))
    rewrite(path, "fit.json", lambda text: b"whatever comes next")
    with pytest.raises(a4a.DataError, match=r"newer format 99.*Upgrade"):
        a4a.load(path)


def test_other_files_are_not_fits(result, path):
    for content in (b"", pickle.dumps(result), b"year,age\n"):
        path.write_bytes(content)
        with pytest.raises(a4a.DataError, match="not a saved fit"):
            a4a.load(path)
    with pytest.raises(a4a.DataError, match="not a saved fit"):
        a4a.load(a4a.write_stock(path.with_suffix(".xlsx"), result.stock))


def test_a_saved_fit_is_told_from_data(result, path):
    workbook = a4a.write_stock(path.with_suffix(".xlsx"), result.stock)
    assert saved.is_saved_fit(path) and saved.is_saved_fit(path.rename(path.with_name("fit")))
    assert not any(map(saved.is_saved_fit, (path, path.parent, workbook, __file__)))


def test_damage_is_refused_or_does_no_harm(result, path):
    original, refused = path.read_bytes(), 0
    for seed in range(40):
        path.write_bytes(mutate(original, random.Random(seed)))
        try:
            assert a4a.load(path).cov_params().equals(result.cov_params())
        except a4a.DataError:
            refused += 1
    assert refused > 30


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("fit.json", lambda t: t.replace(b':{"stock"', b':{"os.system"'), "unknown type"),
        ("fit.json", lambda t: t.replace(b'"float64"', b'"object"'), "wrong type"),
        ("fit.json", lambda t: t.replace(b'"shape":[12]', b'"shape":[99999,99999]'), "larger than"),
        ("fit.json", lambda t: t.replace(b'"nll"', b'"null"'), "nll"),
        ("fit.json", lambda t: b"[" * 100_000, "Recursion"),
        ("fit.json", lambda t: t + b" " * 2**26, "more than the limit"),
        ("arrays.bin", lambda t: t[:-8], "larger than"),
    ],
)  # fmt: skip
def test_only_well_formed_parts_of_known_types_are_built(path, name, change, message):
    rewrite(path, name, change)
    with pytest.raises(a4a.DataError, match=f"damaged.*{message}"):
        a4a.load(path)


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
        lambda inner: (
            st.lists(inner)
            | st.tuples(inner, inner)
            | st.dictionaries(st.text() | st.integers(), inner)
        ),
        max_leaves=10,
    )
)
def test_plain_values_come_back(value):
    assert repr(through_json(value)) == repr(value)


def test_tables_and_data_come_back():
    table = pd.DataFrame(
        {
            "text": ["a", None],
            "mixed": [1, "b"],
            "flag": [True, False],
            "count": pd.array([1, None], "Int64"),
            "level": pd.Categorical(["y", "x"], ["y", "x"], ordered=True),
            3: np.array([0.5, np.nan], np.float32),
        },
        pd.MultiIndex.from_tuples([(2000, "male"), (2001, "female")], names=["year", "sex"]),
    )
    empty = table.iloc[:0].set_axis(table.index[:0].remove_unused_levels())
    for one in (table, empty, table[[]], table[[3]].astype(float).T):
        pd.testing.assert_frame_equal(through_json(one), one, check_exact=True)
    for array in (np.array([["a", "bc"]]), np.zeros((0, 3)), np.arange(6).reshape(2, 3).T):
        np.testing.assert_array_equal(through_json(array), array, strict=True)
    assert through_json(small()) == small()
    with pytest.raises(a4a.OptionError, match="function cannot be saved"):
        through_json({"f": lambda: 0})


def test_every_listed_class_is_where_the_list_says():
    for location in CLASSES.values():
        cls = pkgutil.resolve_name(location)
        assert f"{cls.__module__}.{cls.__name__}" == location
