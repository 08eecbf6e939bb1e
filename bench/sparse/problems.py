"""Large sparse systems. Each is a list of frontal slices under the DFT."""

from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp


def grid(*sides: int, stencil: tuple[float, ...] = (-1, 2, -1), shift: float = 0) -> list[Any]:
    lines = [sp.diags(np.array(stencil, float), [-1, 0, 1], (side, side)) for side in sides]
    matrix = reduce(sp.kronsum, lines)
    return [sp.csr_array(matrix + shift * sp.identity(matrix.shape[0]))]


def periodic_heat(side: int, steps: int) -> list[Any]:
    """Implicit Euler steps, of which the last leads back to the first."""
    identity = sp.csr_array(sp.identity(side**3))
    return [*grid(side, side, side, shift=0.05), -0.05 * identity, *(steps - 2) * [0 * identity]]


def diffusion(sides: tuple[int, ...], conductances: Any) -> list[Any]:
    """`conductances(axis, count)` gives those of the edges along an axis."""
    total = 0
    for axis, side in enumerate(sides):
        factors = [sp.identity(each) for each in sides]
        factors[axis] = sp.diags([1.0, -1.0], [0, -1], (side + 1, side))
        edges = reduce(sp.kron, factors)
        total = total + edges.T @ sp.diags(conductances(axis, edges.shape[0])) @ edges
    matrix = sp.csr_array(total)
    matrix.eliminate_zeros()
    return [matrix]


def rough(*sides: int) -> list[Any]:
    """Each edge's conductance is random, over six decades."""
    rng = np.random.default_rng(0)
    return diffusion(sides, lambda axis, count: 10 ** rng.uniform(-3, 3, count))


def anisotropic(*sides: int) -> list[Any]:
    return diffusion(sides, lambda axis, count: np.full(count, 1e-3**axis))


def shuffled(slices: list[Any]) -> list[Any]:
    """With its unknowns in no order, as a mesh generator may leave them."""
    order = np.random.default_rng(0).permutation(slices[0].shape[0])
    return [each[order][:, order].sorted_indices() for each in slices]
