"""The groups into which a size-structured stock is divided: by sex, maturity and shell."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from a4a_py.arrays import BoolArray, IntArray
from a4a_py.data.size_tables import BOTH, MATURITIES, SHELLS


@dataclass(frozen=True)
class Groups:
    """Each sex has the same run of stages: immature before mature, and new shell before old.

    Recruits enter the first stage.

    >>> Groups(("male",), maturity=True, shell=True).names.tolist()[:3]
    ['male immature new', 'male immature old', 'male mature new']
    """

    sexes: tuple[str, ...]
    maturity: bool = False
    shell: bool = False

    def __len__(self) -> int:
        return len(self.sex)

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        """Each group's label in each column that tells the groups apart."""
        axes = {
            "sex": self.sexes,
            "maturity": MATURITIES * self.maturity,
            "shell": SHELLS * self.shell,
        }
        axes = {column: levels for column, levels in axes.items() if levels}
        return dict(
            zip(axes, np.array([*itertools.product(*axes.values())], object).T, strict=True)
        )

    @cached_property
    def names(self) -> np.ndarray:
        """Each group's labels, joined."""
        return np.array([*map(" ".join, zip(*self.labels.values(), strict=True))], object)

    @cached_property
    def sex(self) -> IntArray:
        """The number of each group's sex."""
        return np.array([self.sexes.index(sex) for sex in self.labels["sex"]])

    @cached_property
    def first(self) -> IntArray:
        """Each sex's first group."""
        return np.unique(self.sex, return_index=True)[1]

    @cached_property
    def as_mature(self) -> IntArray:
        """For each group, the one of its sex and shell that counts as mature."""
        immature = self.labels["maturity"] == MATURITIES[0] if self.maturity else 0
        return np.arange(len(self)) + immature * (1 + self.shell)

    def members(self, table: pd.DataFrame) -> BoolArray:
        """The groups that each row of a table covers. A column that it lacks covers all."""
        covered = np.ones((len(table), len(self)), bool)
        for column in self.labels.keys() & set(table.columns):
            codes, named = pd.factorize(table[column])
            words = np.array(named, object)[:, None]
            covered &= ((words == self.labels[column]) | (words == BOTH))[codes]
        return covered
