"""A made-up assessment, rewritten for other releases, with groups, and with links and walks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import a4a_py as a4a
from tests.io.gmacs.cases import BASE, write
from tests.io.gmacs.evaluate import model_at, objective_at

pytestmark = pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
CASE = replace(BASE, initial=0)
TREATMENT = "1\n1\n1 1 2001 2001\n"
WARMTH = dict(zip(range(2001, 2011), np.sin(np.arange(10)).round(3), strict=True))


def edit(path, *pairs):
    text = path.read_text()
    for old, new in pairs:
        assert old in text, old
        text = text.replace(old, new, 1)
    path.write_text(text)


def in_layout(folder, data, control=None, case=CASE, swap=True):
    """The case with each file in the layout of a release."""
    main, control = write(case, folder), control or data
    dat, ctl = folder / "case.dat", folder / "case.ctl"
    if data < 29:
        edit(dat, ("\n999\n", "\n"))
    if data < 27:
        rows = [line.split() for line in dat.read_text().splitlines()]
        index = [len(row) == 11 and row[0] in "12" and row[1].startswith("20") for row in rows]
        dat.write_text(
            "\n".join(" ".join(r[:10] if i else r) for r, i in zip(rows, index, strict=True))
        )
    if data == 37:
        edit(dat, ("1 1 1\n0\n", "1 1 1\n0\n0\n"), ("\n0\n1\n2001 2001", "\n0\n0\n1\n2001 2001"))
    if control > 32:
        edit(ctl, ("2101 0", "2101 0 0"))
        edit(main, ("0 0.1", "0 0 0.1"))
    if control < 32:
        edit(ctl, (TREATMENT, ""))
        rows = [line.split() for line in ctl.read_text().splitlines()]
        for row in rows[7:17]:
            row[3:] = row[6], *row[3:6]
        ctl.write_text("\n".join(map(" ".join, rows)))
    if control < 29:
        edit(ctl, ("2101 0", "2101"))
    if (control < 29) == swap:
        edit(ctl, ("2 5 5 5\n5 5 5 5", "2 6 6 6\n6 6 6 6"))
    return main


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    main = write(CASE, tmp_path_factory.mktemp("usual"))
    return objective_at(main, main.with_name("gmacs.par"))


@pytest.mark.parametrize(
    ("release", "span"),
    [
        (22, "2.20.17 to 2.20.26"),
        (28, "2.20.27 to 2.20.28"),
        (29, "2.20.29 to 2.20.31"),
        (34, "2.20.32b to 2.20.36"),
        (37, "2.20.35 to 2.20.37"),
    ],
)
def test_each_layout_is_recognised_and_gives_the_same_model(tmp_path, usual, release, span):
    main = in_layout(tmp_path, release)
    assert a4a.read_gmacs(main).version == span
    assert objective_at(main, tmp_path / "gmacs.par", f"2.20.{release}") == pytest.approx(usual)
    with pytest.raises(a4a.OptionError, match="cannot have read these files"):
        a4a.read_gmacs(main, version="2.20.32")


def test_a_doubt_about_types_5_and_6_asks_for_the_version(tmp_path, usual):
    main, par = in_layout(tmp_path, 31, control=28), tmp_path / "gmacs.par"
    with pytest.raises(a4a.DataError, match=r'swapped meaning at 2.20.29. Give version="2.20.28"'):
        a4a.read_gmacs(main)
    assert objective_at(main, par, "2.20.28") == pytest.approx(usual)
    main = in_layout(tmp_path, 31, swap=False)
    with pytest.raises(a4a.DataError, match=r'which its data deny.* version="2.20.28"'):
        a4a.read_gmacs(main)
    assert objective_at(main, par, "2.20.28") == pytest.approx(usual)
    with pytest.raises(a4a.OptionError, match=r"from 2.20.17 to 2.20.37"):
        a4a.read_gmacs(main, version="2.20.14")


def test_what_else_a_layout_leaves_open_is_said_and_settled_by_the_version(tmp_path):
    main = in_layout(tmp_path, 22, case=replace(CASE, growth_data=1))
    with pytest.warns(a4a.A4AWarning, match=r'molt increments are in.* version="2.20.21"'):
        assert len(a4a.read_gmacs(main).stock.increments)
    early = a4a.read_gmacs(main, version="2.20.19").stock
    assert early.increments.empty
    shares = early.compositions.groupby(["series", "year"])["value"].sum()
    np.testing.assert_allclose(shares.filter(like="by sex"), 1)
    main = in_layout(tmp_path, 31)
    assert "mean=-0.693" in a4a.read_gmacs(main).options["srmodel"]
    assert "mean=" not in a4a.read_gmacs(main, version="2.20.29").options["srmodel"]


def test_a_pin_file_is_used_whatever_its_switch(tmp_path):
    main, q = write(CASE, tmp_path), "exp(Survey q)"
    edit(main, ("-1\n0\n0\n", "-1\n0\n1\n"))
    with pytest.warns(a4a.A4AWarning, match=r"there is no gmacs.pin"):
        assert a4a.read_gmacs(main).options["start"][q] == 0.8
    pin = (write(CASE, tmp_path).with_name("gmacs.par")).rename(tmp_path / "gmacs.pin")
    with pytest.warns(a4a.A4AWarning, match="though its switch is off"):
        assert a4a.read_gmacs(main).options["start"][q] == pytest.approx(0.808)
    pin.write_text(pin.read_text()[:200])
    with pytest.raises(a4a.DataError, match=r"gmacs.pin, line \d+: the file ends.*values=False"):
        a4a.read_gmacs(main)
    assert a4a.read_gmacs(main, values=False).options["start"][q] == 0.8


def test_two_shells_that_the_data_pool_change_nothing(tmp_path, usual):
    main = write(CASE, tmp_path)
    edit(tmp_path / "case.dat", ("3 4 2 1 1 6", "3 4 2 2 1 6"))
    assert a4a.read_gmacs(main).stock.shell_condition
    assert objective_at(main, tmp_path / "gmacs.par") == pytest.approx(usual)


def test_maturity_states_have_their_own_weights_m_and_chances(tmp_path):
    main, plain = write(CASE, tmp_path), "0 0 0 0 0 0 0 0 0 0 0 0.3 0\n"
    edit(tmp_path / "case.dat", ("3 4 2 1 1 6", "3 4 2 1 2 6"))
    edit(
        tmp_path / "case.ctl",
        ("2001 2010 0 1", "2001 2010 1 1"),
        ("8e-10 3\n8e-10 2.98", "8e-10 3\n7e-10 3\n6e-10 3\n5e-10 3"),
        ("2 0\n1 0\n", "2 0\n1 0\n0 1\n0 0\n"),
        # Immature males' M is relative to the mature's, and immature females mirror them.
        (
            plain + "1" + plain[1:],
            "0 0 .1 .5 .9 1\n0 0 .2 .6 .9 1\n0 .5 .9 1 1\n"
            + plain + "1" + plain[1:] + plain + "0 0 0 0 2" + plain[9:],
        ),
        ("0.1 0.025 0.2 0 0 1 1\n1 0 0 0", "0.1 0.025 0.2 0 0 1 1\n0.3 0.1 0.5 0 0 1 1\n1 0 0 0"),
    )  # fmt: skip
    model, z = model_at(main, None)
    stock, maturing = model.stock, pd.DataFrame(model.schedules(z)["maturing"])
    assert stock.groups.names.tolist()[:2] == ["male immature", "male mature"]
    np.testing.assert_allclose(
        stock.schedule("weight")[0, :, 0] / 85**3, [7e-10, 8e-10, 5e-10, 6e-10]
    )
    for m in (model.rates(z).m[0, :, 0], stock.schedule("m")[0, :, 0]):
        np.testing.assert_allclose(m, [0.2 * np.exp(0.1), 0.2, 0.2 * np.exp(0.1), 0.3])
    chances = maturing.query("sex == 'male' and size == 105")["value"]
    assert chances.tolist() == [0.1] * 3 + [0.2] * 3 + [0.1] * 4
    mature = model.rates(z).numbers[:-1, 2, 1] @ stock.schedule("weight")[0, 1]
    np.testing.assert_allclose(model.outputs(z)["ssb"], mature)


def linked(folder, *pairs, deviations=None):
    """The case with an environmental series, at the control file's values or with deviations."""
    main, rows = write(CASE, folder), "".join(f"1 {y} {x}\n" for y, x in WARMTH.items())
    edit(folder / "case.dat", ("2001 2001\n1 2001 0.5\n", f"2001 2010\n{rows}"))
    edit(folder / "case.ctl", (TREATMENT, "1\n1\n1 1 2001 2010\n"), *pairs)
    if deviations is None:
        return model_at(main, None)
    par = folder / "gmacs.par"
    par.write_text(par.read_text().rstrip().removesuffix("0") + " ".join(map(str, deviations)))
    return model_at(main, par)


def test_environmental_links_move_m_catchability_and_a_curve(tmp_path):
    slope, x = "0.1 -1 1 0 0 1 1", np.array([*WARMTH.values()])
    model, z = linked(
        tmp_path,
        ("0 0 0 0 0 0 0 0 0 0 0 0.3 0\n", "0 0 0 0 0 0 0 3 1 0 1 0.3 0\n"),
        ("0.18 0.1 1\n", f"0.18 0.1 1\n{slope}\n"),
        ("210 0 0 1 1 0 0 0 0 0 0 0.3\n8 2 16 0 0 1 1 0 0 0 0 0 0 0.3\n",
         f"210 0 0 1 1 0 0 1 1 0 1 0.3\n8 2 16 0 0 1 1 0 0 0 0 0 0 0.3\n{slope} 0\n"),
        ("\n0 1 1 0 0 0 0 0 0 0.3", "\n0 1 1 0 0 3 1 0 1 0.3"),
        ("0.9 0.2 1\n", f"0.9 0.2 1\n{slope}\n"),
    )  # fmt: skip
    factor = np.exp(0.1 * stats.zscore(x) * np.isin(model.years, [2004, 2005, 2006]))
    rates, q = model.rates(z), pd.DataFrame(model.schedules(z)["catchability"])
    np.testing.assert_allclose(rates.m[:, :, 0].T, [0.2 * factor, [0.2 * np.exp(0.1)] * 10])
    q = q.query("fleet == 'Survey' and sex == 'male' and size == 135 and year <= 2010")
    np.testing.assert_allclose(q["value"], 0.8 * factor)
    curve = stats.logistic.cdf(model.stock.sizes, 105 * factor[3], 8)
    np.testing.assert_allclose(rates.selectivity[0, 3, 0], curve / curve[-1])


@pytest.mark.parametrize("kind", [3, 13])
def test_deviations_and_walks_in_m(tmp_path, kind):
    steps = [0.1, -0.2, 0.3, 0.05, 0.1, -0.1]
    row, weights = f"0 0 0 0 0 0 0 0 0 {kind} 2 0.3 0\n", ("5 0 0 0 0 0 0", "5 0 0 0 0 0 2")
    model, z = linked(tmp_path, ("0 0 0 0 0 0 0 0 0 0 0 0.3 0\n", row), weights, deviations=steps)
    moved = np.reshape(steps, (2, 3))
    moved = moved.cumsum(axis=1) if kind == 13 else moved
    m = np.log(model.rates(z).m[:, 0, 0])
    np.testing.assert_allclose(m - m[0], [0, 0, *moved[0], 0, 0, *moved[1]], atol=1e-12)
    cost = model.components(z)["M male deviations"]
    assert cost == pytest.approx(-2 * stats.norm.logpdf(steps, 0, 0.3).sum())
    with pytest.raises(a4a.DataError, match=r"random walk of type 1 on M male.* Use type 3"):
        linked(tmp_path, ("0 0 0 0 0 0 0 0 0 0 0 0.3 0\n", row.replace(str(kind), "1", 1)))


def test_an_analytic_catchability_is_free_and_profiled_out(tmp_path):
    model, _ = linked(
        tmp_path, ("0.3\n0 1 1 0 0 0 0 0 0 0.3\n0.8", "0.3\n1 1 1 0 0 0 0 0 0 0.3\n0.8")
    )
    at = model.layout.names.index("Small q")
    assert not model.parameters.fixed[at]
    assert np.isinf([model.parameters.lower[at], model.parameters.upper[at]]).all()


def test_a_given_curve_tanner_s_recruits_and_a_power_law_through_two_sizes(tmp_path):
    table, tail = np.outer(np.linspace(0.5, 1, 11), np.linspace(0.1, 0.9, 6)), " 0 0 0 0 0 0 0.3\n"
    rows = "".join(" ".join(map(str, row)) + "\n" for row in table)
    growth = "".join(
        f"{v} {v / 2} {v * 2} 0 0 1 {p}{tail}"
        for v, p in ((85, -1), (100, 1), (125, -1), (135, 1), (1.2, 1))
    )
    model, z = linked(
        tmp_path,
        ("2 3 2 2\n2 3 2 2", "2 11 2 2\n2 3 2 2"),
        (f"100 25 200 0 0 1 1{tail}125 31.25 250 0 0 1 1{tail}", ""),
        ("\n0 1 1 0 0 0 0 0 0 0.3\n", f"\n{rows}0 1 1 0 0 0 0 0 0 0.3\n"),
        ("2101 0", "2101 1"),
        ("0.9 0.225 1.8", "5 1 10"),
        ("3 1 0\n", "3 5 0\n"),
        (f"16 4 32 0 0 1 1{tail}0.03 0.0075 0.06 0 0 1 1{tail}1.2 0.3 2.4 0 0 1 1{tail}", growth),
    )
    rates, x = model.rates(z), np.arange(5.0, 60, 10)
    np.testing.assert_allclose(rates.selectivity[1, :, 1], table[:10])
    shares = stats.gamma.pdf(x, 88 / 25, scale=5)
    np.testing.assert_allclose(
        rates.recruit_sizes[0, :3], [*shares[:2], shares[2:].sum()] / shares.sum()
    )
    gain = 100 * (105 / 85) ** (np.log(135 / 100) / np.log(125 / 85)) - 105
    assert rates.molting(0).growth[0, 2, 2] == pytest.approx(
        stats.gamma.cdf(5, gain / 1.2, scale=1.2)
    )
