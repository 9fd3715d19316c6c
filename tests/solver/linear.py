"""A linear Gaussian regression as a solver problem: every answer has a closed form."""

from types import SimpleNamespace

import numpy as np

from a4a_py.formula import build_design
from a4a_py.models.layout import Layout
from a4a_py.solver.protocol import Route
from a4a_py.solver.solve import solve


class Regression:
    """y ~ N(formula, sd²), with the sd estimated unless it is given."""

    def __init__(self, formula, data, y, *, sd=None, role="linear", floor=None, **options):
        if sd is not None:
            options["fixed"] = {**options.get("fixed", {}), "log_sd": np.log(sd)}
        self.layout, self.y = Layout(options), np.asarray(y)
        self.design = build_design(formula, data, label="y")
        self.mean = self.layout.predictor("y", self.design, role=role)
        self.layout.add(["log_sd"], 0.0, role="variance")
        last = np.eye(len(self.layout.names))[-1:]
        self.parameters = self.layout.finish(floors=floor and (last, np.log([floor])))

    def evaluate(self, z):
        x, r, w = self.mean.matrix, self.y - self.mean(z), np.exp(-2 * z[-1])

        def matrix(cross, corner):
            return np.block([[w * x.T @ x, cross[:, None]], [cross, corner]])

        linear = self.parameters.linear[:-1]
        return SimpleNamespace(
            z=z,
            value=len(r) * (z[-1] + np.log(2 * np.pi) / 2) + w * r @ r / 2,
            hat_scale=None,
            gradient=lambda: np.append(-w * r @ x, len(r) - w * r @ r),
            hessian=lambda: matrix(2 * w * r @ x, 2 * w * r @ r),
            information=lambda: matrix(0 * r @ x, 2.0 * len(r)),
            normal_matrix=lambda: w * x[:, linear].T @ x[:, linear],
        )

    def solve(self):
        solution = solve(self, Route(self.parameters.start))
        assert solution.stationary
        return solution


def noisy_line(seed=0, n=30):
    rng = np.random.default_rng(seed)
    x = np.linspace(0, 1, n)
    return {"x": x}, 1 + 2 * x + rng.normal(0, 0.3, n)
