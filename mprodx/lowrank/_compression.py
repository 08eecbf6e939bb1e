"""Compression by the truncated SVD, with a rank for each transformed slice."""

import os
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._algebra.products import finite_norm
from .._algebra.slices import all_but_share, as_rank, significant, thin_svd
from .._errors import warn
from .._files.output import replacing
from .._kernels.dense import stacks
from .._operands import make_operand
from .._transform import Domain, TransformLike, prepare
from .._types import Array, DType, Shape
from .._validation import as_real
from . import _storage
from ._coded import Coded
from ._encoding import encode
from ._learning import learned_transform
from ._terms import Terms

_SMALLEST_COMPARED = 16_384  # bytes; nobody compresses less to save room


def _picks_one_slice(key: tuple[Any, ...], split: int) -> bool:
    """Whether the index is plain, and has a number for each trailing axis, from `split` on."""
    is_number = [type(each) is int or isinstance(each, np.integer) for each in key]
    is_plain = all(
        n or each is ... or type(each) is slice for n, each in zip(is_number, key, strict=True)
    )
    is_aligned = is_plain and (split == 2 or (split > 0 and ... in key[:split]))
    return is_aligned and all(is_number[split:])


class CompressedTensor:
    """The kept factors of a tensor. `compress` and `load` make one.

    Indexing one frontal slice, as in ``small[:, :, k]``, computes only that slice. Any other index
    rebuilds the whole tensor.

    Attributes
    ----------
    shape, dtype
        Those of ``toarray()``.
    ranks : ndarray of int, shape (p,)
        The rank that each transformed slice keeps. With ``M="auto"``, p is the length of
        whichever axis was put along the tubes.
    nbytes : int
        The memory that the factors take.
    error : float
        ‖T − toarray()‖_F / ‖T‖_F, as measured on the original T.
    """

    _terms: Terms | Coded
    _error: float

    @classmethod
    def _of(cls, terms: Terms | Coded, error: float) -> "CompressedTensor":
        tensor = cls.__new__(cls)
        tensor._terms, tensor._error = terms, error
        return tensor

    def __init__(self) -> None:
        raise TypeError("a CompressedTensor comes from lowrank.compress or lowrank.load")

    @property
    def shape(self) -> Shape:
        return self._terms.shape

    @property
    def dtype(self) -> DType:
        return self._terms.dtype

    @property
    def ranks(self) -> Array:
        return self._terms.ranks()

    @property
    def nbytes(self) -> int:
        return self._terms.nbytes

    @property
    def error(self) -> float:
        return self._error

    def toarray(self) -> Array:
        """The whole tensor."""
        return self._terms.tensor()

    def save(self, file: str | os.PathLike[str] | BinaryIO) -> None:
        """Write a .npz file for `load`, under exactly this name. A failure leaves an earlier file
        whole."""
        if not isinstance(file, (str, os.PathLike)):
            return _storage.write(file, self._terms, self._error)
        with replacing(Path(file)) as opened:
            _storage.write(opened, self._terms, self._error)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("a CompressedTensor cannot become an array without a copy")
        return np.asarray(self.toarray(), dtype)

    def __getitem__(self, key: Any) -> Any:
        key, sizes = key if isinstance(key, tuple) else (key,), self.shape[2:]
        split = len(key) - len(sizes)
        if not _picks_one_slice(key, split):
            return self.toarray()[key]
        for k, size in zip(key[split:], sizes, strict=True):
            if not -size <= k < size:
                raise IndexError(f"index {k} is out of bounds for {size} frontal slices")
        place = tuple(int(k) % size for k, size in zip(key[split:], sizes, strict=True))
        return self._terms.frontal_slice(place)[key[:split]]

    def __repr__(self) -> str:
        return (
            f"<CompressedTensor {' × '.join(map(str, self.shape))} {self.dtype}: tubal rank "
            f"{self.ranks.max()}, {self.nbytes} bytes, error {self.error:.2e}>"
        )


def compress(
    T: ArrayLike,
    error: float | None = None,
    *,
    rank: int | None = None,
    M: TransformLike = "dft",
    quantise: bool | None = None,
) -> CompressedTensor:
    """Keep the largest singular values of all transformed slices, so that ‖T − X‖_F ≤ error ‖T‖_F.

    The error is measured, so the bound holds for any M. If M's rows are orthogonal and the factors
    are not quantised, no tensor with these ranks is nearer to T. A result that is larger than T
    warns.

    Parameters
    ----------
    T : array_like, shape (m, n, p)
    error : float, optional
        The relative error that is allowed.
    rank : int, optional
        Instead, keep this many singular values of each slice, or all that are not zero.
    M : str, array_like, pair of callables or Transform
        Or ``"auto"``, which is best for real data: it learns M, and with `error` it also puts
        whichever axis suits along the tubes. The result keeps T's own axes.
    quantise : bool, optional
        Round the factors as coarsely as `error` allows, and entropy-code them, which makes them
        several times smaller. It is the default for ``M="auto"``.

    References
    ----------
    This is t-SVDMII of Kilmer, Horesh, Avron and Newman, "Tensor-tensor algebra for optimal
    representation and compression of multiway data".

    Examples
    --------
    >>> from mprodx import lowrank
    >>> x, y, t = np.ogrid[0:1:60j, 0:1:50j, 0:1:40j]
    >>> T = 1 / (1 + x + y + t)
    >>> small = lowrank.compress(T, error=1e-4, M="dct")
    >>> small.error <= 1e-4, T.nbytes // small.nbytes > 20
    (True, True)
    >>> lowrank.compress(T, error=1e-4, M="auto").nbytes < small.nbytes / 3
    True
    """
    if (error is None) == (rank is None):
        raise ValueError("compress needs either error or rank, and not both")
    allowed = None if error is None else as_real("error", error, minimum=0, strict=True)
    is_automatic = isinstance(M, str) and M == "auto"
    if quantise and allowed is None:
        raise ValueError("quantise is given with rank; it needs error, which sets how far to round")
    domain, (tensor,) = prepare("identity" if is_automatic else M, T=T)
    size = finite_norm("T", tensor)
    if allowed is not None and (quantise or (quantise is None and is_automatic)) and size:
        small = CompressedTensor._of(*encode(tensor, None if is_automatic else domain, allowed))
    else:
        if is_automatic and size:
            tubes = (np.moveaxis(tensor / size, axis, -1) for axis in range(2, tensor.ndim))
            domain = prepare([*map(learned_transform, tubes)] or "identity", T=tensor)[0]
        small = _truncated(tensor, domain.with_explicit_matrices(), allowed, rank)
    if _SMALLEST_COMPARED <= (raw := np.asarray(T).nbytes) < small.nbytes:
        advice = "a larger error" if is_automatic else "M='auto', or a larger error"
        warn(
            f"the result takes {small.nbytes} bytes, and is larger than the raw data, "
            f"of {raw}; try {advice}",
            RuntimeWarning,
        )
    return small


def _truncated(
    tensor: Array, domain: Domain, allowed: float | None, rank: int | None
) -> CompressedTensor:
    count = min(tensor.shape[:2]) if rank is None else as_rank(rank, tensor.shape)
    operand, size = make_operand("T", tensor, domain), stacks.frobenius_norm(tensor)
    u, values, vh = thin_svd(operand)

    def keeping(kept: Array) -> CompressedTensor:
        terms = Terms.of_svd(domain, u, values, vh, kept)
        difference = terms.tensor()
        difference -= tensor
        return CompressedTensor._of(terms, stacks.frobenius_norm(difference) / (size or 1))

    if allowed is None:
        return keeping(significant(operand, values, None) & (np.arange(values.shape[1]) < count))
    # Rounding, or an M that is not orthogonal, can make the singular values promise too much.
    share = min(allowed, 1) ** 2
    while (result := keeping(kept := all_but_share(values, domain, share))).error > allowed:
        if kept[values > 0].all() or share == 0:
            raise ValueError(
                f"error is {allowed:g}; it needs to be above {result.error:.1e}, which rounding "
                f"leaves in {domain.tensor_dtype} with nothing dropped"
            )
        share *= 0.9 * (allowed / result.error) ** 2
    return result


def load(path: str | os.PathLike[str]) -> CompressedTensor:
    """Read what `CompressedTensor.save` wrote.

    Raises
    ------
    ValueError
        If the file is damaged, is something else, or has a newer format. The message names it.

    Examples
    --------
    >>> import tempfile
    >>> from mprodx import lowrank
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lowrank.compress(np.ones((4, 5, 3)), rank=1).save(f"{folder}/t.npz")
    ...     lowrank.load(f"{folder}/t.npz").ranks
    array([1, 0, 0])
    """
    return CompressedTensor._of(*_storage.read(Path(path)))
