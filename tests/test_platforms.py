"""Platforms without JAX or the sampler, and what Windows does differently."""

import errno
import ntpath
import os
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

import a4a_py as a4a
from a4a_py.atomic import write_atomic
from a4a_py.cli import app, output

ROOT = Path(__file__).parents[1]
SAVED = ROOT / "tests" / "io" / "fixtures" / "saved"


@pytest.mark.parametrize(
    ("system", "machine", "absent"),
    [
        ("linux", "x86_64", set()),
        ("linux", "aarch64", set()),
        ("darwin", "arm64", set()),
        ("win32", "AMD64", set()),
        ("darwin", "x86_64", {"jax"}),
        ("win32", "ARM64", {"jax", "nutpie", "arviz"}),
    ],
)
def test_a_platform_asks_only_for_what_is_built_for_it(system, machine, absent):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    marked = [each for each in map(Requirement, project["dependencies"]) if each.marker]
    platform = {"sys_platform": system, "platform_machine": machine}
    assert {each.name for each in marked if not each.marker.evaluate(platform)} == absent


@pytest.mark.parametrize("jax", [None, SimpleNamespace()], ids=["absent", "too old"])
@pytest.mark.parametrize("kind", ["size", "msy"])
def test_without_jax_a_saved_fit_opens_and_a_refit_says_how_to_go_on(monkeypatch, kind, jax):
    monkeypatch.setitem(sys.modules, "jax", jax)
    fit = a4a.load(SAVED / f"{kind}-format1.a4a")
    assert (fit.timeseries().estimate > 0).any() and fit.summary()
    with pytest.raises(a4a.OptionError, match=r'pip install "jax.*Intel Mac'):
        fit.refit()


@pytest.mark.parametrize("package", ["nutpie", "arviz"])
def test_without_the_sampler_the_other_draws_are_named(monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    fit = a4a.load(SAVED / "age-format1.a4a")
    with pytest.raises(a4a.OptionError, match=r"pip install nutpie.*fit\.simulate"):
        a4a.sample(fit)
    assert len(a4a.reference_points(fit, draws=fit.simulate(10, seed=1)))


def test_windows_does_not_take_a_formula_for_a_home_folder(monkeypatch, tmp_path, capsys):
    data = a4a.datasets.simulated_stock(years=12, ages=4)
    a4a.write_stock(tmp_path, data.stock, data.indices)
    monkeypatch.setenv("USERPROFILE", r"C:\Users\ann")
    monkeypatch.setenv("USERNAME", "ann")
    windows = SimpleNamespace(**{**vars(os), "name": "nt", "path": ntpath})
    for name, module in list(sys.modules.items()):
        if name.startswith(("typer.", "click.")) and getattr(module, "os", None) is os:
            monkeypatch.setattr(module, "os", windows)
    monkeypatch.setattr(sys, "argv", ["a4a", "fit", str(tmp_path), "--fmodel", "~factor(age)"])
    with pytest.raises(SystemExit):
        app.main()
    assert "~factor(age)" in capsys.readouterr().out


def test_a_closed_pipe_is_passed_over_as_windows_reports_it(monkeypatch, tmp_path):
    def show_failing_with(number):
        def write(_):
            raise OSError(number, os.strerror(number))

        with open(tmp_path / "out", "wb") as file, monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", SimpleNamespace(write=write, fileno=file.fileno))
            output.show("a table")

    show_failing_with(errno.EINVAL)
    with pytest.raises(OSError, match="space"):
        show_failing_with(errno.ENOSPC)


def test_a_file_that_excel_holds_is_named_and_kept(monkeypatch, tmp_path):
    path = write_atomic(tmp_path / "table.csv", "old")
    error = PermissionError(errno.EACCES, "Access is denied")
    error.winerror = 5

    def refuse(*_):
        raise error

    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(a4a.OptionError, match=r"table\.csv.*Excel, close it"):
        write_atomic(path, "new")
    assert [file.read_text("utf-8") for file in tmp_path.iterdir()] == ["old"]
