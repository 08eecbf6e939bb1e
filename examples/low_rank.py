"""Fills in a photograph, and separates a moving ball from a background.

    python examples/low_rank.py [FOLDER]

It needs Matplotlib, and scikit-image for SpaceX's public-domain photograph of a launch pad.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data

from mprodx import lowrank


def save(path: Path, pictures: dict[str, np.ndarray]) -> None:
    figure = Figure(figsize=(9, 2.35), layout="constrained")
    for ax, (title, picture) in zip(figure.subplots(1, 3), pictures.items(), strict=True):
        ax.imshow(picture.clip(0, 1))
        ax.set(title=title, xticks=[], yticks=[])
    figure.savefig(path, dpi=100)


folder, rng = Path(sys.argv[1] if sys.argv[1:] else "."), np.random.default_rng(0)
photo = data.rocket()[::2, ::2] / 255

seen = rng.random(photo.shape) < 0.4
filled = lowrank.complete(photo, seen, rtol=1e-4)
print(filled, f"error {np.linalg.norm(filled.x - photo) / np.linalg.norm(photo):.1%}")
save(
    folder / "completion.jpg", {"original": photo, "40% seen": photo * seen, "filled in": filled.x}
)

scene, frames = photo[::2, ::2], 40
y, x, t = np.ogrid[: scene.shape[0], : scene.shape[1], :frames]
video = scene[:, :, np.newaxis] * (1 + 0.3 * np.sin(t / 6))[..., np.newaxis]  # the light changes
video[np.hypot(x - 4 * t, y - 50 - 30 * np.cos(t / 4)) < 9] = 1, 0.5, 0.1
parts = lowrank.robust_pca(video.reshape(-1, frames, 3))  # a column for each frame
print(parts)
layers = {"frame 14": video, "low rank": parts.low_rank, "sparse": np.abs(parts.sparse)}
save(folder / "separation.jpg", {k: v.reshape(video.shape)[:, :, 14] for k, v in layers.items()})
