"""Small made-up GMACS assessments, one for each supported option.

`write` makes a case's files, with a gmacs.par of values for every parameter. objectives.json holds
what GMACS 2.20.32 computes from them; benchmarks/crab_options.py runs it to check or renew that.
"""

import math
from dataclasses import dataclass, field, replace

FIRST, LAST = 2001, 2010
YEARS = range(FIRST, LAST + 1)
BREAKS = [80, 90, 100, 110, 120, 130, 140]
FLEETS = ["Pot", "Trawl", "Survey", "Small"]
EARLY, SPLIT = 1, 2  # Block groups: 2004-2006, and 2003-2005 with 2008 onward.
BLOCKS = {0: 0, EARLY: 1, SPLIT: 2}


@dataclass(frozen=True)
class P:
    """A parameter. Its values in blocks are 5% and 10% higher."""

    value: float
    phase: int = 1
    prior: tuple = (0, 0, 1)
    block: int = 0
    limits: tuple | None = None

    def row(self, factor=1.0):
        value = self.value * factor
        spread = (value / 4, value * 2) if value > 0 else (value - 2, value + 2)
        return [value, *(self.limits or spread), *self.prior, self.phase]


def fixed(value, **more):
    return P(value, -1, **more)


LOGISTIC = (2, 0, [P(105), P(8)])


@dataclass(frozen=True)
class Case:
    sexes: int = 2
    reach: tuple = (6, 5)
    events: tuple = (3, 3, 3, 1)  # The seasons of recruitment, growth, biomass and numbers.
    season_types: tuple = (1, 1, 1)
    words: bool = False
    initial: int = 3
    deviation_years: tuple = (FIRST, LAST)
    recruit_phase: int = 1
    f_phase: int = 1
    pinned: bool = False  # Deviations that are not estimated have values in the pin file.
    sex_ratio: tuple = (1, 0.5)
    sigma: P = P(-0.4, -1)
    rho: P = P(0.2, -1)
    bias: tuple = (1900, 1901, 2100, 2101)
    male_weight: float = 1
    weight_type: int = 1
    growth: tuple = (3, 1, [P(16), P(0.03), P(1.2)])
    growth_block: int = 0
    molt: tuple = (2, [P(125), P(0.1)])
    molt_block: int = 0
    m: tuple = (
        ((0, 0, 0, 0, 0, 0, 0, 0), [P(0.2, prior=(2, 0.18, 0.1))]),
        ((1, 0, 0, 0, 0, 0, 0, 0), [P(0.1)]),
    )
    m_breaks: tuple = ()
    pot: tuple = LOGISTIC
    pot_by_sex: bool = True
    trawl: tuple = (3, 0, [P(100), P(125)])
    survey: tuple = (2, 0, [P(90, prior=(1, 92, 5)), P(7, prior=(4, 8, 1.2))])
    at_top: int = 1
    reference: int = 0
    within: int = 0
    retention: tuple = (2, 0, [P(118), P(3)])
    retention_height: bool = False
    q: P = P(0.8, prior=(1, 0.9, 0.2))
    q_mirror: bool = False
    q_number: int = 2  # In the second index's rows.
    extra_cv: P = P(0.15)
    index_weights: tuple = (1, 1)
    timing: float = 0
    cpue: bool = False
    trawl_seasons: tuple = (3,)
    female_f: tuple = (0.3, 1)
    likelihood: int = 2
    tail: float = 0
    size_weights: tuple = (1, 1)
    dispersion: P = P(1.0, -1)
    growth_data: int = 0
    catch_emphasis: float = 1
    f_weights: tuple = (1, 1, 0, 0)
    penalties: dict = field(default_factory=lambda: {1: 10000, 7: 5})
    peel: int = 0
    late: int = 0  # The years at the start that have no catch or index.


def wave(*keys):
    """A repeatable number from -1 to 1."""
    return round(math.sin(sum((k + 1.7) * 12.9898 * key for k, key in enumerate(keys))), 4)


def _catches(case):
    """Series of (units, type, fleet, sex, rows of year, season, catch, cv, effort, mortality)."""
    pot = [y for y in YEARS[case.late :] if y != 2005]
    series = [
        (2, 1, 1, 1, [(y, 2, 9e4 * (2 + wave(y)), 0.05, 0, 0.2 + 0.1 * (y > 2007)) for y in pot]),
        (
            1,
            2,
            1,
            1,
            [
                (y, 2, 60 * (2 + wave(y, 1)) * (y != 2002), 0.2, 0, 0.2 + 0.1 * (y > 2007))
                for y in pot
            ],
        ),
    ]
    if case.sexes == 2:
        series.append(
            (
                1,
                0,
                1,
                2,
                [(y, 2, 20 * (2 + wave(y, 2)), 0.2, 0, 0.2 + 0.1 * (y > 2007)) for y in pot[2:]],
            )
        )
    trawl = [
        (y, j, 9 * (2 + wave(y, j)) * (y > 2003), 0.3, 5 + wave(y, 4), 0.8)
        for y in YEARS[case.late :] for j in case.trawl_seasons
    ]  # fmt: skip
    return [*series, (1, 2, 2, 0 if case.sexes == 2 else 1, trawl)]


def _size_tables(case):
    """Tables of (type, fleet, sex, splice, years, season)."""
    later = range(FIRST + 1, LAST + 2)
    tables = [(1, 1, 1, 1, YEARS[5:], 2), (0, 3, 1, 2, later, 1)]
    if case.sexes == 2:
        tables += [(0, 3, 2, 2, later, 1), (0, 1, 1, 3, YEARS[3:], 2), (0, 1, 2, 3, YEARS[3:], 2)]
    return [
        *tables,
        (2, 2, 0 if case.sexes == 2 and not case.words else 1, tables[-1][3] + 1, YEARS[6:], 3),
    ]


def data_file(case):
    sex, part = ["undetermined", "male", "female"], ["total", "retained", "discard"]
    units, rest = ["", "biomass", "abundance"], ["undetermined", "undetermined"]
    rows = [
        [FIRST, LAST, 3, 4, case.sexes, 1, 1, 6],
        case.events,
        case.reach[: case.sexes],
        BREAKS,
        [2],
    ]
    rows += [[0.3 + 0.01 * k, 0, 0.7 - 0.01 * k] for k in range(len(YEARS))]
    catches = _catches(case)
    rows += [FLEETS, case.season_types, [int(case.words)], [len(catches)]]
    rows += [] if case.words else [[len(series[-1]) for series in catches]]
    for u, t, f, s, series in catches:
        rows += [[units[u], part[t], FLEETS[f - 1], sex[s], *rest, len(series)]] * case.words
        for y, j, catch, cv, *more in series:
            codes = [f, s, catch / 2, cv, t, u, 2]
            rows.append([y, j, *([catch / 2, cv, 2] if case.words else codes), *more])
    sexes = [1] if case.words else range(1, case.sexes + 1)
    first = [
        (1, y, 1, 3, s, 0, 2500 * (2 + wave(y, s)), 0.25, 1, 0, 1)
        for s in sexes
        for y in [*YEARS[case.late :], LAST + 1]
    ]
    fleet, season = (1, 2) if case.cpue else (4, 3)
    second = [
        (case.q_number, y, season, fleet, 1, 1, 8e5 * (2 + wave(y, 7)), 0.3, 2, case.timing, 2)
        for y in YEARS[5:]
    ]
    rows += [[int(case.words)], [2]]
    if case.words:
        for kind, index in (("sel", first), ("sel+ret" if case.cpue else "sel", second)):
            _, _, _, f, s, mature, _, _, u, _, _ = index[0]
            rows.append(
                [
                    units[u],
                    kind,
                    FLEETS[f - 1],
                    sex[s],
                    "mature" if mature else rest[0],
                    rest[0],
                    len(index),
                ]
            )
            rows += [[*row[:3], *row[6:10]] for row in index]
    else:
        rows += [[1, 1 + case.cpue], [len(first) + len(second)], *first, *second, [999]]
    tables = _size_tables(case)
    widths = [case.reach[s - 1] if s else 6 for _, _, s, *_ in tables]
    rows += [[int(case.words)], [len(tables)]]
    rows += [] if case.words else [[len(table[4]) for table in tables], widths]
    for k, ((t, f, s, _, years, j), width) in enumerate(zip(tables, widths, strict=True)):
        rows += [[part[t], FLEETS[f - 1], sex[s], *rest, len(years), width]] * case.words
        for y in years:
            shares = [
                round(0.02 + 0.3 * math.sin(c / 2.2) ** 2 + 0.015 * wave(y, k, c), 4)
                for c in range(width)
            ]
            rows.append([y, j, *([] if case.words else [f, s, t, 0, 0]), 40 + 5 * k, *shares])
    kind, growth = case.growth_data, []
    for i in range(12 * bool(kind)):
        s, c = 1 + i % case.sexes, i % 3
        if kind in (1, 4):
            growth.append([82 + 3 * i, s, 13 + 2 * wave(i), 0.15])
        else:
            sizes = (c + 1, c + 2 + i % 2) if kind == 3 else (84 + 10 * c, 97 + 10 * (c + i % 2))
            growth.append(
                [sizes[0], s, sizes[1], 1 + i % 3, 1, 1 + 2 * (i % 2), FIRST + i % 9, 3 + i]
            )
    return [
        *rows,
        [kind],
        [len(growth)],
        *growth,
        [0],
        [1],
        [FIRST, FIRST],
        [1, FIRST, 0.5],
        [9999],
    ]


class _Control:
    """The rows of a control file, and the values of a pin file in their order."""

    def __init__(self, case):
        self.case, self.rows, self.pin = case, [], {}

    def plain(self, section, p, factor=1.0, more=(), log=False):
        self.rows.append([*p.row(factor), *more])
        value = p.value * factor * (1 + 0.01 * (p.phase > 0))
        self.pin.setdefault(section, []).append(math.log(value) if log else value)

    def main(self, section, parameters, log=False):
        for p in parameters:
            self.plain(section, p, more=[p.block, 0, 0, 0, 0, 0, 0.3], log=log)
        for p in parameters:
            for k in range(BLOCKS[p.block]):
                self.plain(section, p, 1.05 + 0.05 * k, [0], log)

    def leading(self):
        case, start = self.case, self.case.initial
        self.rows += [
            [2],
            [1, 2],
            [2004, 2006],
            [2003, 2005, 2008, 0],
            [1],
            [1],
            [1, 1, FIRST, FIRST],
        ]
        self.rows += [
            [
                *case.deviation_years,
                0,
                case.recruit_phase,
                *case.sex_ratio,
                start,
                2,
                case.male_weight,
            ]
        ]
        self.rows += [[0, 1, 200, 5, *case.bias, 0]]
        sizes = [P(88, prior=(3, 2, 3)), P(0.9), *[P(-0.05), P(0.2)] * (case.sexes - 1)]
        levels = [
            P(14.2, 1 if start == 0 else -1),
            P(15.5, 1 if start in (1, 3) else -1),
            P(13.9, 1 if start else -1),
        ]
        cells = [
            fixed(-100) if c >= case.reach[s] else P(13.5 * (start == 2) + 0.5 * wave(s + 1, c))
            for s in range(case.sexes) for c in range(6)
        ]  # fmt: skip
        initial = {1: [fixed(0.1)] * 4, 2: cells, 3: cells[:1] + cells[2:]}.get(start, [])
        self.main("T", [*levels, *sizes, case.sigma, fixed(0.7), case.rho, *initial])

    def biology(self):
        case, sexes = self.case, range(self.case.sexes)
        self.rows.append([case.weight_type])
        for s in sexes:
            count = {1: 0, 2: 1, 3: len(YEARS) + 1}[case.weight_type]
            self.rows += [
                [(6 + c + s + 0.1 * y) * 2e-4 for c in range(6)] for y in range(count)
            ] or [[8e-10, 3 - 0.02 * s]]
        self.rows += [[0, 0.1, 0.5, 0.9, 1, 1]] * case.sexes + [[0, 0, 0, 0, 1, 1]] * case.sexes
        self.rows += [[3, 2][: case.sexes], [0]]
        self.rows += [[*case.growth[:2], case.growth_block]] * case.sexes
        self.rows += [[case.molt[0], case.molt_block], [1, 0]][: case.sexes]
        for _ in sexes:
            self.main("G", case.growth[2])
        self.main("G", case.molt[1])
        for s in sexes if case.growth[0] < 3 else ():
            for k in range(1 + BLOCKS[case.growth_block]):
                n, stay = case.reach[s], 0.2 + 0.1 * k
                self.rows += [
                    [
                        (1 if i == n - 1 else stay) * (i == j) + (1 - stay) * (i + 1 == j)
                        for i in range(n)
                    ]
                    for j in range(n)
                ]
        for k in range((1 + BLOCKS[case.molt_block]) * (case.molt[0] == 0)):
            self.rows.append([1 - 0.1 * c - 0.05 * k for c in range(6)])
        self.rows += [[*row[:7], 0, 0, 0, 0, 0.3, row[7]] for row, _ in case.m[: case.sexes]]
        self.rows += [case.m_breaks] * bool(case.m_breaks)
        for _, parameters in case.m[: case.sexes]:
            for p in parameters:
                self.plain("M", p)

    def curves(self):
        case, n = self.case, self.case.sexes
        curves = [case.pot, case.trawl, case.survey, (2, 0, [fixed(85), fixed(5)])]
        apart = int(case.pot_by_sex and n == 2)
        self.rows += [[apart, 0, 0, 0], *[[c[0] for c in curves]] * n, [0, 0, case.within, 0]]
        self.rows += (
            [[c[1] for c in curves]] * n + [[case.at_top] * 4] * n + [[case.reference] * 4] * n
        )
        self.rows += [[n - 1, 0, 0, 0], [case.retention[0], 5, 5, 5], *[[5] * 4] * (n - 1)]
        none = [[0] * 4] * (n - 1)
        self.rows += [
            [1, 0, 0, 0],
            *none,
            [0] * 4,
            *none,
            [int(case.retention_height), 0, 0, 0],
            *none,
        ]
        height = [P(0.9, limits=(0.1, 1))] * case.retention_height
        for parameters in (
            [c[2] for c in curves] + [case.pot[2]] * apart + [case.retention[2] + height]
        ):
            self.main("S", parameters, log=True)

    def observations(self):
        case, tables = self.case, _size_tables(self.case)
        links = [0, 0, 0, 0, 0.3]
        self.rows += [
            [0, *case.index_weights, 0, case.q.block, *links],
            [0, 1, 1, int(case.q_mirror), 0, *links],
        ]
        for k in range(1 + BLOCKS[case.q.block]):
            self.plain("q", case.q, 1 + 0.1 * k)
        if not case.q_mirror:
            self.plain("q", P(0.5))
        self.rows += [[0, case.extra_cv.block, *links], [1, 0, *links]]
        for k in range(1 + BLOCKS[case.extra_cv.block]):
            self.plain("cv", case.extra_cv, 1 + 0.3 * k, log=True)
        limits = [-12, 4, -10, 10, -10, 10]
        self.rows += [
            [0.3, case.female_f[0], 1, 4, case.f_phase, case.female_f[1], *limits],
            [0.01, 1, 1, 3, 1, -1, *limits],
        ]
        self.rows += [[0, 0, 1, 4, -1, -1, *limits]] * 2
        n, (multiplier, emphasis) = len(tables), case.size_weights
        self.rows += [
            [case.likelihood] * n,
            [int(case.tail > 0)] * n,
            [case.tail] * n,
            [t[3] for t in tables],
        ]
        self.rows += [
            [2 if t[1] > 1 else 1 for t in tables],
            [multiplier] * n,
            [emphasis] * n,
            [0] * n,
        ]
        for _ in range(tables[-1][3]):
            self.plain("n", case.dispersion, log=True)
        self.rows += [
            [0.7],
            [case.catch_emphasis] + [1] * (len(_catches(case)) - 1),
            *[case.f_weights] * 4,
        ]
        self.rows += [[case.penalties.get(k, 0) for k in range(1, 14)], [9999]]

    def values(self):
        case, pin = self.case, self.pin
        fished = len(YEARS) - case.late
        counts = [fished - 1, fished * len(case.trawl_seasons), 0, 0]
        f = [[0.3 * wave(k + 1, i) for i in range(n)] or [0] for k, n in enumerate(counts)]
        varies = case.female_f[1] > 0 or case.pinned
        female = [
            [0.2 * wave(i, 5) * varies for i in range(fished - 3)] if case.sexes == 2 else [0],
            [0],
            [0],
            [0],
        ]
        years = range(case.deviation_years[0], case.deviation_years[1] + 1)
        recruits = [0.5 * wave(y, 3) * (case.recruit_phase > 0 or case.pinned) for y in years]
        phase, share = case.sex_ratio
        share += 0.1 * case.pinned
        ratios = [
            0.1 * (y - (years[0] + years[-1]) / 2) if phase > 0 else math.log(share / (1 - share))
            for y in years
        ]
        rows = [pin.get(section, []) for section in "TGMS"]
        rows += [[-1.3, -4.5, -4, -4], *f, [math.log(case.female_f[0]), 0, 0, 0], *female, recruits]
        return [
            *rows,
            ratios if case.sexes == 2 else [0] * len(years),
            pin["n"],
            pin["q"],
            pin["cv"],
            [0],
        ]


def write(case, folder):
    """Write the case's files, and return the path of its gmacs.dat."""
    control = _Control(case)
    for part in (control.leading, control.biology, control.curves, control.observations):
        part()
    spans = [[FIRST, LAST]] * 5
    projection = [[0], [0, 1, 1, 1], *spans, [LAST], [LAST - 2, 0], [0.35, 3, 0.1, 0.25, 1, 0.8, 0]]
    projection += [
        [LAST + 2, 1, 1, 0.1, 1, 2, -1],
        *spans,
        [0, LAST, 0],
        [1, 5, FIRST, LAST, 1e6, 0.5, 0, 0],
    ]
    main = [
        ["case.dat"],
        ["case.ctl"],
        ["case.prj"],
        ["t"],
        ["ones"],
        ["Made_up_crab"],
        [0, 0.1],
        [0] * 5,
    ]
    files = {
        "gmacs.dat": [*main, [case.peel], [10], [-1], [0], [0], [0], [9999]],
        "case.dat": data_file(case),
        "case.ctl": control.rows,
        "case.prj": [*projection, [1, 0, 2, 0.002, 0.002, 1, 0], [9999]],
        "gmacs.par": control.values(),
    }
    for name, rows in files.items():
        lines = [" ".join(w if isinstance(w, str) else f"{w:.12g}" for w in row) for row in rows]
        (folder / name).write_text("# Made-up data\n" + "\n".join(lines) + "\n")
    return folder / "gmacs.dat"


BASE = Case()
EVEN = replace(BASE, reach=(6, 6))
ONE_SEX = replace(BASE, sexes=1, female_f=(0.3, -1))
_FREE = [P(0.2), P(0.4), P(0.5), P(0.7), P(0.9), fixed(1.1)]
_SPLINE = [fixed(92), fixed(108), fixed(128), P(0.3), P(0.7), fixed(1)]
_PLAIN_M = ((0, 0, 0, 0, 0, 0, 0, 0), [P(0.25)])
_REPLACED_M = ((0, 0, 0, 1, 0, EARLY, 0, 0), [P(0.2), P(0.3), P(0.5)])
CASES = {
    "base": BASE,
    "one sex": ONE_SEX,
    "tables with word headers": replace(BASE, words=True, cpue=True),
    "recruits before growth": replace(BASE, events=(1, 2, 3, 2)),
    "recruits after growth": replace(BASE, events=(2, 1, 2, 3)),
    "growth and recruits in mid-year": replace(BASE, events=(2, 2, 3, 1)),
    "instantaneous season": replace(BASE, season_types=(1, 0, 1), cpue=True, timing=0.5),
    "fleet in two seasons": replace(BASE, trawl_seasons=(1, 3)),
    "unfished start": replace(BASE, initial=0),
    "unfished start, one sex": replace(ONE_SEX, initial=0, penalties={1: 100, 10: 2}),
    "steady start": replace(BASE, initial=1, events=(2, 2, 3, 1)),
    "empty start": replace(BASE, initial=5, late=1),
    "free start": replace(BASE, initial=2),
    "free start, smoothed": replace(EVEN, initial=2, penalties={1: 100, 10: 2}),
    "scaled start, smoothed": replace(EVEN, penalties={1: 100, 10: 2}),
    "short recruitment deviations": replace(
        BASE, deviation_years=(2003, 2008), penalties={1: 1, 6: 3}
    ),
    "no recruitment deviations": replace(BASE, recruit_phase=-1, sex_ratio=(-1, 0.5)),
    "fixed sex ratio": replace(BASE, sex_ratio=(-1, 0.4), male_weight=0.6),
    "estimated sigma and rho": replace(BASE, sigma=P(-0.4), rho=P(0.2, prior=(3, 2, 2))),
    "bias ramp": replace(BASE, bias=(2000, 2004, 2007, 2009)),
    "weight vector": replace(BASE, weight_type=2),
    "weight by year": replace(BASE, weight_type=3),
    "growth matrix": replace(BASE, growth=(1, 0, [])),
    "size transition matrix": replace(BASE, growth=(2, 0, []), molt=(1, [])),
    "gamma size after molt": replace(EVEN, growth=(4, 1, [P(16), P(0.03), P(0.3)])),
    "normal increments": replace(
        EVEN, growth=(8, 1, [P(16), P(0.03, prior=(1, 0.02, 0.01)), P(4)])
    ),
    "power growth": replace(BASE, growth=(3, 4, [P(0.6), P(0.9), P(0.1)]), growth_data=4),
    "table of increments": replace(
        BASE, growth=(3, 2, [P(14, block=SPLIT), *[fixed(12, block=SPLIT)] * 4, P(9), P(1.5)])
    ),
    "molt in blocks": replace(BASE, molt=(2, [P(125, block=EARLY), P(0.1)])),
    "lognormal increment data": replace(BASE, growth_data=1),
    "gamma increment data": replace(BASE, growth_data=4),
    "tags by size": replace(EVEN, growth_data=2),
    "tags by class": replace(BASE, growth_data=3),
    "M by size and block": replace(BASE, m=(_REPLACED_M, _PLAIN_M), m_breaks=(4,)),
    "M mirrored": replace(BASE, m=(_REPLACED_M, ((0, 0, 0, 0, 1, 0, 0, 0), [])), m_breaks=(4,)),
    "M follows in time": replace(
        BASE, m=(_REPLACED_M, ((0, 0, 0, 0, 0, 0, 0, 1), [P(0.3)])), m_breaks=(4,)
    ),
    "M relative by size": replace(
        BASE,
        m=(_REPLACED_M, ((1, 0, 0, 1, 0, SPLIT, 1, 0), [P(0.1), P(0.2), P(0.3), P(-0.2)])),
        m_breaks=(4, 3),
    ),
    "M spline": replace(
        BASE,
        m=(
            (
                (0, 1, 3, 0, 0, 0, 0, 0),
                [P(0.2), fixed(2001), fixed(2005), fixed(2009), fixed(0), P(0.4), P(-0.2)],
            ),
            _PLAIN_M,
        ),
    ),
    "selectivity by class": replace(BASE, pot=(0, 0, _FREE), penalties={1: 100, 9: 2}),
    "selectivity flat from a class": replace(
        BASE, survey=(1, 3, _FREE[:3]), at_top=0, penalties={1: 100, 9: 2}
    ),
    "double normal": replace(BASE, pot=(4, 0, [P(15), P(114), P(25)]), at_top=0, reference=4),
    "flat selectivity": replace(BASE, trawl=(6, 0, [])),
    "falling logistic": replace(
        BASE, survey=(8, 2, [P(125), P(0.1), P(0.3), P(0.6)]), at_top=0, reference=3
    ),
    "spline selectivity": replace(BASE, survey=(9, 3, _SPLINE), penalties={1: 100, 9: 2}),
    "spline with flat ends": replace(BASE, survey=(12, 3, _SPLINE), at_top=0),
    "one-parameter logistic": replace(BASE, survey=(10, 0, [P(0.15)])),
    "two logistics": replace(BASE, survey=(13, 0, [P(0.4), P(90), P(5), P(120), P(6)])),
    "ascending normal": replace(BASE, survey=(14, 0, [P(15), P(112)])),
    "mirrored selectivity": replace(BASE, survey=(-1, 0, []), pot_by_sex=False),
    "selectivity within a later gear": replace(BASE, within=4),
    "selectivity within an earlier gear": replace(BASE, within=1),
    "selectivity in blocks": replace(BASE, survey=(2, 0, [P(90, block=SPLIT), P(7)])),
    "maximum retention": replace(
        BASE, retention_height=True, retention=(3, 0, [P(118, block=EARLY), P(129, block=EARLY)])
    ),
    "catchability in blocks": replace(BASE, q=P(0.8, block=SPLIT), extra_cv=P(0.15, block=EARLY)),
    "mirrored catchability": replace(BASE, q_mirror=True, timing=0.4),
    "another index's q number": replace(BASE, q_number=1),
    "deviations held by a pin file": replace(
        BASE, pinned=True, recruit_phase=-1, f_phase=-1, female_f=(0.3, -1), sex_ratio=(-1, 0.5)
    ),
    "catch rate": replace(BASE, cpue=True, timing=0.5),
    "emphases": replace(BASE, index_weights=(2, 0.5), size_weights=(0.4, 3), catch_emphasis=2.5),
    "fixed female F": replace(BASE, female_f=(0.3, -1)),
    "penalties on F": replace(
        BASE, f_weights=(0.5, 2, 0.3, 0.2), penalties={1: 10, 2: 3, 11: 2, 12: 4}
    ),
    "multinomial": replace(BASE, likelihood=1),
    "multinomial with estimated sample size": replace(BASE, likelihood=1, dispersion=P(0.7)),
    "robust with a multiplier": replace(BASE, dispersion=fixed(0.7)),
    "sizes ignored": replace(BASE, likelihood=0),
    "Dirichlet": replace(BASE, likelihood=5, dispersion=P(0.7)),
    "Dirichlet-multinomial": replace(BASE, likelihood=6, dispersion=P(0.7), size_weights=(0.5, 1)),
    "tail compression": replace(BASE, tail=0.12),
    "multinomial tail compression": replace(BASE, likelihood=1, tail=0.12),
}
