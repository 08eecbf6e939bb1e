"""A heat model cut down to a few states: python balanced_truncation.py [FIGURE].

A square plate is heated along one edge, and its mean temperature is read near the opposite one:
x′ = A x + B u and y = C x. The two Gramians say how easily each state is reached, and how well it
is seen. Balanced truncation keeps the states that are both (Moore, "Principal component analysis
in linear systems", 1981). Its error is at most twice the sum of the Hankel singular values that
it drops. The picture needs Matplotlib.
"""

import sys

import numpy as np
import scipy.sparse as sp

import mprodx as mx

Model = tuple[sp.csr_array | np.ndarray, np.ndarray, np.ndarray]  # A, B and C


def plate(side: int = 100) -> Model:
    A = -((side + 1) ** 2) * mx.gallery.laplacian((side, side), 1).slices()[0]
    heated, read = np.zeros((2, side, side))
    heated[0], read[-side // 4 :] = (side + 1) ** 2, 4 / side**2
    return A, heated.reshape(-1, 1), read.reshape(1, -1)


def truncated(model: Model, order: int) -> tuple[Model, np.ndarray]:
    """The small model, and the Hankel singular values of the large one."""
    A, B, C = model
    reached = mx.gramian_factor(A, B, rtol=1e-13)
    seen = mx.gramian_factor(A.T, C.T, rtol=1e-13)
    u, hankel, vh = np.linalg.svd(seen.T @ reached)
    W, V = (x / np.sqrt(hankel[:order]) for x in (seen @ u[:, :order], reached @ vh[:order].T))
    return (W.T @ (A @ V), W.T @ B, C @ V), hankel


def response(model: Model, frequencies: np.ndarray) -> np.ndarray:
    """C (iωI − A)⁻¹ B for each ω. Under M = "identity" the slices are separate systems."""
    A, B, C = model
    shifted = mx.SparseTensor([sp.csr_array(1j * w * sp.identity(len(B)) - A) for w in frequencies])
    loads = np.repeat(B[..., np.newaxis], len(frequencies), axis=2)
    return (C @ mx.solve(shifted, None, loads, M="identity")[:, 0])[0]


def main(path: str = "balanced-truncation.png", order: int = 5) -> None:
    from matplotlib.figure import Figure

    large, frequencies = plate(), np.logspace(-1, 4, 40)
    small, hankel = truncated(large, order)
    exact = response(large, frequencies)
    error, bound = np.abs(exact - response(small, frequencies)), 2 * hankel[order:].sum()
    print(f"{len(large[1])} states to {order}: error {error.max():.2e}, bound {bound:.2e}")

    figure = Figure(figsize=(9, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.semilogy(np.arange(1, 13), hankel[:12], "o")
    left.set(title="Hankel singular values", xlabel="state")
    right.loglog(frequencies, np.abs(exact), label=f"response of {len(large[1])} states")
    right.loglog(frequencies, error, label=f"error with {order} states")
    right.axhline(bound, color="grey", linestyle=":", label="bound on the error")
    right.set(xlabel="frequency ω", ylim=(1e-3 * bound, None))
    right.legend()
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
