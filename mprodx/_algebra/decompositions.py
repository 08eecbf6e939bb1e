"""The SVD and QR of tensors."""

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.linalg import stacks
from .._transform import Domain, TransformLike
from .._types import Array
from .._validation import as_integer, as_real
from .slices import map_slices, operand_of, thin_svd


def _holding_energy(values: Array, domain: Domain, energy: float) -> Array:
    """The fewest singular values, from all slices, whose squares make up this share of the sum."""
    pairs = domain.multiplicities[:, np.newaxis]
    sizes = values * (domain.exact_weights()[:, np.newaxis] / np.sqrt(pairs))
    if not sizes.any():
        return np.zeros(values.shape, bool)
    squares = ((sizes / sizes.max()) ** 2 * pairs).ravel()
    # Summing from the small end keeps a tiny remainder accurate.
    ascending = np.argsort(sizes, axis=None)
    dropped = np.cumsum(squares[ascending])
    first_kept = np.searchsorted(dropped[:-1], (1 - energy) * dropped[-1], side="right")
    return np.asarray(sizes >= sizes.flat[ascending[first_kept]])


def svd(
    A: ArrayLike,
    rank: int | None = None,
    *,
    energy: float | None = None,
    M: TransformLike = "dft",
) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition A = U∗S∗Vh, whole or truncated.

    Parameters
    ----------
    A : array_like, shape (m, n, p)
    rank : int, optional
        Keep this many singular values of each transformed slice.
    energy : float in (0, 1], optional
        Instead, keep the largest singular values of all the slices together, until they hold this
        share of ‖A‖_F². Slices then differ in rank, and S has zeros for the rest. The share is
        exact when M's rows are orthogonal.
    M : str, array_like, pair of callables or Transform

    Returns
    -------
    U, S, Vh : ndarray, shapes (m, r, p), (r, r, p), (r, n, p)
        Uᴴ∗U = Vh∗Vhᴴ = I, and the slices of S are diagonal.

    References
    ----------
    Truncation by energy is t-SVDMII of Kilmer, Horesh, Avron and Newman, "Tensor-tensor algebra
    for optimal representation and compression of multiway data".

    Examples
    --------
    >>> A = np.arange(60.0).reshape(3, 4, 5)
    >>> U, S, Vh = mx.svd(A, rank=2)
    >>> S.shape, np.allclose(mx.mprod(U, S, Vh), A)
    ((2, 2, 5), True)
    """
    operand = operand_of(A, M)
    domain, full = operand.domain, min(operand.shape[:2])
    if rank is not None and energy is not None:
        raise ValueError("rank and energy are both given; only one of them can be")
    r = full if rank is None else as_integer("rank", rank, minimum=0)
    if r > full:
        raise ValueError(f"rank is {r}; it needs to be ≤ {full} for A of shape {operand.shape}")
    if energy is not None and as_real("energy", energy, minimum=0, strict=True) > 1:
        raise ValueError(f"energy is {energy}; it needs to be ≤ 1")

    u, s, vh = thin_svd(operand)
    if energy is not None:
        kept = _holding_energy(s, domain, energy)
        s, r = s * kept, int(kept.sum(axis=1).max())
    S = np.zeros((r, r, *domain.tube_shape), domain.tensor_dtype)
    S[range(r), range(r)] = domain.from_slices(s[:, np.newaxis, :r])[0]
    return domain.from_slices(u[:, :, :r]), S, domain.from_slices(vh[:, :r])


def qr(A: ArrayLike, *, M: TransformLike = "dft") -> tuple[Array, Array]:
    """The thin decomposition A = Q∗R, with Qᴴ∗Q = I and R's slices upper triangular.

    Returns
    -------
    Q, R : ndarray, shapes (m, r, p) and (r, n, p), with r = min(m, n)

    Examples
    --------
    >>> A = np.arange(24.0).reshape(4, 2, 3)
    >>> np.allclose(mx.mprod(*mx.qr(A)), A)
    True
    """
    operand = operand_of(A, M)
    q, r = map_slices(np.linalg.qr, operand.entries, operand.domain)
    return operand.domain.from_slices(q), operand.domain.from_slices(r)


def svt(A: ArrayLike, tau: float, *, M: TransformLike = "dft") -> Array:
    """Singular-value thresholding: each σ of a transformed slice becomes max(σ − τ, 0).

    When M's rows are orthogonal, the result minimises τ‖X‖_* + ½‖X − A‖_F², with the nuclear
    norm of `norm`.

    Examples
    --------
    >>> mx.svt([[[3, 1]]], 2)
    array([[[1., 1.]]])
    """
    threshold, operand = as_real("tau", tau, minimum=0), operand_of(A, M)
    u, s, vh = thin_svd(operand)
    u *= np.maximum(s.astype(float) - threshold, 0)[:, np.newaxis]
    return operand.domain.from_slices(stacks.multiply(u, vh))
