"""The deblurring experiment of Behera, Panda and Sahoo: python paper_deblurring.py [FIGURE].

It needs Matplotlib and scikit-image, whose bundled photographs it uses: astronaut (NASA, public
domain), coffee (Rachel Michetti, CC0) and chelsea (Stefan van der Walt, CC0).
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, transform

import mprodx as mx
from mprodx import plot

PHOTOS = ("astronaut", "coffee", "chelsea")
NOISE_VARIANCE = 1e-3


def experiment(photo: str, size: int) -> dict[str, np.ndarray]:
    """The true, blurred and restored images, the last with the best λ = μ on a grid."""
    X = transform.resize(getattr(data, photo)(), (size, size))
    A, B = mx.gallery.blur_tensors(size)
    noise = np.random.default_rng(0).normal(0, NOISE_VARIANCE**0.5, X.shape)
    C = mx.mprod(A, X, B) + noise
    solver = mx.TikhonovSolver(A, B)
    lam = min(np.geomspace(1e-3, 0.3, 16), key=lambda lam: mx.norm(solver.solve(C, lam) - X))
    return {"true": X, "blurred": C, "restored": mx.tikhonov(A, B, C, lam)}


def main(path: str = "deblurring.png", sizes: tuple[int, int] = (128, 256)) -> None:
    figure, axes = plt.subplots(len(PHOTOS), 6, figsize=(12, 6.6), layout="constrained")
    for photo, row in zip(PHOTOS, axes, strict=True):
        for size, panels in zip(sizes, (row[:3], row[3:]), strict=True):
            images = experiment(photo, size)
            plot.compare(images, reference=images["true"], axes=panels)
            print(photo, size, *(ax.get_title() for ax in panels[1:]), sep="; ")
    figure.savefig(path)


if __name__ == "__main__":
    main(*sys.argv[1:])
