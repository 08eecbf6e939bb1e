"""A plate under a circling heat source, in its periodic state: python periodic_heat.py [FIGURE].

Implicit Euler steps for u′ = κ∇²u + f are (uₖ − uₖ₋₁)/τ + κLuₖ = fₖ, with L for −∇².
In the periodic state the last step leads back to the first, so all of them together are one
t-product equation A∗U = F, with frontal slices A₀ = I/τ + κL and A₁ = −I/τ. Nothing has to be
stepped until a transient dies away. The picture needs Matplotlib.
"""

import sys

import numpy as np
import scipy.sparse as sp

import mprodx as mx

DIFFUSIVITY = 0.02  # on a unit square whose edges are held at 0, with a period of 1


def temperatures(side: int = 200, steps: int = 32) -> tuple[np.ndarray, np.ndarray]:
    """U and F, each of shape (side, side, steps)."""
    x, y = np.meshgrid(*2 * [np.arange(1, side + 1) / (side + 1) - 0.5])
    path = 0.28 * np.exp(2j * np.pi * np.arange(steps) / steps)
    F = np.exp(-((np.abs((x + 1j * y)[..., np.newaxis] - path) / 0.06) ** 2))

    L = (side + 1) ** 2 * mx.gallery.laplacian((side, side), 1).slices()[0]
    rate = steps * sp.identity(side**2, format="csr")
    A = mx.SparseTensor([rate + DIFFUSIVITY * L, -rate, *(steps - 2) * [None]])
    solver = mx.AutoSolver(A, None)
    U = solver.solve(F.reshape(side**2, 1, steps))
    print(solver.explain())
    return U.reshape(F.shape), F


def main(path: str = "periodic-heat.png") -> None:
    from matplotlib.figure import Figure

    U, _ = temperatures()
    figure = Figure(figsize=(9, 2.3), layout="constrained")
    for quarter, ax in enumerate(axes := figure.subplots(1, 4)):
        plate = U[..., quarter * U.shape[2] // 4]
        image = ax.imshow(plate, "inferno", vmin=0, vmax=U.max(), origin="lower")
        ax.set(title=f"t = {quarter / 4}", xticks=[], yticks=[])
    figure.colorbar(image, ax=axes, label="temperature")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
