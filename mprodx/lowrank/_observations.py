"""A tensor with missing entries, checked and brought to a standard size."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._errors import warn
from .._kernels.dense import stacks
from .._transform import TransformLike, prepare
from .._types import Array
from .._validation import require_finite, require_shape

_LARGEST_EXPONENT = 30  # leaves room for sums above, and for entries far below an outlier
_SAMPLE = 20_000


def as_mask(observed: ArrayLike, T: Array) -> Array:
    mask = np.asarray(observed)
    require_shape("observed", mask, T.shape, "T")
    if mask.dtype.kind != "b" and not (mask.dtype.kind in "iuf" and np.isin(mask, (0, 1)).all()):
        raise ValueError("observed has values other than True and False, or 1 and 0")
    return mask.astype(bool, copy=False)


def _warn_of_empty_lines(seen: Array, are_slices_separate: bool) -> None:
    """Warn of rows and columns that have no observed entry.

    Low rank says nothing of such a line, and the least norm makes it zero.
    """
    for axis, line in enumerate(("row", "column")):
        by_slice = seen.any(axis=1 - axis).reshape(seen.shape[axis], -1)
        has_entry = by_slice.all(axis=1) if are_slices_separate else by_slice.any(axis=1)
        if (empty := np.flatnonzero(~has_entry)).size:
            others = f" and {empty.size - 1} more" if empty.size > 1 else ""
            where = " of a frontal slice" if are_slices_separate and seen.ndim > 2 else ""
            warn(
                f"T has no observed entry in {line} {empty[0]}{others}{where}; "
                f"such a {line} cannot be recovered, and is filled with zeros",
                RuntimeWarning,
            )


class Observations:
    """The tensor that a recovery is given, with its seen entries checked and rescaled.

    Attributes
    ----------
    given : the caller's tensor, with anything in the missing entries.
    row_lengths : of the rows of M that give the slices of a stack.
    seen : which entries are not missing.
    data : `given` times 2 ** `exponent`, and 0 where it is missing.
    rms, median : of the magnitudes in `data`: the seen ones, and a sample of the nonzero ones.
    """

    def __init__(self, T: ArrayLike, observed: ArrayLike | None, M: TransformLike) -> None:
        domain, (self.given,) = prepare(M, T=T.data if isinstance(T, np.ma.MaskedArray) else T)
        self.domain = domain.with_explicit_matrices()
        if not self.domain.is_orthogonal:
            raise ValueError(
                "M has rows that are not orthogonal; it needs orthogonal ones, as 'dft' and 'dct' "
                "have, since only then does thresholding each slice minimise the nuclear norm"
            )
        self.row_lengths = np.sqrt(self.domain.multiplicities) / self.domain.weights
        self.seen = np.logical_not(np.isnan(self.given), order="C")
        self.seen &= ~np.ma.getmask(T) if isinstance(T, np.ma.MaskedArray) else True
        self.seen &= True if observed is None else as_mask(observed, self.given)
        self.count = int(np.count_nonzero(self.seen))
        if not self.count:
            raise ValueError(
                f"T, of shape {self.given.shape}, has no observed entry; it needs some"
            )
        self.data: Array = np.zeros(self.given.shape, self.domain.tensor_dtype)
        np.copyto(self.data, self.given, where=self.seen)
        require_finite("T", self.data)
        _warn_of_empty_lines(self.seen, self.domain.is_identity)

        parts = self.data.view(self.data.real.dtype)
        self.exponent = _LARGEST_EXPONENT - math.frexp(max(parts.max(), -parts.min()))[1]
        np.ldexp(parts, self.exponent, out=parts)
        self.rms = stacks.frobenius_norm(self.data) / math.sqrt(self.count)
        nonzero = self.data[self.data != 0]
        sample = np.abs(nonzero[:: nonzero.size // _SAMPLE | 1])
        self.median = float(np.median(sample)) if sample.size else 1.0

    def warn_of_lost_slices(self, low_rank: Array) -> None:
        """Warn of frontal slices that have no observed entry, and came out as about zero.

        Whether other frontal slices say anything of an empty one depends on M and the data.
        """
        empty = np.flatnonzero(~self.seen.any(axis=(0, 1)))
        if not empty.size or self.domain.is_identity:  # which has had its warning
            return
        sizes = np.abs(low_rank).reshape(-1, self.domain.size).mean(axis=0)
        if (lost := empty[sizes[empty] < 0.1 * np.delete(sizes, empty).mean()]).size:
            others = f" and {lost.size - 1} more" if lost.size > 1 else ""
            warn(
                f"T has no observed entry in frontal slice {lost[0]}{others}; such a slice cannot "
                "be recovered under this M, and is filled with about zero. Put another axis last",
                RuntimeWarning,
            )

    def row_length(self) -> float:
        """The root mean square of the lengths of M's rows."""
        lengths = self.domain.unfold(self.row_lengths)
        return stacks.frobenius_norm(lengths) / math.sqrt(len(lengths))

    def in_own_units(self, size: float) -> float:
        """A size in the caller's units, converted to those of `data`.

        A size that is beyond all the data stays beyond it, and finite.
        """
        fraction, exponent = math.frexp(size)
        return math.ldexp(fraction, min(exponent + self.exponent, 2 * _LARGEST_EXPONENT))

    def in_callers_units(self, tensor: Array) -> Array:
        return np.asarray(
            np.ldexp(tensor.view(tensor.real.dtype), -self.exponent).view(tensor.dtype)
        )
