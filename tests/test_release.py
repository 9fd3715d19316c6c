"""A program written against 0.1.0: every name, argument and flag that it had, and its saved fits.

This file passes on 0.1.0 itself (commit d5492e0), so use nothing newer in it. If a test here
fails, users' programs do: mend the library, and not the test.
"""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import a4a_py as a4a
from a4a_py.cli.app import main
from tests.io.gmacs.cases import BASE, write

pytestmark = pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
SAVED = Path(__file__).parent / "io" / "fixtures" / "saved"
LIFE = {"weight": [0.1, 0.5, 1], "maturity": [0, 0.5, 1], "m": 0.2, "selectivity": [0.1, 0.6, 1]}
BASIS = {"biology_years": 2, "f_years": 2, "recruitment_years": 8}
QUIET = {"workers": 1, "executor": None, "progress": False}


def use(result, names):
    """Read each attribute, and call each that ends in ()."""
    for name in names.split():
        value = getattr(result, name.removesuffix("()"))
        if name.endswith("()"):
            assert value() is not None, name


def saved(kind):
    return a4a.load(path=SAVED / f"{kind}-format1.a4a")


def command(line):
    with pytest.raises(SystemExit) as ended:
        main(line.split())
    assert ended.value.code == 0


@pytest.fixture(scope="module")
def data():
    return a4a.datasets.simulated_stock(
        seed=1, years=15, ages=5, surveys=2, selectivity_drift=0.0, catch_sd=0.1, index_sd=0.25,
        recruitment_sd=0.4, steepness=0.75, peak_f=0.6, plusgroup=True, spawning_time=0.0,
    )  # fmt: skip


@pytest.fixture(scope="module")
def fit(data):
    return a4a.fit(
        stock=data.stock, indices=data.indices, fmodel="~factor(age) + s(year, k=6)",
        qmodel=["~s(age, k=3)", "~age + warmth"], srmodel="~bevholt(CV=0.4)",
        n1model="~factor(age)", vmodel="~1", mode="assessment", min_sd=0.01, zeros="missing",
        covariates={"warmth": pd.Series(range(15), data.stock.years) % 3},
    )  # fmt: skip


def test_the_errors():
    for error in (a4a.DataError, a4a.FormulaError, a4a.OptionError):
        assert issubclass(error, a4a.A4AError) and issubclass(error, ValueError)
    assert issubclass(a4a.A4AWarning, UserWarning)
    assert isinstance(a4a.__version__, str)


def test_data_by_age_and_their_files(data, tmp_path):
    catch = data.stock.catch_n
    stock = a4a.Stock(
        catch_n=catch, catch_wt=1, stock_wt=1, m=0.2, mat=0.5, harvest_spwn=0.1, m_spwn=0.1,
        fbar=(2, 3), plusgroup=True, name="dab", landings_n=0.75 * catch, discards_n=0.25 * catch,
        landings_wt=1, discards_wt=1, catch_variance=0.04, units={"catch_n": "thousands"},
    )  # fmt: skip
    use(stock, "catch_n catch_wt stock_wt m mat harvest_spwn m_spwn landings_n discards_n name")
    use(stock, "landings_wt discards_wt catch_variance units fields fbar plusgroup years ages")
    first, last = stock.years[0], stock.years[-1]
    assert len(stock.window(start=first + 1, end=last - 1).years) == 13
    assert stock.as_of(year=last - 1).last_catch_year == last - 1
    assert (stock.replace(m=0.3).array(field="m") == 0.3).all()
    assert a4a.Stock.from_frame(table=stock.to_frame(), fbar=(2, 3)).catch_n.equals(catch)
    index = a4a.Index(
        values=catch[2], name="cpue", timing=0.5, kind="biomass", age_range=(2, 4), variance=0.1
    )
    use(index, "values name timing kind age_range variance array() variance_array()")
    assert index.replace(timing=0.1).window(start=first, end=first + 2).array().size == 3
    assert data.indices["survey1"].window(ages=(1, 2)).values.shape[1] == 2
    for form, name in {"csv": "csv", "xlsx": "dab.xlsx", "ices": "ices"}.items():
        path = a4a.write_stock(
            path=tmp_path / name, stock=data.stock, indices=data.indices, format=form
        )
        read = a4a.read_stock(path=path, select=None, fbar=(2, 4))
        np.testing.assert_allclose(read.catch_n, catch, 1e-5)
    indices = a4a.read_indices(
        path=tmp_path / "csv", select=None, timing=0.2, kind="numbers", age_range=None
    )
    assert [each.timing for each in indices.values()] == [0.2, 0.2]


def test_data_by_size(tmp_path):
    data = a4a.datasets.simulated_crab(seed=1, years=6, noise=1.0, molts=5)
    old, survey = data.stock, next(iter(data.indices.values()))
    stock = a4a.SizeStock(
        breaks=old.breaks, biology=old.biology, catch=old.catch, growth=old.growth, molt=old.molt,
        recruit_size=old.recruit_size, compositions=old.compositions, numbers=old.numbers,
        fleets=old.fleets, increments=old.increments, tags=old.tags, seasons=old.seasons,
        male_weight=1.0, first_year=old.first_year, last_year=old.last_year, name="red",
    )  # fmt: skip
    use(stock, "sizes sexes years last_catch_year")
    assert len(stock.replace(name="blue").window(start=None, end=old.last_year - 1).years) == 5
    index = a4a.SizeIndex(
        name="trawl", abundance=survey.abundance, compositions=survey.compositions,
        numbers=survey.numbers, fleet=None, retained=False,
    )  # fmt: skip
    assert max(index.replace(name="pot").window(None, old.last_year - 1).years) < old.last_year
    span = {"sex": "male", "years": (2001, 2005)}
    assert a4a.Growth(intercept=0.2, slope=1, scale=1, distribution="normal", power=True, **span)
    assert a4a.Growth(increments=[5, 4], scale=1).increments == (5, 4)
    assert a4a.Growth(matrix=[[0.5, 0.5], [0, 1]]).matrix[1] == (0, 1)
    assert a4a.Molt(size50=130, cv=0.07, **span).size50 == 130
    assert a4a.Molt(probability=[1, 0.5]).probability == (1, 0.5)
    assert a4a.RecruitSize(mean=72.5, scale=0.75, classes=5, sex="male").classes == 5
    assert a4a.RecruitSize(proportions=[1, 0]).proportions == (1, 0)
    seasons = a4a.Seasons(
        m_share=[[0.3, 0, 0.7]] * 2, first_year=2001, growth=2, recruitment=3, spawning=3,
        census=1, instantaneous=(2,),
    )  # fmt: skip
    assert seasons.growth == 2
    gmacs = a4a.read_gmacs(path=write(BASE, tmp_path), values=None)
    assert isinstance(gmacs.stock, a4a.SizeStock) and gmacs.indices and "fmodel" in gmacs.options


def test_a_fit(data, fit, tmp_path):
    assert isinstance(fit, a4a.Fit) and fit.converged
    assert fit.nll == pytest.approx(-56.7505, abs=1e-3)  # as 0.1.0 found it
    use(fit, "message warnings marginal_nll aic bic n_params edf n_obs max_gradient version stock")
    use(fit, "indices options formulas kind mode has_covariance years ssb fbar recruitment stock_n")
    use(fit, "harvest catch_n params cov_params() timeseries() states() residuals() components()")
    use(fit, "schedules() random_effects() summary()")
    name, value = fit.params.index[1], fit.params.iloc[1]
    prior = a4a.Prior(family="normal", a=value, b=1, limits=(0, 1))
    for change in ({"priors": {name: prior}}, {"bounds": {name: (None, value + 1)}}):
        np.testing.assert_allclose(fit.refit(start=fit, **change).ssb, fit.ssb, 1e-3)
    quick = a4a.fit(data.stock, data.indices, variance_ratios=4, mode="mp")
    assert quick.converged and not quick.has_covariance
    held = a4a.fit(fit.stock, fit.indices, **{**fit.options, "fixed": {name: 0.0}}, start=fit)
    assert held.params[name] == 0
    beta = a4a.Prior.from_quantiles(family="beta", quantiles={0.1: 0.3, 0.9: 0.8}, limits=(0.2, 1))
    assert beta.distribution().cdf(0.8) == pytest.approx(0.9, abs=1e-4)
    assert fit.plot(kind="summary", title="Dab").axes
    fit.save(path=tmp_path / "fit.a4a")
    assert a4a.load(tmp_path / "fit.a4a").ssb.equals(fit.ssb)
    use(fit.simulate(n=20, seed=1), "draws timeseries() states()")


def test_many_fits(data, fit):
    with ThreadPoolExecutor(1) as pool:
        fits = a4a.fit_many(
            stocks=[data.stock], indices=data.indices, models=[{"vmodel": "~1"}], like=fit,
            start=fit, workers=1, executor=pool, progress=False, mode="mp",
        )  # fmt: skip
    assert fits[0].nll == pytest.approx(fit.nll)
    use(fits, "converged labels table")
    assert len(a4a.fit_many(data, grid={"min_sd": [0.01, 0.02]}, like=fit)) == 2


def test_advice(fit):
    year = fit.years[-1] + 1
    points = a4a.reference_points(
        fit=fit, spr=[0.3], recruitment="bevholt", maximise="catch", intervals=True,
        draws=fit.simulate(10, 1), lag=1, **BASIS,
    )  # fmt: skip
    assert {"unfished", "status_quo", "f0.1", "fmax", "spr30", "msy", "crash"} <= {*points.index}
    assert {"f", "f_low", "ssb", "catch_high", "retained", "spr", "note"} <= {*points.columns}
    curves = a4a.equilibrium(fit=fit, f=[0, 0.2], recruitment="geomean", maximise="catch", **BASIS)
    assert curves.ssb.is_monotonic_decreasing
    catch, ssb = 0.1 * fit.ssb.iloc[-1], fit.ssb.iloc[-1]
    future = a4a.forecast(
        fit=fit, years=5, interim=True, f={year + 1: 0.2}, catch={year + 2: catch},
        retained={year + 3: catch}, ssb={year + 4: ssb}, multiplier=0.5, recruitment="geomean",
        recruits={year + 1: 1000}, draws=10, seed=1, limit=ssb, max_f=3, **BASIS,
    )  # fmt: skip
    assert future.fbar[year + 1] == pytest.approx(0.2)
    use(future, "arguments basis catch fit limit recruitment seed ssb stock_n table warnings years")
    use(future, "timeseries() states() risk()")
    assert future.paths(quantity="ssb").size == 60 and future.risk(limit=0).max() == 0
    options = a4a.catch_options(
        fit=fit, interim={"f": 0.3}, fmsy=0.2, btrigger=ssb, f=[0.123], ssb={"Blim": ssb},
        catch=[catch], multipliers=[0.5], previous_catch=catch, spr=0.4, recruitment="mean",
        recruits={year: 1000}, max_f=3, **BASIS,
    )  # fmt: skip
    assert np.isclose(options.f, 0.123).any() and "basis" in options.attrs
    limit = a4a.overfishing_limit(
        fit=fit, tier=4, gamma=1, alpha=0.1, beta=0.25, buffer=0.8, f_proxy=0.2,
        b_proxy=ssb, **BASIS,
    )  # fmt: skip
    assert a4a.overfishing_limit(fit, tier=3, spr=0.4).f_proxy < points.f["spr30"]
    assert limit.abc == pytest.approx(0.8 * limit.ofl)
    use(
        limit, "alpha beta b_proxy f_proxy basis biomass by_fleet f retained status table tier year"
    )


def test_diagnostics_and_the_report(fit, tmp_path):
    retro = a4a.retro(fit=fit, peels=1, shrink_k=True, **QUIET)
    results = [
        (retro, "fit fits mohn_rho runs series"),
        (a4a.residual_tests(fit=fit, level=0.01), "catch fleets residuals tests"),
        (
            a4a.hindcast(fit=fit, peels=2, horizon=1, shrink_k=True, **QUIET),
            "fits horizon mase observed predictions runs",
        ),
        (a4a.jitter(fit=fit, n=2, spread=0.5, seed=1, **QUIET), "best optima runs seed series"),
        (a4a.leave_one_out(fit=fit, **QUIET), "fits runs series"),
        (
            a4a.profile(fit=fit, parameter="m", values=[0.8, 1, 1.2], **QUIET),
            "components estimate fits interval parameter runs series",
        ),
        (a4a.self_test(fit=fit, n=3, seed=1, **QUIET), "by_year runs seed series table"),
        (compared := a4a.compare(fit, fit.refit(min_sd=0.2), peels=1, **QUIET), "fits table"),
    ]
    for result, names in results:
        use(result, f"{names} warnings plot summary()")
    assert compared.average(weights="aic") is not None
    page = a4a.report(
        fit=fit, path=tmp_path / "dab.html", diagnostics=[], results=[retro], peels=1,
        advice=False, reference="f0.1", fmsy=0.2, btrigger=100,
        units={"biomass": "t"}, title="Dab", seed=1, workers=1, progress=False,
    )  # fmt: skip
    assert "Mohn" in page.read_text("utf-8") and (tmp_path / "dab_summary.csv").exists()


def test_mcmc(fit):
    pytest.importorskip("nutpie")
    posterior = a4a.sample(
        fit=fit, seed=1, chains=2, draws=20, tune=20, target_accept=0.8, progress=False
    )
    assert len(posterior.draws) == 40
    use(posterior, "chains divergences seed statistics warnings summary() timeseries() to_arviz()")


def test_msy_and_unfished_biomass():
    shape = {"curve": "ricker", "plusgroup": False}
    unfished = a4a.msy_to_b0(msy=100, fmsy=0.2, **LIFE, **shape)
    optimum = a4a.b0_to_msy(b0=unfished.b0, kappa=unfished.kappa, **LIFE, **shape)
    assert (optimum.msy, optimum.fmsy) == pytest.approx((100, 0.2))
    assert a4a.kappa_to_steepness(kappa=12, curve="bevholt") == pytest.approx(0.75)
    assert a4a.steepness_to_kappa(steepness=0.75, curve="bevholt") == pytest.approx(12)


def test_an_msy_fit():
    pytest.importorskip("jax")
    hake = a4a.datasets.pacific_hake(run="A")
    given = {
        "selectivity": None, "age_composition": None, "sample_size": 50, "spawning_share": 1.0,
        "composition_variance": "predicted", "plusgroup": True, "name": "hake", "curve": "bevholt",
        "fixed": {"rho": 0.1, "selectivity_a50": 3, "selectivity_sd": 0.5}, "mode": "mp",
        "bounds": {"msy": (0.01, 10)}, "start": {"msy": 0.3},
    }  # fmt: skip
    result = a4a.fit_msy(**{**hake, **given})
    assert result.converged and 0.2 < result.params["msy"] < 0.6


def test_a_fit_by_size():
    pytest.importorskip("jax")
    old = saved("size")
    result = a4a.fit(
        old.stock, old.indices, start=old, mmodel="~0 + offset(log(m))", sexratio="~0",
        retention=None, estimate=[], likelihood="multinomial", penalties={"constant": 1.0},
        quirks=[], projection=None, translated=None,
    )  # fmt: skip
    assert result.nll == pytest.approx(old.nll + 1, abs=1e-3)
    fleet = old.stock.catch.fleet.iloc[0]
    assert a4a.overfishing_limit(result, shares={fleet: 1}).ofl > 0


@pytest.mark.parametrize("kind", ["age", "age_random", "size", "msy"])
def test_a_saved_fit_goes_further(kind):
    if kind in ("size", "msy"):
        pytest.importorskip("jax")
    old = saved(kind)
    assert old.version == "0.1.0" and "SSB" in old.summary().upper()
    assert (a4a.forecast(old, f=0.1, draws=10, seed=1).ssb > 0).all()
    assert a4a.catch_options(old).catch.max() > 0
    np.testing.assert_allclose(old.refit(start=old).ssb, old.ssb, 1e-3)


def test_the_command(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("start.a4a")
    a4a.write_stock("dab", fit.stock, fit.indices)
    Path("model.toml").write_text('n1model = "~factor(age)"')
    Path("warmth.csv").write_text("year,warmth\n" + "".join(f"{y},{y % 3}\n" for y in fit.years))
    command("--version")
    assert capsys.readouterr().out.splitlines()[1].startswith("age kernel: ")
    command("example fish")
    command("example crab --crab")
    assert isinstance(a4a.read_stock("crab"), a4a.SizeStock)
    command(
        "fit dab --fmodel ~factor(age)+s(year,k=6) --qmodel survey2=~age+warmth --srmodel "
        "~bevholt(CV=0.4) --n1model ~factor(age) --vmodel ~1 --model model.toml --covariates "
        "warmth.csv --indices dab --fbar 2-4 --plusgroup --mode assessment --min-sd 0.01 "
        "--zeros missing --start start.a4a --out fit"
    )
    command("fit dab --no-plusgroup --mode mp --min-sd 0.05")
    command(
        "advice fit --recruitment geomean --recruitment-years 8 --biology-years 2 --f-years 2 "
        "--spr 0.4 --interim f=0.3 --fmsy 0.2 --btrigger 100 --f 0.1 --ssb 100 --catch 10 "
        "--previous-catch 10 --years 2 --forecast-f 0.2 --limit 100 --draws 10 --seed 1 --tier 4 "
        "--buffer 0.8 --out advice"
    )
    command(
        "report fit --out dab.html --diagnostics none --peels 1 --no-advice --advice "
        "--recruitment geomean --reference f0.1 --fmsy 0.2 --btrigger 100 --units biomass=t "
        "--title Dab --seed 1 --workers 1"
    )
    written = "fit/fit.a4a fit/summary.txt fit/timeseries.csv fit/states.csv fit/residuals.csv "
    written += "fit/parameters.csv advice/catch_options.csv dab.html dab_summary.xlsx"
    assert all(Path(name).exists() for name in written.split())


def test_the_command_shares_f_among_crab_fleets(tmp_path, monkeypatch):
    pytest.importorskip("jax")
    monkeypatch.chdir(tmp_path)
    (old := saved("size")).save("crab.a4a")
    command(f"advice crab.a4a --share {old.stock.catch.fleet.iloc[0]}=1 --draws 10 --out advice")
    assert Path("advice", "catch_options.csv").exists()
