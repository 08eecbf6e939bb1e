"""Fit a smooth B-spline surface to a colour photograph: python spline_surface.py [FIGURE].

With sparse design matrices U and V for the rows and the columns, the surface is U X Vᵀ in each
channel. The penalised least-squares coefficients X solve

    (UᵀU + λ DᵀD) X (VᵀV + λ DᵀD) = Uᵀ photo V,

where D takes second differences. Under the DCT, the three transformed slices are brightness and
two colour differences, and each gets its own λ: the eye forgives much more smoothing of colour.

It needs Matplotlib and scikit-image, whose photograph coffee (Rachel Michetti, CC0) it uses.
"""

import sys

import numpy as np
import scipy.sparse
from scipy.interpolate import BSpline

import mprodx as mx

DEGREE = 3
M = mx.Transform("dct", 3)


def knots(points: int, spacing: int) -> np.ndarray:
    inner = np.linspace(0, points - 1, points // spacing + 1)
    return np.pad(inner, DEGREE, "edge")


def tensor_of(*terms: tuple[scipy.sparse.sparray, np.ndarray]) -> mx.SparseTensor:
    """The tensor whose transformed slice k is the sum of weights[k] × matrix."""
    tubes = [(matrix, M.inverse([[weights]])[0, 0]) for matrix, weights in terms]
    return mx.SparseTensor(sum(tube[k] * matrix for matrix, tube in tubes) for k in range(3))


def fit(photo: np.ndarray, spacing: int, smoothing: tuple[float, float, float]) -> np.ndarray:
    """The surface's values at the pixels."""
    ones, designs, normals = np.ones(3), [], []
    for points in photo.shape[:2]:
        design = BSpline.design_matrix(np.arange(points), knots(points, spacing), DEGREE)
        size = design.shape[1]
        D = scipy.sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (size - 2, size))
        designs.append(design)
        normals.append(tensor_of((design.T @ design, ones), (D.T @ D, np.array(smoothing))))
    U, V = designs
    C = mx.mprod(tensor_of((U.T, ones)), photo, tensor_of((V, ones)), M=M)
    X = mx.solve(*normals, C, M=M)
    return mx.mprod(tensor_of((U, ones)), X, tensor_of((V.T, ones)), M=M)


def main(path: str = "spline_surface.png") -> None:
    import matplotlib.pyplot as plt
    from skimage import data

    from mprodx import plot

    photo = data.coffee() / 255
    noisy = photo + np.random.default_rng(0).normal(0, 0.1, photo.shape)
    images = {"noisy": noisy, "one λ": fit(noisy, 2, (0.03,) * 3)}
    images["a λ for each slice"] = fit(noisy, 2, (0.01, 1, 10))
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.2), layout="constrained")
    plot.compare(images, reference=photo, axes=axes)
    print(*(ax.get_title() for ax in axes), sep="; ")
    figure.savefig(path)


if __name__ == "__main__":
    main(*sys.argv[1:])
