"""Undoes camera shake in a noisy photograph.

    python examples/deblurring.py [FOLDER]

It needs Matplotlib, and scikit-image for Rachel Michetti's CC0 photograph of a cup of coffee.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data

from mprodx import plot
from mprodx.imaging import Blur, deblur

time = np.linspace(0, 1, 2000)
hand = 9 * np.sin(5 * time) * time, 22 * time - 11
kernel = np.histogram2d(*hand, bins=np.arange(-12.5, 13))[0] / len(time)
blur = Blur.from_psf(kernel)

scene, frame = data.coffee() / 255, np.s_[20:-20, 60:-60]
seen = blur.apply(scene)[frame]
seen += np.random.default_rng(0).normal(0, 0.01, seen.shape)
restored = deblur(seen, blur, method="tv")

figure = Figure(figsize=(9, 3.7), layout="constrained")
pictures = {"shaken": seen, "restored": restored}
plot.compare(pictures, reference=scene[frame], axes=figure.subplots(1, 2))
figure.savefig(Path(sys.argv[1] if sys.argv[1:] else ".") / "deblurring.jpg", dpi=100)
