"""Tensor completion and robust PCA."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._iteration.options import read_run_options
from .._result import State, StatusName
from .._transform import TransformLike
from .._types import Array
from .._validation import as_real
from ._admm import Penalty, Recovered, minimise
from ._observations import Observations


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Record:
    status: StatusName
    iterations: int
    history: Array
    ranks: Array

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def __repr__(self) -> str:
        steps = f"{self.iterations} step{'' if self.iterations == 1 else 's'}"
        name = type(self).__name__
        return f"<{name}: {self.status} after {steps}, tubal rank {self.ranks.max()}>"


def _record_of(outcome: Recovered) -> dict[str, Any]:
    _, status, history, ranks = outcome
    return {"status": status, "iterations": len(history), "history": history, "ranks": ranks}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Completion(_Record):
    """A filled-in tensor, and the record of its run.

    Attributes
    ----------
    x : ndarray
    status : {"converged", "maxiter", "stagnated", "stopped"}
        Why the run ended. ``converged`` is true for the first.
    iterations : int
    history : ndarray, shape (iterations,)
        After each step, by how much the low-rank tensor misses the data, relative to its own norm.
    ranks : ndarray of int, shape (p,)
        The rank of each of its transformed slices.
    """

    x: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Separation(_Record):
    """The two parts of a tensor, and the same record as in a `Completion`.

    Attributes
    ----------
    low_rank : ndarray
        It also fills in the missing entries.
    sparse : ndarray
        T − `low_rank`, and 0 where T is missing. Between the outliers it is as small as `rtol`
        makes it, but not exactly 0.
    lam : float
        The λ that was used.
    """

    low_rank: Array
    sparse: Array
    lam: float


def complete(
    T: ArrayLike,
    observed: ArrayLike | None = None,
    *,
    noise: float = 0.0,
    M: TransformLike = "dft",
    rtol: float | None = None,
    maxiter: int | None = None,
    callback: Callable[[State], object] | None = None,
    progress: bool = False,
) -> Completion:
    """Fill in missing entries: minimise the nuclear norm ‖X‖_*, with X = T where T is observed.

    Parameters
    ----------
    T : array_like, shape (m, n, p)
        NaN and masked entries are missing.
    observed : array_like of bool, with the shape of T, optional
        False marks more entries as missing.
    noise : float
        The standard deviation of the errors in T. Then X may differ from the observed entries by
        that much, in the root mean square. With 0, they come back unchanged.
    M : str, array_like, pair of callables or Transform
        Its rows need to be orthogonal. Their lengths do not matter.
    rtol : float, optional
        On the misfit in ``history``. The default is 1e-8, or 1e-5 in single precision.
    maxiter : int, optional
        The default is 2000. A run that ends there warns.
    callback : callable, optional
        It gets a state with ``iteration``, ``x`` and ``residual`` after each step, and stops the
        run by returning true.
    progress : bool
        Draw a progress bar on standard error.

    References
    ----------
    Zhang and Aeron, "Exact tensor completion using t-SVD".

    Examples
    --------
    >>> from mprodx import lowrank
    >>> rng = np.random.default_rng(0)
    >>> truth = mx.mprod(rng.normal(size=(30, 2, 5)), rng.normal(size=(2, 30, 5)))
    >>> filled = lowrank.complete(np.where(rng.random(truth.shape) < 0.6, truth, np.nan))
    >>> np.allclose(filled.x, truth, atol=1e-5), filled.ranks
    (True, array([2, 2, 2, 2, 2]))
    """
    options = read_run_options(
        {"rtol": rtol, "maxiter": maxiter, "callback": callback, "progress": progress}
    )
    deviation, observations = as_real("noise", noise, minimum=0), Observations(T, observed, M)

    def finish(low_rank: Array) -> Array:
        x = observations.in_callers_units(low_rank)
        if not deviation:
            np.copyto(x, observations.given, where=observations.seen)
        return x

    radius = observations.in_own_units(deviation) * math.sqrt(observations.count)
    outcome = minimise(observations, Penalty(radius=radius), options, finish)
    observations.warn_of_lost_slices(outcome.tensor)
    return Completion(x=outcome.tensor, **_record_of(outcome))


def robust_pca(
    T: ArrayLike,
    lam: float | None = None,
    *,
    observed: ArrayLike | None = None,
    M: TransformLike = "dft",
    rtol: float | None = None,
    maxiter: int | None = None,
    callback: Callable[[State], object] | None = None,
    progress: bool = False,
) -> Separation:
    """Split T into a low-rank and a sparse part: minimise ‖L‖_* + λ‖S‖₁, with L + S = T.

    Where MᴴM = ℓI, the nuclear norm is ‖L‖_* = Σₖ ‖L̂ₖ‖_* / ℓ. So ℓ is p for the DFT and 1 for the
    DCT. Rows of M that differ in length are first scaled to their root mean square.

    Parameters
    ----------
    T : array_like, shape (m, n, p)
        NaN and masked entries are missing.
    lam : float, optional
        A larger λ makes S sparser. The default is 1/√(max(m, n)·ℓ), divided by the root of the
        share of entries that are observed.
    observed, M, rtol, maxiter, callback, progress
        As for `complete`. A callback's ``x`` is L.

    References
    ----------
    Lu, Feng, Chen, Liu, Lin and Yan, "Tensor robust principal component analysis with a new tensor
    nuclear norm".

    Examples
    --------
    >>> from mprodx import lowrank
    >>> rng = np.random.default_rng(0)
    >>> truth = mx.mprod(rng.normal(size=(30, 2, 5)), rng.normal(size=(2, 30, 5)))
    >>> parts = lowrank.robust_pca(truth + 100 * (rng.random(truth.shape) < 0.05))
    >>> np.allclose(parts.low_rank, truth, atol=1e-5)
    True
    """
    options = read_run_options(
        {"rtol": rtol, "maxiter": maxiter, "callback": callback, "progress": progress}
    )
    observations = Observations(T, observed, M)
    given, seen, length = observations.given, observations.seen, observations.row_length()
    if lam is None:
        lam = 1 / (length * math.sqrt(max(given.shape[:2]) * observations.count / given.size))
    lam = as_real("lam", lam, minimum=0, strict=True)
    outcome = minimise(observations, Penalty(lam * length), options, observations.in_callers_units)
    observations.warn_of_lost_slices(outcome.tensor)
    sparse = np.subtract(given, outcome.tensor, out=np.zeros_like(outcome.tensor), where=seen)
    return Separation(low_rank=outcome.tensor, sparse=sparse, lam=lam, **_record_of(outcome))
