"""Which refits count, when the fit itself was accepted in spite of a finding."""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np

from a4a_py.errors import OptionError
from a4a_py.fitting.result import Fit
from a4a_py.fitting.verdict import identification, judge
from a4a_py.solver.linalg import one_thread

_OPENING = 3  # A finding's first words say what kind it is; names and figures come after them.


def judged_like(fit: Fit, refit: Fit) -> Fit:
    """The refit, accepted if the fit was, it is stationary, and it has no fault of a new kind."""
    if fit.accepted and not refit.usable:
        with suppress(OptionError):
            accepted = refit.accept()
            if _kinds_of_fault(refit) <= _kinds_of_fault(fit):
                return accepted
    return refit


def _kinds_of_fault(fit: Fit) -> set[tuple[str, ...]]:
    with one_thread(), np.errstate(all="ignore"):
        findings = [
            *judge(fit.optimum.model, fit.optimum.solution),
            *identification(fit.optimum.model, fit.optimum.solution),
        ]
    return {tuple(re.findall("[A-Za-z]+", f.text)[:_OPENING]) for f in findings if f.fault}
