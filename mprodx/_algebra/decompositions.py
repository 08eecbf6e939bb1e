"""The SVD, QR, Cholesky and eigenvalue decompositions of tensors."""

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

from .._kernels.dense import stacks
from .._kernels.svd import thresholding
from .._transform import Domain, TransformLike
from .._tuning import LARGEST_OWN_THRESHOLDING
from .._types import Array
from .._validation import as_real
from .slices import (
    all_but_share,
    as_rank,
    hermitian_part,
    map_slices,
    operand_of,
    suits_own_svd,
    thin_svd,
    widened,
)


def _diagonal_tensor(values: Array, domain: Domain, rows: int, cols: int) -> Array:
    tensor = np.zeros((rows, cols, *domain.tube_shape), domain.tensor_dtype)
    places = range(values.shape[1])
    tensor[places, places] = domain.from_slices(values[:, np.newaxis])[0]
    return tensor


def _hermitian_slices(A: ArrayLike, M: TransformLike) -> tuple[Array, Domain]:
    operand = operand_of(A, M, square=True)
    if (slices := hermitian_part(operand)) is None:
        raise LinAlgError("A is not Hermitian under this M; it needs to equal mx.adjoint(A)")
    return slices, operand.domain


def svd(
    A: ArrayLike,
    rank: int | None = None,
    *,
    energy: float | None = None,
    full_matrices: bool = False,
    M: TransformLike = "dft",
) -> tuple[Array, Array, Array]:
    """The singular value decomposition A = U∗S∗Vh: thin, truncated or full.

    Parameters
    ----------
    A : array_like, shape (m, n, p)
    rank : int, optional
        Keep this many singular values of each transformed slice.
    energy : float in (0, 1], optional
        Instead, keep the largest singular values of all the slices together, until they hold this
        share of ‖A‖_F². Slices then differ in rank, and S has zeros for the rest. The share is
        exact when M's rows are orthogonal.
    full_matrices : bool
        Instead, make U and Vh square, and give S the shape of A.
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
    domain, r = operand.domain, min(operand.shape[:2])
    if rank is not None and energy is not None:
        raise ValueError("rank and energy are both given; only one of them can be")
    if full_matrices:
        if rank is not None or energy is not None:
            raise ValueError("full_matrices is True; it needs rank and energy to be left out")
        u, s, vh = map_slices(np.linalg.svd, operand.entries, domain)
        S = _diagonal_tensor(s, domain, operand.shape[0], operand.shape[1])
        return domain.from_slices(u), S, domain.from_slices(vh)
    r = r if rank is None else as_rank(rank, operand.shape)
    if energy is not None and as_real("energy", energy, minimum=0, strict=True) > 1:
        raise ValueError(f"energy is {energy}; it needs to be ≤ 1")

    u, s, vh = thin_svd(operand)
    if energy is not None:
        kept = all_but_share(s, domain, 1 - energy)
        s, r = s * kept, int(kept.sum(axis=1).max())
    S = _diagonal_tensor(s[:, :r], domain, r, r)
    U = domain.from_slices(u[:, :, :r], operand.entries)
    return U, S, domain.from_slices(vh[:, :r], u)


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


def cholesky(A: ArrayLike, *, M: TransformLike = "dft") -> Array:
    """The L with A = L∗Lᴴ and lower triangular slices, for a Hermitian positive definite A.

    Raises
    ------
    numpy.linalg.LinAlgError
        If A is not Hermitian, or a transformed slice is not positive definite.

    Examples
    --------
    >>> mx.cholesky([[[5, 4]]])
    array([[[2., 1.]]])
    """
    slices, domain = _hermitian_slices(A, M)
    try:
        (factors,) = map_slices(lambda a: [np.linalg.cholesky(a)], slices, domain)
    except LinAlgError:
        least = np.linalg.eigvalsh(slices)[:, 0]
        raise LinAlgError(
            f"A is not positive definite: transformed slice {domain.slice_numbers[least.argmin()]} "
            f"has the eigenvalue {least.min():.3g}"
        ) from None
    return domain.from_slices(factors)


def eigh(A: ArrayLike, *, M: TransformLike = "dft") -> tuple[Array, Array]:
    """The eigenvalue decomposition A = V∗W∗Vᴴ of a Hermitian tensor.

    Returns
    -------
    W, V : ndarray, shape (n, n, p)
        W has diagonal slices, with each transformed slice's eigenvalues rising, and Vᴴ∗V = I.

    Raises
    ------
    numpy.linalg.LinAlgError
        If A is not Hermitian.

    Examples
    --------
    >>> B = np.arange(12.0).reshape(2, 2, 3)
    >>> W, V = mx.eigh(A := B + mx.adjoint(B))
    >>> np.allclose(mx.mprod(V, W, mx.adjoint(V)), A)
    True
    """
    slices, domain = _hermitian_slices(A, M)
    values, vectors = map_slices(np.linalg.eigh, slices, domain)
    return _diagonal_tensor(values, domain, *slices.shape[1:]), domain.from_slices(vectors)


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
    if suits_own_svd(operand.entries, LARGEST_OWN_THRESHOLDING):
        slices = widened(operand.entries)
        thresholding.threshold(slices, np.full(len(slices), threshold))
        return operand.domain.from_slices(slices)
    u, s, vh = thin_svd(operand)
    u *= np.maximum(s.astype(float) - threshold, 0)[:, np.newaxis]
    return operand.domain.from_slices(stacks.multiply(u, vh))
