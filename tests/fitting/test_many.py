import multiprocessing
import os
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import a4a_py as a4a
from a4a_py.fitting.jobs import Failure
from a4a_py.fitting.parallel import Runner, _batches

SEPARABLE, SMOOTH = "~factor(age) + factor(year)", "~factor(age) + s(year, k=6)"
GRID = {"fmodel": [SEPARABLE, SMOOTH]}


@pytest.fixture(scope="module")
def data():
    return [a4a.datasets.simulated_stock(seed, years=16, ages=6) for seed in range(5)]


def run(data, **how):
    """A batch with warm starts, and then another that starts from it."""
    first = a4a.fit_many(data, grid=GRID, vmodel="~1", start="first", **how)
    return a4a.fit_many(data, grid=GRID, vmodel="~1", qmodel="~factor(age)", start=first, **how)


@pytest.fixture(scope="module")
def serial(data):
    return run(data)


def assert_same(ours, theirs):
    assert ours.converged.all() and ours.table.equals(theirs.table)
    assert all(a.timeseries().equals(b.timeseries()) for a, b in zip(ours, theirs, strict=True))


def test_results_are_those_of_fit_in_order(data):
    fits = a4a.fit_many(data[:2], grid=GRID, vmodel="~1", mode="mp")
    alone = [
        a4a.fit(d.stock, d.indices, fmodel=f, vmodel="~1") for d in data[:2] for f in GRID["fmodel"]
    ]
    assert [each.nll for each in fits] == [each.nll for each in alone]
    assert fits.table["data"].tolist() == [0, 0, 1, 1]
    assert fits.table["model"][1] == f"fmodel={SMOOTH}"
    assert fits.table["ssb"].tolist() == [each.ssb.iloc[-1] for each in alone]
    assert fits[-1].mode == "mp" and len(fits[1:3].table) == 2 and len(a4a.fit_many([]).table) == 0


def test_every_way_to_give_data(data):
    one, two = data[:2]
    options = {"fmodel": SMOOTH, "mode": "mp"}

    def nlls(*given, **more):
        return a4a.fit_many(*given, **(more or options)).table["nll"].tolist()

    expected, stocks = nlls([one, two]), [one.stock, two.stock]
    fit = a4a.fit(one.stock, one.indices, **options)
    assert nlls(stocks, [one.indices, two.indices]) == expected
    assert nlls((d.stock, d.indices) for d in (one, two)) == expected
    assert nlls({"a": one, "b": two}, like=fit) == expected
    assert nlls(one.stock, one.indices) == nlls((one.stock, one.indices)) == expected[:1]
    assert nlls(fit, progress=False) == nlls([one.stock], like=fit) == expected[:1]
    assert nlls(tuple(stocks), list(one.indices.values()))[0] == expected[0]
    assert nlls(one.stock, [one.indices, two.indices])[0] == expected[0]
    assert len(set(nlls(stocks, [d.indices["survey1"] for d in (one, two)]))) == 2


def test_models_cross_with_a_grid_and_win_over_shared_options(data):
    models = {"own": {"fmodel": SMOOTH}, "shared": {}}
    fits = a4a.fit_many(data[0], models=models, grid={"min_sd": [0.1, 0.3]}, fmodel=SEPARABLE)
    assert [(f.options["fmodel"], f.options["min_sd"]) for f in fits] == [
        (SMOOTH, 0.1), (SMOOTH, 0.3), (SEPARABLE, 0.1), (SEPARABLE, 0.3),
    ]  # fmt: skip
    assert fits.labels[1] == (0, "own: min_sd=0.3")


def test_indices_from_an_iterator_reach_every_fit(data):
    stock, indices = data[0].stock, data[0].indices
    options = {"grid": GRID, "mode": "mp", "vmodel": "~1"}
    expected = a4a.fit_many(stock, indices, **options).table["nll"].tolist()
    for arguments in ((stock, iter(indices.values())), ([(stock, iter(indices.values()))],)):
        fits = a4a.fit_many(*arguments, **options)
        assert fits.table["nll"].tolist() == expected
        assert all(fit.indices == indices and fit.stock is stock for fit in fits)


def test_warm_starts_reach_the_fits_and_the_same_optima(data, serial, monkeypatch):
    cold = a4a.fit_many(data, grid=GRID, vmodel="~1", qmodel="~factor(age)")
    np.testing.assert_allclose(serial.table["nll"], cold.table["nll"], atol=1e-6)
    starts, fit = [], a4a.fit

    def spy(*given, start=None, **options):
        starts.append(start and start.nll)
        return fit(*given, start=start, **options)

    monkeypatch.setattr("a4a_py.fitting.many.fit", spy)
    fits = a4a.fit_many(data[:3], grid=GRID, vmodel="~1", start="first")
    assert starts == [None, None, *[fits[0].nll, fits[1].nll] * 2]
    a4a.fit_many(data[:2], fmodel=SMOOTH, start=[Failure("None."), fits[3]])
    assert starts[6:] == [None, fits[3].nll] and "model" not in vars(fits[3].optimum)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failed_fit_is_flagged_and_the_rest_go_on(data, workers):
    formulas = [SMOOTH, "~s(agee)", "~factor(age) * factor(year)", SEPARABLE]
    with pytest.warns(a4a.A4AWarning, match="1 of 4 fits ended in an error"):
        fits = a4a.fit_many(data[0], grid={"fmodel": formulas}, vmodel="~1", workers=workers)
    assert fits.converged.tolist() == [True, False, False, True]
    assert fits.table["ssb"].isna().tolist() == [False, True, True, False]
    assert "FormulaError" in fits[1].message and isinstance(fits[2], a4a.Fit)
    with pytest.raises(a4a.A4AError, match="agee"):
        _ = fits[1].ssb
    with pytest.raises(a4a.OptionError, match="agee"):
        a4a.retro(fits[1])


def test_a_note_on_the_data_is_raised_once_and_threads_leave_the_filters(data):
    catch = data[0].stock.catch_n
    catch.iloc[3, 5] = 0
    stocks = [data[0].stock.replace(catch_n=catch)] * 6
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(3) as threads:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        fits = a4a.fit_many(stocks, data[0].indices, fmodel=SMOOTH, executor=threads)
        assert warnings.filters == filters
    assert [str(each.message) for each in caught] == [fits[5].warnings[0]]


def test_a_result_is_light_and_whole(data, tmp_path):
    one = data[0]
    light = a4a.fit_many([one] * 2, fmodel=SMOOTH, workers=2)[0]
    full = a4a.fit(one.stock, one.indices, fmodel=SMOOTH)
    assert light.stock is one.stock and light.indices["survey1"] is one.indices["survey1"]
    assert light.timeseries().equals(full.timeseries()) and light.stock_n.equals(full.stock_n)
    assert not {"model", "solution"} & set(vars(light.optimum))
    np.testing.assert_allclose(light.cov_params(), full.cov_params(), atol=1e-8)
    np.testing.assert_allclose(light.residuals()["fitted"], full.residuals()["fitted"])
    light.save(tmp_path / "fit.a4a")
    assert a4a.load(tmp_path / "fit.a4a").nll == pickle.loads(pickle.dumps(light)).nll == full.nll


@pytest.mark.parametrize("workers", [2, None])
def test_local_workers_give_the_serial_result(data, serial, workers, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "2")
    assert_same(run(data, workers=workers), serial)


def test_executors_give_the_serial_result(data, serial):
    spawning = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    for executor in (ThreadPoolExecutor(3), spawning):
        with executor:
            assert_same(run(data, executor=executor), serial)


def test_a_dask_cluster_gives_the_serial_result(data, serial):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        assert_same(run(data, executor=client), serial)
        assert os.getpid() not in Runner(executor=client).run([os.getpid] * 4, "pids")
        ours = a4a.self_test(serial[0], 4, seed=1, executor=client.get_executor())
    assert ours.series.equals(a4a.self_test(serial[0], 4, seed=1).series)


def test_a_worker_that_dies_costs_one_result():
    jobs = [partial(abs, -k) for k in range(40)]
    jobs[7] = partial(os._exit, 1)
    results = Runner(workers=2).run(jobs, "jobs")
    assert isinstance(results.pop(7), Failure) and results == [k for k in range(40) if k != 7]


def test_a_job_that_cannot_be_sent_costs_one_result():
    with ThreadPoolExecutor(1) as threads:
        results = Runner(executor=threads).run([int] * 5 + [lambda: 1] + [int] * 30, "jobs")
    assert isinstance(results.pop(5), Failure) and results == [0] * 35


def test_a_script_needs_no_main_guard_even_with_jax_running(tmp_path):
    (tmp_path / "script.py").write_text(
        "import jax.numpy, a4a_py as a4a\n"
        "print(int(jax.numpy.ones(2).sum()))\n"
        "data = [a4a.datasets.simulated_stock(seed, years=12) for seed in (1, 2)]\n"
        f"print(a4a.fit_many(data, fmodel={SMOOTH!r}, vmodel='~1', workers=2))\n"
    )
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.stdout == "2\n<Fits: 2, of which 2 converged>\n" and "fork" not in done.stderr


def test_progress(data, capsys):
    calls = []
    a4a.fit_many(data[:3], fmodel=SMOOTH, progress=lambda *counts: calls.append(counts))
    a4a.fit_many(data[:3], fmodel=SMOOTH)
    assert calls == [(1, 3), (2, 3), (3, 3)] and capsys.readouterr().err == ""
    a4a.fit_many(data[:3], fmodel=SMOOTH, progress=True)
    assert "fit_many: 3 of 3 fits" in capsys.readouterr().err


@given(st.integers(0, 3000), st.integers(1, 64))
def test_batches_hold_each_job_once(count, width):
    assert [place for batch in _batches(count, width) for place in batch] == list(range(count))


@pytest.mark.parametrize(
    ("bad", "text"),
    [
        ({"workers": 0}, "workers"),
        ({"executor": "dask"}, "executor="),
        ({"progress": "yes"}, "progress="),
        ({"models": [SMOOTH]}, "use grid="),
        ({"grid": {"fmodel": SMOOTH}}, "list of values"),
        ({"grid": dict.fromkeys("abc", range(200))}, "combinations"),
        ({"start": [None]}, "1 entries, and there are 2"),
        ({"start": "last"}, "start="),
        ({"like": SMOOTH}, "like="),
        ({"indices": [{}, {}, {}]}, "2 stocks and 3 sets"),
        ({"stocks": ["plaice/"]}, "is a str"),
        ({"stocks": "plaice/"}, "stocks must be"),
        ({"worker": 2}, "Nearest: 'workers'"),
    ],
)
def test_bad_arguments(data, bad, text):
    with pytest.raises(a4a.OptionError, match=text):
        a4a.fit_many(**{"stocks": data[:2], **bad})
