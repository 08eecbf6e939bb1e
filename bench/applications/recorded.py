"""Recorded data sets. One of the public test files is None where those are absent."""

from importlib.resources import files

import numpy as np
import scipy.io

from ..timing import DATA


def _counts(name: str) -> np.ndarray | None:
    path = DATA / "tensors" / f"{name}.mat"
    return scipy.io.loadmat(path)["tensor"] if path.exists() else None


def metro() -> np.ndarray | None:
    return _counts("hangzhou_metro")


def parking() -> np.ndarray | None:
    return _counts("birmingham_parking")


def pines() -> np.ndarray:
    return np.load(str(files("tensorly") / "datasets/data/Indian_pines_corrected.npy"))
