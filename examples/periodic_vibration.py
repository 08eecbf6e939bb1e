"""A cantilever under a periodic load, in its periodic state: python periodic_vibration.py [FIGURE].

Central differences for M ü + D u̇ + K u = f tie each time step to the one before and the one after.
In the periodic state the last step leads back to the first, so all of them together are one
t-product equation A∗U = F, in which only three frontal slices are not zero. The matrices come from
scikit-fem, and the picture needs Matplotlib.
"""

import sys
from typing import Any

import numpy as np
import skfem as fem
from skfem.models.elasticity import lame_parameters, linear_elasticity

import mprodx as mx

PERIOD = 60.0  # near that of the second bending mode


def assemble(across: int) -> tuple[Any, Any, Any, np.ndarray]:
    """The basis; the stiffness and the mass; and the unknowns that are not clamped."""
    mesh = fem.MeshTri.init_tensor(np.linspace(0, 8, 8 * across + 1), np.linspace(0, 1, across + 1))
    basis = fem.Basis(mesh, fem.ElementVector(fem.ElementTriP1()))
    free = np.flatnonzero(basis.doflocs[0] > 0)
    stiffness = linear_elasticity(*lame_parameters(1.0, 0.3)).assemble(basis)
    mass = fem.BilinearForm(lambda u, v, _: (u * v).sum(axis=0)).assemble(basis)
    return basis, stiffness[free][:, free], mass[free][:, free], free


def displacements(across: int = 30, steps: int = 64) -> tuple[Any, np.ndarray, np.ndarray]:
    """The basis; and U and F, with a row for each unknown and a column for each time step."""
    basis, K, M, free = assemble(across)
    rate, D = steps / PERIOD, 0.02 * M + 0.1 * K
    earlier, later = rate**2 * M - rate / 2 * D, rate**2 * M + rate / 2 * D
    A = mx.SparseTensor([K - 2 * rate**2 * M, earlier, *(steps - 3) * [None], later])

    F, U = np.zeros((2, basis.N, steps))
    tip = basis.nodal_dofs[1][basis.mesh.p[0] == 8]
    F[tip] = np.where(np.arange(steps) < steps // 2, 1.0, -1.0) / len(tip)  # up, and then down
    U[free] = mx.solve(A, None, F[free, np.newaxis])[:, 0]
    return basis, U, F


def main(path: str = "periodic-vibration.png") -> None:
    from matplotlib.figure import Figure

    basis, U, _ = displacements()
    moves = U[basis.nodal_dofs] / np.abs(U).max()
    figure = Figure(figsize=(9, 1.4), layout="constrained")
    for quarter, ax in enumerate(figure.subplots(1, 4, sharex=True, sharey=True)):
        move = moves[..., quarter * U.shape[1] // 4]
        points = basis.mesh.p + 0.8 * move
        ax.tripcolor(
            *points, basis.mesh.t.T, move[1], cmap="coolwarm", vmin=-1, vmax=1, shading="gouraud"
        )
        ax.set(title=f"{quarter}/4 of the period", aspect="equal", xticks=[], yticks=[])
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
