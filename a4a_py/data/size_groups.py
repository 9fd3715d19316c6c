"""The groups into which a size-structured stock is divided."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from a4a_py.arrays import BoolArray, IntArray
from a4a_py.data.size_tables import BOTH


@dataclass(frozen=True)
class Groups:
    """Each sex has the same run of stages, and recruits enter the first."""

    sexes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.sex)

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        """Each group's label in each column that tells the groups apart."""
        return {"sex": np.array(self.sexes, object)}

    @cached_property
    def sex(self) -> IntArray:
        """The number of each group's sex."""
        return np.array([self.sexes.index(sex) for sex in self.labels["sex"]])

    @cached_property
    def first(self) -> IntArray:
        """Each sex's first group."""
        return np.unique(self.sex, return_index=True)[1]

    def members(self, table: pd.DataFrame) -> BoolArray:
        """The groups that each row of a table covers."""
        covered = np.ones((len(table), len(self)), bool)
        for column, labels in self.labels.items():
            codes, named = pd.factorize(table[column])
            words = np.array(named, object)[:, None]
            covered &= ((words == labels) | (words == BOTH))[codes]
        return covered
