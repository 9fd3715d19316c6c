"""A damaged file gives a result or an A4AError. A4A_MUTATIONS sets how many are tried of each."""

import gzip
import os
import random
import shutil

import pytest

from a4a_py.errors import A4AError
from a4a_py.io.read import read_indices, read_inputs, read_lengths, read_stock
from a4a_py.io.sam import read_sam
from a4a_py.io.write import write_stock
from tests.io import asap, test_sam
from tests.io.helpers import FIXTURES, mutate, small

COUNT = int(os.environ.get("A4A_MUTATIONS", "25"))


def sample(kind, folder):
    stock, indices = small()
    if kind == "flr":
        shutil.copytree(FIXTURES / "flr", folder)
    elif kind == "asap":
        folder.mkdir()
        (folder / "run.dat").write_text(asap.text())
    elif kind == "sam":
        test_sam.write(folder, test_sam.CASES["unfished"])
    elif kind == "lengths":
        folder.mkdir()
        rows = [
            f"{year},{length},{year % length}" for year in (2000, 2001) for length in (10, 12, 14)
        ]
        (folder / "lengths.csv").write_text("\n".join(["year,length,catch_n", *rows]))
        (folder / "aged.csv").write_text("year,length,age\n2000,11,1\n2000,13,2\n2001,15,3\n")
    elif kind == "fleets":
        write_stock(folder, stock.replace(fleets={"A": stock, "B": stock}))
    elif kind == "wide":
        folder.mkdir()
        for field in stock.fields:
            getattr(stock, field).to_csv(folder / f"{field}.csv")
        indices["survey1"].values.T.assign(timing=0.5).to_csv(folder / "index_a.csv", sep=";")
    else:
        write_stock(folder, stock, indices, format=kind)
        (folder / "lf.dat").write_text("landed\n1 2\n2019 2024\n1 4\n2\n0.25 1 1 1\n")


def sliced(path):
    lengths = read_lengths(path)
    return lengths.to_ages(lengths.aged, weight=(1, 3), m=0.2, mat=1)


@pytest.mark.filterwarnings("error", "ignore::a4a_py.errors.A4AWarning")
@pytest.mark.parametrize(
    ("kind", "file", "entry", "read"),
    [
        ("csv", "stock.csv", "", read_stock),
        ("csv", "stock.toml", "", read_stock),
        ("csv", "indices.csv", "", read_indices),
        ("asap", "run.dat", "run.dat", read_inputs),
        ("sam", "model.cfg", "", read_sam),
        ("fleets", "stock.csv", "", read_stock),
        ("lengths", "lengths.csv", "", sliced),
        ("lengths", "aged.csv", "", sliced),
        ("wide", "catch_n.csv", "", read_stock),
        ("wide", "m.csv", "", read_stock),
        ("wide", "index_a.csv", "", read_indices),
        ("ices", "cn.dat", "", read_stock),
        ("ices", "lf.dat", "", read_stock),
        ("ices", "index.dat", "index.dat", read_stock),
        ("ices", "survey.dat", "survey.dat", read_indices),
        ("ices", "variance.dat", "", read_indices),
        ("ices", "indices.toml", "", read_indices),
        ("xlsx", "stock.xlsx", "stock.xlsx", read_stock),
        ("flr", "stock_frame.csv", "stock_frame.csv", read_stock),
        ("flr", "indices_frame.csv", "indices_frame.csv", lambda p: read_indices(p, timing=0)),
        ("flr", "vpa/sim-DISNUM.txt", "vpa/sim-INDEX.txt", read_stock),
        ("flr", "both.RData", "both.RData", read_stock),
        ("flr", "lengths.RData", "lengths.RData", read_lengths),
        ("flr", "kinds.rds", "kinds.rds", read_indices),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_file_gives_a_result_or_a_clear_error(tmp_path, kind, file, entry, read):
    folder = tmp_path / "stock"
    sample(kind, folder)
    original = (folder / file).read_bytes()
    if original.startswith(b"\x1f\x8b"):  # R reads its files unpacked too, with no checksum
        original = gzip.decompress(original)
    read(folder / entry)
    refused = 0
    for seed in range(COUNT):
        (folder / file).write_bytes(mutate(original, random.Random(seed)))
        try:
            read(folder / entry)
        except A4AError:
            refused += 1
    assert refused
