"""A small ASAP 3 file of two fleets and three indices, from numbers that are known."""

import numpy as np

YEARS = [2001, 2002, 2003]
WEIGHTS = np.array([[[1, 2, 4]] * 3, [[0.5, 1, 3]] * 3])
LANDED = np.array([[10, 20, 5], [12, 8, 6], [30, 9, 3]])
DISCARDED = np.array([[4, 2, 0], [0, 0, 0], [6, 1, 0]])
SURVEY = np.array([[5, 3, 1], [6, 2, 2], [9, 4, 1]])


def text():
    def shares(numbers, weights):
        return np.c_[numbers / 7, (numbers * weights).sum(axis=1)]

    def index(totals, at_age):
        return np.c_[YEARS, totals, [0.3] * 3, at_age, [20] * 3]

    second = np.c_[[[-999] * 3, [5, 1, 1], [-999] * 3], [0, 12, 50]]
    mass = SURVEY * WEIGHTS[1]
    blocks = {
        "ASAP VERSION 3.0": [3, 2001, 3, 2, 1, 3],
        "Natural Mortality": [[0.3, 0.2, 0.2]] * 3,
        "Fecundity Option, time of spawning": [0, 0.25],
        "Maturity": [[0, 0.5, 1]] * 3,
        "Weights": [2, *WEIGHTS.reshape(-1, 3), 1, 2, 1, 1, 1, 1, 2, 1],
        "Selectivity": [*[1] * 6, 1, *[[0.5, 1, 0, 1]] * 9],
        "Ages of the fleets and of F": [[1, 2], [3, 3], [2, 3], 1, 0, [1, 1]],
        "Catch Data": [*shares(LANDED, WEIGHTS[0]), *second],
        "Discards": [*shares(DISCARDED, WEIGHTS[1]), *np.zeros((3, 4)), *np.zeros((6, 3))],
        "Index units, weights, months": [[1, 2, 2], [1, 2, 2], [2, 1, 1], [4, -1, 1]],
        "Links, options, ages": [[-1] * 3, [1] * 3, [2, 1, 1], [3, 2, 3]],
        "Proportions, use": [[1, 0, 1], [1, 1, 0], *[[0.5, 1, 0, 1]] * 27],
        "Index-1 Data": index(mass[:, 1:].sum(axis=1), mass * 3),
        "Index-2 Data": index([-999, 8, 13], np.zeros((3, 3))),
        "Index-3 Data": index([1, 1, 1], SURVEY),
        "Phases, and the test value": [1, 3, -23456],
    }
    lines = []
    for title, rows in blocks.items():
        lines += [f"# {title}", *("  ".join(f"{x:.12g}" for x in np.ravel(row)) for row in rows)]
    names = ["trawl", "net", "spring", "cpue", "unused"]
    return "\n".join([*lines, "######", *(f"#${name}" for name in names), "#", ""])
