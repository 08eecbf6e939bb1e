"""Filling gaps in recorded data, against the best filling that hindsight finds."""

import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from skimage import data, restoration

from mprodx import lowrank

from ..timing import Effort, best_times
from . import recorded

Hider = Callable[[tuple[int, ...], np.random.Generator], np.ndarray]


def anywhere(share: float, *, across: tuple[int, ...] = ()) -> Hider:
    def hide(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        pattern = np.zeros([1 if axis in across else size for axis, size in enumerate(shape)], bool)
        pattern.flat[rng.choice(pattern.size, round(share * pattern.size), replace=False)] = True
        return np.broadcast_to(pattern, shape)

    return hide


def holes(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    hidden = np.zeros(shape, bool)
    for i, j in rng.integers(np.subtract(shape[:2], 16), size=(30, 2)):
        hidden[i : i + 16, j : j + 16] = True
    return hidden


def _pines() -> np.ndarray | None:
    return recorded.pines()[:80, :80, ::2]


ROWS: dict[str, tuple[Callable[[], np.ndarray | None], Hider]] = {
    "metro, 40% scattered": (recorded.metro, anywhere(0.4)),
    "metro, 3 whole days": (recorded.metro, anywhere(0.12, across=(0, 2))),
    "parking, 30% scattered": (recorded.parking, anywhere(0.3)),
    "parking, all car parks at 10% of the times": (recorded.parking, anywhere(0.1, across=(0,))),
    "Pines, 10% of the columns": (_pines, anywhere(0.1, across=(0, 2))),
    "Pines, 10% of the bands": (_pines, anywhere(0.1, across=(0, 1))),
    "astronaut, 30 holes of 16×16": (data.astronaut, holes),
    "coffee, 30 holes of 16×16": (data.coffee, holes),
}


def _interpolated(line: np.ndarray) -> np.ndarray:
    seen = np.flatnonzero(~np.isnan(line))
    return np.interp(np.arange(len(line)), seen, line[seen]) if seen.size else line


def fillings(T: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Eighteen; but for a photograph, the one that is far better than they are."""
    if T.shape[2] == 3:
        lost = np.isnan(T[..., 0])
        yield "biharmonic", restoration.inpaint_biharmonic(np.nan_to_num(T), lost, channel_axis=2)
        return
    overall = np.nanmean(T)
    profile = np.nan_to_num(np.nanmean(T, 1, keepdims=True), nan=overall)
    for axis in range(3):
        lines = np.apply_along_axis(_interpolated, axis, T)
        yield f"interpolation along axis {axis}", np.nan_to_num(lines, nan=overall)
        yield (
            f"mean over axis {axis}",
            np.nan_to_num(np.nanmean(T, axis, keepdims=True), nan=overall),
        )
        for M in "dft", "dct":
            for name, centre in ("", 0), (", centred", profile):
                x = lowrank.complete(np.moveaxis(T - centre, axis, 2), M=M, rtol=1e-4).x
                yield f"{M.upper()} along axis {axis}{name}", np.moveaxis(x, 2, axis) + centre


def measure(truth: np.ndarray, hidden: np.ndarray, effort: Effort) -> dict[str, Any]:
    """A zero in the counts means that nothing was recorded, so it is a gap but is not scored."""
    is_recorded = (truth != 0) | (truth.shape[2] == 3)
    T, scored = np.where(hidden | ~is_recorded, np.nan, truth), hidden & is_recorded

    def error(x: np.ndarray) -> float:
        return float(np.sqrt(np.mean((x - truth)[scored] ** 2)))

    others = {name: error(x) for name, x in fillings(T)}
    best = min(others, key=others.__getitem__)
    runs = {"impute": lambda: lowrank.impute(T), "complete": lambda: lowrank.complete(T)}
    (times,) = best_times([runs], effort._replace(rounds=min(effort.rounds, 2)))
    record = {name: error(run().x) for name, run in runs.items()} | {"hindsight": others[best]}
    return record | {
        "by": best,
        "s": times["impute"],
        "times complete's": times["impute"] / times["complete"],
    }


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    for name, (load, hide) in [*ROWS.items()][:: 6 if effort.quick else 1]:
        if re.search(effort.pattern, name) and (truth := load()) is not None:
            truth = truth[:60, :60, :20].astype(float) if effort.quick else truth.astype(float)
            hidden = hide(truth.shape, np.random.default_rng(0))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # of lost lines
                yield {"name": name} | measure(truth, hidden, effort)
