"""Thin-plate regression splines (Wood 2003, J. R. Statist. Soc. B 65, 95-114)."""

from __future__ import annotations

from functools import lru_cache
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, null_space

from a4a_py.arrays import Array, IntArray, greatest
from a4a_py.formula.eigen import eigh, signs, untied_eigh
from a4a_py.formula.source import TermError
from a4a_py.formula.values import check_size

_ROOT_HALF = 0.5**0.5
MAX_POINTS = 2_000  # beyond this a subset carries the basis, as in mgcv
_DEPENDENT = 1e-8
_SHARED_RANK = 12  # bases up to this k share their eigenvectors, as most by age do
_FOLD_FROM = 40  # points from which using their symmetry saves time


class ThinPlate(NamedTuple):
    """A basis: the polynomials first, then ever more wiggly functions, each of mean square 1.

    The wiggly part at x is (kernel(x, knots) @ weights - polynomials(x) @ trend) * scale.
    """

    values: Array  # at the points that it was made from
    wiggliness: Array  # of each function before it is scaled
    order: int
    centre: Array
    unit: float
    knots: Array
    weights: Array
    trend: Array
    scale: Array
    whitening: Array  # takes monomials to orthogonal polynomials

    def penalty(self) -> Array:
        """The wiggliness penalty, which is diagonal."""
        return np.diag(np.append(np.zeros(len(self.trend)), abs(self.wiggliness) * self.scale**2))

    def at(self, points: Array) -> Array:
        """The basis at other points."""
        points = (points - self.centre) / self.unit
        flat = _monomials(points, self.order) @ self.whitening
        wiggly = _kernel(points, self.knots, self.order) @ self.weights - flat @ self.trend
        return np.hstack([flat, wiggly * self.scale])


class _Frame(NamedTuple):
    """What the bases of every rank share, on centred points of unit extent."""

    knots: Array
    values: Array  # the kernel matrix's eigenvalues, the largest in size first
    vectors: Array  # a row each
    flat: Array  # orthogonal polynomials at the points
    flat_knots: Array
    whitening: Array


def thin_plate(points: Array, k: int, order: int) -> ThinPlate:
    """The rank-k basis on distinct points (a row each), penalising derivatives of `order`."""
    return _cached_basis(points.tobytes(), points.shape[1], k, order)


def clear_bases() -> None:
    _cached_basis.cache_clear()
    _cached_frame.cache_clear()


@lru_cache(maxsize=16)
def _cached_frame(raw: bytes, dimension: int, most: int, order: int) -> _Frame:
    points = np.frombuffer(raw).reshape(-1, dimension)
    n = len(points)
    check_size(n, min(n, MAX_POINTS))
    knots = points if n <= MAX_POINTS else points[_subset(n)]
    values, vectors = _leading(knots, most, order)
    monomials = _monomials(points, order)
    gram = monomials.T.dot(monomials) / n
    factor, info = lapack.dpotrf(gram)
    pairs = zip(factor.diagonal().tolist(), gram.diagonal().tolist(), strict=True)
    if info or any(pivot**2 < 1e-12 * square for pivot, square in pairs):
        raise TermError("has variables that do not vary independently.", "Smooth only one of them.")
    whitening = lapack.dtrtri(factor)[0]
    flat = monomials.dot(whitening)
    flat_knots = flat if knots is points else _monomials(knots, order) @ whitening
    return _Frame(knots, values, vectors, flat, flat_knots, whitening)


@lru_cache(maxsize=16)
def _cached_basis(raw: bytes, dimension: int, k: int, order: int) -> ThinPlate:
    """Keep the k eigenvectors of the kernel matrix with the largest eigenvalues in size.

    With E = UDU' so truncated and T the polynomials, the functions are UDz with T'Uz = 0, and
    their wiggliness is z'Dz. On a narrow grid U may be orthogonal to a polynomial, which leaves
    too many such functions. The smoothest are kept, so that rounding does not choose.
    """
    points = np.frombuffer(raw).reshape(-1, dimension)
    n = len(points)
    centre = points.sum(axis=0) / n
    points = points - centre
    # With an even dimension the kernel has a logarithm, so the truncation depends on the units.
    unit = greatest(abs(points)) if dimension % 2 else 1.0
    points /= unit
    knots, values, vectors, flat, flat_knots, whitening = _cached_frame(
        points.tobytes(), dimension, max(k, _SHARED_RANK), order
    )
    d, u = values[:k], vectors[:k].T
    z = _complement(u.T.dot(flat_knots))
    weights, dz = u.dot(z), d[:, None] * z
    energy = z.T.dot(dz)  # definite, with the sign that the kernel happens to have
    wiggliness = energy[0]
    if len(energy) > 1:
        wiggliness, turn = untied_eigh(energy if energy[0, 0] > 0 else -energy, weights)
        count = k - len(whitening)
        wiggliness, turn = wiggliness[: -count - 1 : -1], turn[:, : -count - 1 : -1].copy()
        weights, dz = weights.dot(turn), dz.dot(turn)

    wiggly = u.dot(dz) if len(knots) == n else _kernel(points, knots, order) @ weights
    trend = flat.T.dot(wiggly) / n
    wiggly -= flat.dot(trend)
    scale = signs(wiggly) / np.sqrt(np.vecdot(wiggly.T, wiggly.T) / n)
    values = np.concatenate([flat, wiggly * scale], 1)
    values.setflags(write=False)
    return ThinPlate(
        values, wiggliness, order, centre, unit, knots, weights, trend, scale, whitening
    )


def _complement(columns: Array) -> Array:
    """An orthonormal basis of what is orthogonal to the columns."""
    size, count = columns.shape
    square = np.zeros((size, size), order="F")
    square[:, :count], reflectors = lapack.dgeqrf(columns)[:2]
    pivots = [abs(pivot) for pivot in square.diagonal()[:count].tolist()]
    if min(pivots) < _DEPENDENT * max(pivots):
        return null_space(columns.T, _DEPENDENT)
    return lapack.dorgqr(square, reflectors)[0][:, count:]


def _subset(n: int) -> IntArray:
    """MAX_POINTS of n places, scattered by the golden ratio so as not to follow a grid's rows."""
    return np.sort((np.arange(n) * 0.6180339887498949 % 1).argsort()[:MAX_POINTS])


def _monomials(points: Array, order: int) -> Array:
    """Every product of the variables with a degree under `order`."""
    if points.shape[1] == 1:
        return points ** np.arange(order)
    axes = range(points.shape[1])
    powers = [c for degree in range(order) for c in combinations_with_replacement(axes, degree)]
    return np.stack([points[:, list(c)].prod(axis=1) for c in powers], axis=1)


def _kernel(a: Array, b: Array, order: int) -> Array:
    """The radial function between two sets of points, up to a constant factor."""
    dimension = a.shape[1]
    if dimension == 1:
        distance = abs(a - b.T)
        return (distance * distance) ** (order - 1) * distance
    squared = (a[:, :1] - b[:, 0]) ** 2
    for axis in range(1, dimension):
        squared += (a[:, axis, None] - b[:, axis]) ** 2
    power = squared ** (order - (dimension + 1) // 2)
    if dimension % 2:
        return power * np.sqrt(squared)
    return power * np.log(np.where(squared > 0, squared, 1.0))


def _leading(points: Array, k: int, order: int) -> tuple[Array, Array]:
    """The kernel matrix's k eigenvalues that are largest in size, and their vectors as rows."""
    line = points.shape[1] == 1
    if not (mirrors := [] if line else _mirrors(points)):
        if line and len(points) >= _FOLD_FROM and greatest(abs(points + points[::-1])) <= 1e-13:
            values, vectors = _mirrored_eigh(points, order)
        else:
            values, vectors = eigh(_kernel(points, points, order))
        chosen = abs(values).argsort()[: -k - 1 : -1]
        return values[chosen], vectors.T[chosen]
    values, vectors = _folded_eigh(points, mirrors, k, order)
    # Rounding makes a tie exact, so that it is settled by the order of the blocks.
    chosen = (-np.log(abs(values) + 1e-300).round(7)).argsort(kind="stable")[:k]
    return values[chosen], vectors.T[chosen]


def _mirrored_eigh(points: Array, order: int) -> tuple[Array, Array]:
    """All eigenpairs for points on a line that mirror about zero: the even, and then the odd."""
    n, pairs = len(points), len(points) // 2
    kernel = _kernel(points[: n - pairs], points, order)
    near, far = kernel[:, : n - pairs], kernel[:, : pairs - 1 : -1]
    even = near + far
    even[pairs:] *= _ROOT_HALF  # A middle point is its own mirror.
    even[:, pairs:] *= _ROOT_HALF
    vectors = np.zeros((n, n))
    values, vectors[: n - pairs, : n - pairs] = eigh(even)
    others, vectors[:pairs, n - pairs :] = eigh((near - far)[:pairs, :pairs])
    vectors[:pairs] *= _ROOT_HALF
    vectors[n - pairs :] = vectors[pairs - 1 :: -1]
    vectors[n - pairs :, n - pairs :] *= -1
    return np.concatenate([values, others]), vectors


def _mirrors(points: Array) -> list[IntArray]:
    """For each axis whose reflection maps the centred points onto themselves, that mapping."""
    found = []
    ranked = np.lexsort(points.T)
    for axis in range(points.shape[1]):
        image = points.copy()
        image[:, axis] *= -1
        mapping = np.empty(len(points), dtype=np.int64)
        mapping[np.lexsort(image.T)] = ranked
        if abs(points[mapping] - image).max() <= 1e-13 * abs(points).max():
            found.append(mapping)
    return found


def _folded_eigh(points: Array, mirrors: list[IntArray], k: int, order: int) -> tuple[Array, Array]:
    """Leading eigenpairs, found separately for each way of being odd or even in the mirrors.

    A grid in two variables splits into four problems of a quarter of the size.
    """
    everywhere = np.arange(len(points))
    images = [everywhere]
    for mirror in mirrors:
        images += [mirror[image] for image in images]
    own = np.flatnonzero(np.min(images, axis=0) == everywhere)  # one point of each orbit
    orbits = np.array(images)[:, own]
    kernels = np.array([_kernel(points[own], points[orbit], order) for orbit in orbits])
    all_values, all_vectors = [], []
    for parities in product((1.0, -1.0), repeat=len(mirrors)):
        character = np.ones(1)
        for parity in parities:
            character = np.concatenate([character, parity * character])
        fixed = character @ (orbits == own)  # zero where an odd function must vanish
        kept = np.flatnonzero(fixed)
        if not len(kept):
            continue
        weight = fixed[kept] ** -0.5
        block = np.tensordot(character, kernels, 1)[np.ix_(kept, kept)]
        values, small = eigh(block * weight * weight[:, None])
        chosen = abs(values).argsort()[: -k - 1 : -1]
        small = small[:, chosen] / (weight[:, None] * len(images) ** 0.5)
        vectors = np.zeros((len(points), len(chosen)))
        for sign, orbit in zip(character, orbits, strict=True):
            vectors[orbit[kept]] = sign * small
        all_values.append(values[chosen])
        all_vectors.append(vectors)
    return np.concatenate(all_values), np.hstack(all_vectors)
