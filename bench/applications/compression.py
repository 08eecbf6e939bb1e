"""Kilobytes on disk at the same relative error, against SZ3 and a truncated HOSVD."""

import io
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from pysz import sz, szConfig, szErrorBoundMode
from skimage import data

from mprodx import lowrank

from ..timing import Effort
from . import recorded

ROWS = {
    "Pines, 5%": (recorded.pines, 0.05),
    "Pines, 1%": (recorded.pines, 0.01),
    "metro, 5%": (recorded.metro, 0.05),
    "metro, 0.5%": (recorded.metro, 0.005),
    "a grey photograph, 3%": (data.camera, 0.03),
}


def _saved(T: np.ndarray, error: float, M: str) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # that it is larger than the raw data
        small = lowrank.compress(T, error, M=M)
    assert np.linalg.norm(small.toarray() - T) <= error * np.linalg.norm(T.astype(float))
    small.save(file := io.BytesIO())
    return len(file.getvalue())


def _sz3(T: np.ndarray, error: float) -> int:
    """With the largest bound on each entry's error that meets the whole one."""
    T, size = np.ascontiguousarray(T, np.float32), 0
    config, low, high = szConfig(), 1e-6 * np.ptp(T), np.ptp(T)
    config.errorBoundMode = szErrorBoundMode.ABS
    for _ in range(14):
        config.absErrorBound = bound = float(np.sqrt(low * high))
        stream = sz.compress(T, config)[0]
        if np.linalg.norm(sz.decompress(stream, T.dtype, T.shape)[0] - T) <= error * np.linalg.norm(
            T
        ):
            low, size = bound, len(stream)
        else:
            high = bound
    return size


def _hosvd(T: np.ndarray, error: float) -> int:
    """The ranks that take least room, in single precision."""
    core = T.astype(float)
    for axis in range(T.ndim):
        unfolded = np.moveaxis(T, axis, 0).reshape(T.shape[axis], -1).astype(float)
        basis = np.linalg.eigh(unfolded @ unfolded.T)[1][:, ::-1]
        core = np.moveaxis(np.tensordot(core, basis, (axis, 0)), -1, axis)
    energy = core**2
    for axis in range(T.ndim):
        energy = energy.cumsum(axis)
    ranks = 1 + np.argwhere(energy >= (1 - error**2) * energy.max())
    return 4 * int((ranks.prod(axis=1) + ranks @ T.shape).min())


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    for name, (load, error) in ROWS.items():
        if (T := load()) is not None:
            T = T[:20, :20] if effort.quick else T
            start = time.perf_counter()
            sizes = {"auto": _saved(T, error, "auto")}
            seconds = time.perf_counter() - start
            sizes |= {"raw": T.nbytes, "dft": _saved(T, error, "dft")}
            sizes |= {"HOSVD": _hosvd(T, error), "SZ3": _sz3(T, error)}
            yield {"name": name, **{key: x / 1e3 for key, x in sizes.items()}, "s": seconds}
