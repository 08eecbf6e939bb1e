"""Sparse systems of the kinds that users bring, assembled by scikit-fem. All are seeded.

Each function returns a list of slices. One slice is a matrix; several are a tensor under the DFT.
`size` scales the number of unknowns.
"""

import numpy as np
import scipy.sparse as sp
import skfem as fem
from scipy.spatial import Delaunay
from skfem.helpers import ddot, div, grad
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.poisson import laplace, mass


def unstructured(points_across, dimensions, seed=0):
    """A Delaunay mesh of the unit square or cube, numbered as the mesher leaves it."""
    axes = np.meshgrid(*[np.linspace(0, 1, points_across)] * dimensions)
    points = np.stack([axis.ravel() for axis in axes], axis=1)
    rng = np.random.default_rng(seed)
    is_free = (points > 0) & (points < 1)
    points += is_free * rng.uniform(-0.35, 0.35, points.shape) / points_across
    cells = Delaunay(points).simplices
    volumes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    cells = cells[volumes > 1e-9 * volumes.mean()]
    numbers = np.argsort(np.argsort(np.unique(cells.ravel(), return_index=True)[1]))
    kind = fem.MeshTri if dimensions == 2 else fem.MeshTet
    return kind(points[np.argsort(numbers)].T.copy(), numbers[cells].T.copy())


def without(fixed, *matrices):
    free = np.setdiff1d(np.arange(matrices[0].shape[0]), fixed)
    return [sp.csr_array(A)[free][:, free] for A in matrices]


def across(count, size, dimensions):
    return max(round(count * size ** (1 / dimensions)), 2)


def walls(basis):
    return np.flatnonzero(((basis.doflocs < 1e-12) | (basis.doflocs > 1 - 1e-12)).any(axis=0))


def poisson(basis):
    return without(walls(basis), laplace.assemble(basis))


def poisson_triangles(size=1):
    return poisson(fem.Basis(unstructured(across(505, size, 2), 2), fem.ElementTriP1()))


def poisson_quadratic(size=1):
    return poisson(fem.Basis(unstructured(across(230, size, 2), 2), fem.ElementTriP2()))


def poisson_tetrahedra(size=1):
    return poisson(fem.Basis(unstructured(across(56, size, 3), 3), fem.ElementTetP1()))


def poisson_hexahedra(size=1):
    """Trilinear elements: a 27-point stencil."""
    n = across(58, size, 3)
    K, M = (sp.diags(row, [-1, 0, 1], (n, n)) for row in ([-1.0, 2, -1], [1 / 6, 2 / 3, 1 / 6]))
    terms = [sp.kron(sp.kron(a, b), c) for a, b, c in ((K, M, M), (M, K, M), (M, M, K))]
    return [sp.csr_array(sum(terms))]


def cantilever(mesh, element, poisson_ratio=0.3):
    """Stiffness, mass and each unknown's position. The end at x = 0 is clamped."""
    basis = fem.Basis(
        mesh, fem.ElementVector(element), intorder=2 * element.maxdeg // mesh.dim() + 1
    )
    stiffness = linear_elasticity(*lame_parameters(1.0, poisson_ratio)).assemble(basis)
    inertia = fem.BilinearForm(lambda u, v, _: (u * v).sum(axis=0)).assemble(basis)
    is_fixed = basis.doflocs[0] < 1e-12
    return *without(np.flatnonzero(is_fixed), stiffness, inertia), basis.doflocs[:, ~is_fixed]


def plate(points_across):
    return cantilever(unstructured(points_across, 2).scaled([2, 1]), fem.ElementTriP1())


def beam(cells_across):
    lines = [np.linspace(0, length, length * cells_across + 1) for length in (4, 1, 1)]
    return cantilever(fem.MeshHex.init_tensor(*lines), fem.ElementHex1())


def elasticity_2d(size=1):
    return [plate(across(320, size, 2))[0]]


def elasticity_3d(size=1):
    return [beam(across(17, size, 3))[0]]


def helmholtz(size=1):
    """Twenty points to a wavelength, with absorbing walls: complex symmetric and indefinite."""
    n = across(405, size, 2)
    mesh, element, k = unstructured(n, 2), fem.ElementTriP1(), 2 * np.pi * n / 20
    inside, boundary = fem.Basis(mesh, element), fem.FacetBasis(mesh, element)
    A = laplace.assemble(inside) - k**2 * mass.assemble(inside) - 1j * k * mass.assemble(boundary)
    return [sp.csr_array(A)]


def stokes(size=1):
    """Taylor-Hood elements in a channel with an open end: a saddle point, with a zero block."""
    mesh = unstructured(across(119, size, 2), 2)
    velocity = fem.Basis(mesh, fem.ElementVector(fem.ElementTriP2()))
    pressure = velocity.with_element(fem.ElementTriP1())
    A = fem.BilinearForm(lambda u, v, _: ddot(grad(u), grad(v))).assemble(velocity)
    B = fem.BilinearForm(lambda u, q, _: div(u) * q).assemble(velocity, pressure)
    x, y = velocity.doflocs
    fixed = np.flatnonzero((x < 1e-12) | (y < 1e-12) | (y > 1 - 1e-12))
    return without(fixed, sp.bmat([[A, -B.T], [-B, None]]))


def network(size=1):
    """I plus the Laplacian of a graph whose degrees follow a power law."""
    n, rng = round(250_000 * size), np.random.default_rng(0)
    weights = np.arange(1, n + 1) ** -0.6
    ends = rng.permutation(n)[rng.choice(n, (2, 4 * n), p=weights / weights.sum())]
    W = sp.coo_array((np.ones(4 * n), tuple(ends)), (n, n))
    return [sp.csr_array(sp.diags((W + W.T).sum(axis=1) + 1) - W - W.T)]


def bordered(size=1):
    """A Neumann problem whose mean is fixed by a Lagrange multiplier: one dense row and column."""
    basis = fem.Basis(unstructured(across(300, size, 2), 2), fem.ElementTriP1())
    areas = sp.csr_array(mass.assemble(basis).sum(axis=0))
    return [sp.csr_array(sp.bmat([[laplace.assemble(basis), areas.T], [areas, None]]))]


def transport(points_across, speed=0):
    """Stiffness and mass of heat in a square. It circles the centre at about this speed."""
    basis = fem.Basis(unstructured(points_across, 2), fem.ElementTriP1())
    K = laplace.assemble(basis)
    if speed:
        turning = fem.BilinearForm(
            lambda u, v, w: ((w.x[0] - 0.5) * grad(u)[1] - (w.x[1] - 0.5) * grad(u)[0]) * v
        )
        K += 2 * speed * turning.assemble(basis)
    return without(walls(basis), K, mass.assemble(basis))


def periodic_heat(size=1, steps=32):
    """Backward Euler over one period, with a consistent mass matrix."""
    K, M = transport(across(285, size, 2))
    rate = 50.0 * steps
    return [K + rate * M, -rate * M] + [0 * M] * (steps - 2)


def periodic_vibration(size=1, steps=16):
    """A damped plate under a periodic load, by central differences: most slices are indefinite."""
    K, M, _ = plate(across(202, size, 2))
    rate, damping = 0.3 * steps, 0.05 * M + 0.002 * K
    later, earlier = rate**2 * M + rate / 2 * damping, rate**2 * M - rate / 2 * damping
    return [K - 2 * rate**2 * M, earlier] + [0 * M] * (steps - 3) + [later]


PROBLEMS = {
    make.__name__: make
    for make in (
        poisson_triangles,
        poisson_quadratic,
        poisson_tetrahedra,
        poisson_hexahedra,
        network,
        elasticity_2d,
        elasticity_3d,
        helmholtz,
        stokes,
        bordered,
        periodic_heat,
        periodic_vibration,
    )
}
