"""Filling from neighbours: along one axis, or by the least roughness along several."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..._errors import ConvergenceError, muted_warnings
from ..._solvers.axb.solve import solve
from ..._types import Array, Shape

_RIDGE = 1e-9  # settles a gap that has no seen entry along the smooth axes


def interpolated(values: Array, missing: Array, axis: int) -> Array:
    """The gaps' values, interpolated linearly along an axis, and constant beyond the ends.

    A line with no seen entry gives what it has.
    """
    size, stride = values.shape[axis], math.prod(values.shape[axis + 1 :])
    places = np.arange(size, dtype=np.int32).reshape(-1, *[1] * (values.ndim - 1 - axis))
    before = np.maximum.accumulate(np.where(missing, -1, places), axis)[missing]
    after = np.flip(
        np.minimum.accumulate(np.flip(np.where(missing, size, places), axis), axis), axis
    )[missing]
    flat = np.flatnonzero(missing)
    own = flat // stride % size
    before = np.where(before >= 0, before, np.where(after < size, after, own))
    after = np.where(after < size, after, before)
    first, last = (values.take(flat + stride * (end - own)) for end in (before, after))
    return np.asarray(first + (last - first) * ((own - before) / np.maximum(after - before, 1)))


def nearness(values: Array, missing: Array) -> Array:
    """For each axis, how alike neighbours are, next to those along the best axis. It is 0 if they
    are hardly more alike than any two entries."""
    steps = np.full(values.ndim, np.inf)
    for axis in np.flatnonzero(np.greater(values.shape, 4)):
        x, seen = np.moveaxis(values, axis, 0), ~np.moveaxis(missing, axis, 0)
        if (pairs := seen[1:] & seen[:-1]).any():
            steps[axis] = np.mean((x[1:] - x[:-1])[pairs] ** 2) + 1e-30
    return np.where(steps < values[~missing].var(), steps.min(initial=1e300) / steps, 0)


def laplacian_rows(shape: Shape, weights: Sequence[float], places: Array) -> sp.csr_array:
    """The rows at `places` of L = Σ wₐ DₐᵀDₐ, where Dₐ takes differences along axis a.

    `places` are flat indices.
    """
    sides = [(axis, step) for axis, weight in enumerate(weights) if weight for step in (-1, 1)]
    columns = np.empty((len(places), 1 + len(sides)), np.intp)
    coordinates = np.unravel_index(places, shape)
    columns[:, 0] = places
    for i, (axis, step) in enumerate(sides, 1):  # beyond an edge, an entry is its own neighbour
        is_inside = coordinates[axis] != (0 if step < 0 else shape[axis] - 1)
        columns[:, i] = places + step * math.prod(shape[axis + 1 :]) * is_inside
    entries = np.tile([2 * sum(weights), *(-weights[axis] for axis, _ in sides)], len(places))
    indptr = np.arange(0, columns.size + 1, columns.shape[1])
    return sp.csr_array((entries, columns.ravel(), indptr), (len(places), math.prod(shape)))


def laplacian(values: Array, weights: Sequence[float]) -> Array:
    """The weighted Laplacian L x of the values, flattened."""
    total = np.zeros_like(values)
    for axis in np.flatnonzero(weights).tolist():
        steps = weights[axis] * np.diff(np.moveaxis(values, axis, 0), axis=0)
        own = np.moveaxis(total, axis, 0)
        own[1:] += steps
        own[:-1] -= steps
    return total.ravel()


def smoothest(values: Array, missing: Array, weights: Sequence[float], tension: float) -> Array:
    """The gaps' values that minimise ‖L x‖² + tension · xᵀL x: a thin plate, as in Smith and
    Wessel, "Gridding with continuous curvature splines in tension" (1990)."""
    places = np.flatnonzero(missing)
    rows = laplacian_rows(values.shape, weights, places)
    bending = laplacian(values, weights)
    plate = rows @ rows.T + tension * rows[:, places] + _RIDGE * sp.identity(len(places))
    pull = -(rows @ bending + tension * bending[places])
    try:
        with muted_warnings():  # the hidden entries judge the result
            change = solve(sp.csr_array(plate), None, pull, rtol=1e-5)
    except ConvergenceError as error:
        change = np.ravel(error.result.x) if error.result else 0 * pull
    return np.asarray(values.take(places) + change)
