"""A penalised smooth as a mixed model: free columns, and columns with a diagonal penalty."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from a4a_py.arrays import Array
from a4a_py.formula.blocks import row_products
from a4a_py.formula.eigen import eigh, signs, untied_eigh
from a4a_py.formula.margins import Margin
from a4a_py.formula.source import TermError


def mixed_form(
    margins: Sequence[Margin], kind: str, *, centred: bool
) -> tuple[Array, Array, Array]:
    """The free columns, the penalised columns, and each margin's diagonal penalty on those.

    mgcv's penalty for a tensor product is λ₁S₁⊗I + λ₂I⊗S₂. Turning each margin to the
    eigenvectors of its S leaves I alone, so it makes every penalty diagonal at once.
    Each is scaled so that, alone, it gives the part it penalises a prior mean square of 1.
    """
    parts, spectra = zip(*[_diagonalised(margin, kind) for margin in margins], strict=True)
    matrix = reduce(row_products, parts)
    weights = np.array([grid.ravel() for grid in np.meshgrid(*spectra, indexing="ij")])
    penalised = weights.any(axis=0)
    free, wiggly, weights = matrix[:, ~penalised], matrix[:, penalised], weights[:, penalised]
    # Under a flat prior on the free columns, taking them out of the others changes no fit.
    if free.shape[1]:
        wiggly = wiggly - free @ np.linalg.lstsq(free, wiggly, rcond=1e-9)[0]
    if centred:
        free = free[:, 1:] - free[:, 1:].mean(axis=0)
    size = _root_mean_square(wiggly)
    wiggly, weights = wiggly / size, weights / size**2
    squares = (wiggly**2).mean(axis=0)
    for row in weights:
        row *= (squares[row > 0] / row[row > 0]).sum()
    return free / _root_mean_square(free), wiggly, weights


def _root_mean_square(matrix: Array) -> Array:
    """The size of each column; one that is zero but for rounding keeps its scale."""
    size = np.sqrt((matrix**2).mean(axis=0))
    return np.where(size > 1e-9 * size.max(initial=0.0), size, 1.0)


def _diagonalised(margin: Margin, kind: str) -> tuple[Array, Array]:
    """A margin on the data's rows, turned so that its penalty is diagonal, and that diagonal."""
    matrix, penalty, nullity = margin.table[margin.place], margin.penalty(), margin.nullity
    change = np.eye(len(penalty))
    if kind == "ti":
        change = np.linalg.qr(matrix.mean(axis=0)[:, None], "complete")[0][:, 1:]
        nullity -= 1
    if kind != "s" and margin.on_grid is not None:
        # As in mgcv, the coefficients become the function's values at evenly spaced points.
        values = margin.on_grid(change.shape[1]) @ change
        if np.linalg.cond(values) < 1e10:
            change = change @ np.linalg.inv(values)
    matrix, penalty = matrix @ change, change.T @ penalty @ change
    spectrum, vectors = untied_eigh(penalty, change)
    if nullity < len(spectrum) and spectrum[nullity] <= 1e-14 * spectrum[-1]:
        raise TermError("has a penalty too steep to compute with.", "Use a smaller k or m.")
    spectrum[:nullity] = 0
    matrix = matrix @ vectors
    if nullity > 1:  # put the constant first
        flat = matrix[:, :nullity]
        spread = flat - flat.mean(axis=0)
        matrix[:, :nullity] = flat @ eigh(spread.T @ spread)[1]
    return matrix * signs(matrix), spectrum
