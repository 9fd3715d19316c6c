"""The inner loops of the latent solver, in NumPy. The C module has the same functions.

Each x, and what is made of it, is a matrix whose columns are handled apart.
`quads` has four rows of indices, (out, w, i, j), for the products weights[w] · g[i] · g[j].
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_array

from a4a_py.arrays import Array, IntArray


def _rows(pointers: IntArray, columns: IntArray, values: Array, size: int) -> csr_array:
    own = slice(pointers[0], pointers[-1])
    return csr_array((values[own], columns[own], pointers - pointers[0]), (len(pointers) - 1, size))


def multiply(pointers: IntArray, columns: IntArray, values: Array, x: Array, out: Array) -> None:
    """Add to `out` a sparse matrix times x. Row k has the entries from pointers[k] on."""
    out += _rows(pointers, columns, values, len(x)) @ x


def forward(
    pointers: IntArray,
    columns: IntArray,
    values: Array,
    owners: IntArray,
    layers: IntArray,
    slopes: Array,
    x: Array,
    out: Array,
) -> None:
    """For each row k in turn, set out[k] to that row times x, and add slopes[k] · out[k] to
    x[owners[k]]. No row uses what a row of its own layer adds to; `layers` has their edges.
    """
    for start, stop in pairwise(layers):
        own = slice(start, stop)
        out[own] = _rows(pointers[start : stop + 1], columns, values, len(x)) @ x
        x += _rows(np.arange(stop - start + 1), owners[own], slopes[own], len(x)).T @ out[own]


def backward(
    pointers: IntArray,
    columns: IntArray,
    values: Array,
    owners: IntArray,
    layers: IntArray,
    slopes: Array,
    x: Array,
    seeds: Array,
) -> None:
    """The transpose: from the last row k on, add that row times slopes[k] · x[owners[k]] +
    seeds[k] to x.
    """
    for stop, start in pairwise(layers[::-1]):
        own = slice(start, stop)
        totals = slopes[own, None] * x[owners[own]] + seeds[own]
        x += _rows(pointers[start : stop + 1], columns, values, len(x)).T @ totals


def add_products(quads: IntArray, weights: Array, g: Array, out: Array) -> None:
    """Add each product to its place in `out`."""
    place, w, i, j = quads
    out += np.bincount(place, weights.take(w) * g.take(i) * g.take(j), len(out))


def add_adjoints(
    quads: IntArray, weights: Array, g: Array, seed: Array, by_weights: Array, by_g: Array
) -> None:
    """Add the derivatives of seed · (the sums of products), in `weights` and in `g`."""
    place, w, i, j = quads
    scale, left, right = seed.take(place), g.take(i), g.take(j)
    by_weights += np.bincount(w, scale * left * right, len(weights))
    scale *= weights.take(w)
    by_g += np.bincount(i, scale * right, len(g))
    by_g += np.bincount(j, scale * left, len(g))


def band_inverse(lower: Array, out: Array) -> None:
    """Takahashi's recursion: the inverse within the band, from the Cholesky factor.

    Row j of each holds the entries (j, j), (j + 1, j), ... of its matrix. Here the recursion is
    by square blocks as wide as the band, which makes the factor block bidiagonal.
    """
    size, width = lower.shape
    count = -(-size // width)
    padded = np.zeros((count * width, 2 * width + 1))
    padded[:size, :width], padded[size:, 0] = lower, 1.0
    # Read with rows one shorter, each row moves right by its number: [D; E]ᵀ for each block.
    blocks = padded.reshape(count, -1)[:, : 2 * width * width].reshape(count, width, 2 * width)
    root = np.linalg.inv(blocks[..., :width])
    own, link = root @ root.transpose(0, 2, 1), root @ blocks[..., width:]
    inverse, following = np.empty(blocks.shape), np.zeros((width, width))
    for k in range(count - 1, -1, -1):
        inverse[k, :, width:] = across = -link[k] @ following
        inverse[k, :, :width] = following = own[k] - across @ link[k].T
    diagonals = sliding_window_view(inverse.reshape(count, -1), width, axis=1)[:, :: 2 * width + 1]
    out[:] = diagonals.reshape(-1, width)[:size]
