"""Random problems with sparse sides."""

import functools

import numpy as np
import scipy.sparse as sp

import mprodx as mx
from tests import reference as ref

SIDES = ["A", "B", "AB"]


SPLITTINGS = [(1.0, 0.0), (1.0, 1.0), (1.2, 1.2), (0.9, 0.4)]


def thinned(rng, tensor, density=0.2):
    keep = rng.random(tensor.shape) < density
    return tensor * (keep | np.eye(*tensor.shape[:2], dtype=bool)[..., np.newaxis])


def sparse(tensor):
    return mx.SparseTensor([sp.coo_matrix(face) for face in np.moveaxis(tensor, 2, 0)])


def problem(rng, m, n, p, sides, M="dft", dtype=float):
    """Dense A, B and C, and then A and B as the solver gets them."""
    A, B = (thinned(rng, ref.dominant(rng, order, p, M, dtype)) for order in (m, n))
    given = (
        sparse(side) if name in sides else side for name, side in zip("AB", (A, B), strict=True)
    )
    return A, B, ref.random(rng, m, n, p, dtype=dtype), *given


def sylvester_residual(A, B, C, X, M="dft"):
    return np.linalg.norm(ref.product(A, X, M=M) + ref.product(X, B, M=M) - C) / np.linalg.norm(C)


def grid_matrix(shift, grid=(16, 16, 16)):
    return mx.gallery.laplacian(grid, 1, shift=shift).slices()[0]


def tri(order, below, on, above):
    return below * np.eye(order, k=-1) + on * np.eye(order) + above * np.eye(order, k=1)


def stencil_matrix(sides, stencil=(-1, 2, -1), shift=0):
    lines = [sp.diags(np.array(stencil, float), [-1, 0, 1], (side, side)) for side in sides]
    matrix = functools.reduce(sp.kronsum, lines)
    return sp.csr_array(matrix + shift * sp.identity(matrix.shape[0]))


def rough_matrix(rng, side, decades=4):
    """Diffusion on a square, with a random conductance on each edge."""
    step, same = sp.diags([1.0, -1.0], [0, -1], (side + 1, side)), sp.identity(side)
    edges = sp.vstack([sp.kron(step, same), sp.kron(same, step)])
    return sp.csr_array(edges.T @ sp.diags(10 ** rng.uniform(0, decades, edges.shape[0])) @ edges)


def relative_residual(A, X, C):
    return np.linalg.norm(C - A @ X.astype(complex)) / np.linalg.norm(C)


def saddle_point(side):
    """Two velocities and a pressure on a grid."""
    step, same = sp.diags([1.0, -1.0], [0, 1], (side, side)), sp.identity(side)
    divergence = sp.hstack([sp.kron(step, same), sp.kron(same, step)])
    viscosity = sp.block_diag([stencil_matrix((side, side))] * 2)
    return sp.csr_array(sp.bmat([[viscosity, divergence.T], [divergence, None]]))


def truss(side):
    """A square lattice of braced bars that is held at one edge, and its rigid-body motions."""
    points = np.indices((side, side)).reshape(2, -1).T
    elongations = []
    for way in np.array([(0, 1), (1, 0), (1, 1), (1, -1)]):
        starts = np.flatnonzero(((points + way >= 0) & (points + way < side)).all(axis=1))
        nodes = sp.identity(side**2, format="csr")
        elongations.append(
            sp.kron(nodes[starts + way @ (side, 1)] - nodes[starts], [way / np.hypot(*way)])
        )
    bars, blocks = sp.vstack(elongations), sp.kron(sp.identity(side**2), np.ones((2, 2)))
    stiffness = sp.csr_array(bars.T @ bars)
    stiffness = stiffness + 1e-30 * (blocks @ abs(stiffness) @ blocks)  # whole blocks are stored
    motions = np.column_stack(
        [np.tile(np.eye(2), (side**2, 1)), (points[:, ::-1] * (1, -1)).ravel()]
    )
    return sp.csr_array(stiffness)[2 * side :, 2 * side :], motions[2 * side :]
