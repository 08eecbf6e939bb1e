"""Terms whose factors are quantised and entropy-coded, with any axis along the tubes."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._files.reading import BadFileError
from .._transform import Domain, domain_for
from .._types import Array, DType, Shape
from ._integers import pack, unpack
from ._terms import Group, Terms, is_real_slice

LEARNED = "learned"  # in place of a transform's name
LONGEST_LEARNED = 1024
UNTURNED = -1


class Turn(NamedTuple):
    """A rearrangement of a tensor that puts any one axis along the tubes.

    That axis goes last, and the others are merged into `rows` and columns.
    """

    shape: Shape
    axis: int = UNTURNED
    rows: int = 0

    @property
    def fits(self) -> bool:
        if self.axis == UNTURNED:
            return True
        is_in_range = 0 <= self.axis < len(self.shape) and self.rows > 0 < min(self.shape)
        return is_in_range and math.prod(self._others) % self.rows == 0

    @property
    def _others(self) -> Shape:
        return self.shape[: self.axis] + self.shape[self.axis + 1 :]

    @property
    def inner(self) -> Shape:
        if self.axis == UNTURNED:
            return self.shape
        return self.rows, math.prod(self._others) // self.rows, self.shape[self.axis]

    def apply(self, tensor: Array) -> Array:
        if self.axis == UNTURNED:
            return tensor
        return np.ascontiguousarray(np.moveaxis(tensor, self.axis, -1)).reshape(self.inner)

    def undo(self, inner: Array) -> Array:
        if self.axis == UNTURNED:
            return inner
        tensor: Array = np.moveaxis(inner.reshape(*self._others, -1), -1, self.axis)
        return np.ascontiguousarray(tensor)


class Streams(NamedTuple):
    """The factors and a learned M, as the bytes that `pack` makes.

    A complex row is two rows: its real and its imaginary part.
    """

    left: Array
    right: Array
    basis: Array


def as_rows(numbers: Array, is_complex: bool) -> Array:
    """The rows rounded to whole numbers.

    If `is_complex`, each gives two: its real and its imaginary part.
    """
    parts = np.stack([numbers.real, numbers.imag], axis=1) if is_complex else numbers.real
    return np.asarray(np.rint(parts), np.int64).reshape(-1, numbers.shape[1])


def from_rows(rows: Array, is_complex: bool) -> Array:
    return np.asarray(rows[::2] + 1j * rows[1::2] if is_complex else rows)


def orthonormal(rows: Array) -> Array:
    """The unitary M whose first rows are these, made orthonormal in turn."""
    q, r = np.linalg.qr(rows.T, "complete")
    q[:, : len(rows)] *= np.where(r.diagonal().real < 0, -1, 1)
    return np.ascontiguousarray(q.T)


class Coded(NamedTuple):
    """A tensor as terms of rank one, with quantised and entropy-coded factors.

    Term i is (step · leftᵢ)ᵀ (rightᵢ / scalesᵢ) / w, where w is its slice's weight. Those of real
    slices come first. A learned M has its leading rows in `streams.basis`.
    """

    turn: Turn
    dtype: DType
    transforms: list[Any]
    tube_ranks: Array
    step: float
    scales: Array
    streams: Streams

    @property
    def shape(self) -> Shape:
        return self.turn.shape

    @property
    def nbytes(self) -> int:
        return sum(x.nbytes for x in (self.scales, *self.streams))

    def ranks(self) -> Array:
        return self.tube_ranks.copy()

    def domain(self) -> Domain:
        M, tubes = self.transforms, self.turn.inner[2:]
        if isinstance(M[0], str) and M[0] == LEARNED:
            if len(tubes) != 1 or tubes[0] > LONGEST_LEARNED:
                raise BadFileError(f"is damaged: it has a learned M for tubes of shape {tubes}")
            is_complex, used = self.dtype.kind == "c", count_used(self.tube_ranks)
            rows = unpack(self.streams.basis, used * (1 + is_complex), tubes[0])
            M = [orthonormal(from_rows(rows, is_complex))]
        return domain_for(M, tubes, self.dtype)

    def terms(self) -> Terms:
        domain = self.domain()
        ranks = self.tube_ranks.ravel()[domain.slice_numbers]
        count = int(ranks @ (2 - is_real_slice(domain)))
        left, right = (
            unpack(x, count, size)
            for x, size in zip(self.streams[:2], self.turn.inner, strict=False)
        )
        return terms_of(domain, ranks, self.step, self.scales, left, right)

    def tensor(self) -> Array:
        return self.turn.undo(self.terms().tensor())

    def frontal_slice(self, place: Shape) -> Array:
        terms = self.terms()
        if self.turn.axis == UNTURNED or (self.turn.axis, len(self.shape)) == (2, 3):
            return terms.frontal_slice(place).reshape(self.shape[:2])
        if len(self.shape) != 3 or self.turn.rows != self.shape[1 - self.turn.axis]:
            return np.array(np.moveaxis(self.turn.undo(terms.tensor()), (0, 1), (-2, -1))[place])
        # It is one column of each inner slice.
        groups = (x._replace(right=x.right[:, place]) for x in (terms.real, terms.complex))
        return np.moveaxis(Terms(terms.domain, *groups).tensor()[:, 0], -1, self.turn.axis)


def count_used(ranks: Array) -> int:
    """The number of slices up to the last that has a term."""
    return int(np.flatnonzero(ranks).max(initial=-1)) + 1


def terms_of(
    domain: Domain, ranks: Array, step: float, scales: Array, left: Array, right: Array
) -> Terms:
    """The terms that these quantised factors stand for. `ranks` are those of a stack's slices."""
    is_real, real_dtype = is_real_slice(domain), np.finfo(domain.dtype).dtype
    split = int(ranks @ is_real)

    def group(part: slice, own: Array, is_complex: bool) -> Group:
        dtype = np.promote_types(real_dtype, np.complex64) if is_complex else real_dtype
        sizes = (step / domain.weights).repeat(own)[:, np.newaxis]
        first = from_rows(left[part], is_complex) * sizes
        second = from_rows(right[part], is_complex) / scales[part, np.newaxis].astype(float)
        return Group(first.astype(dtype), second.astype(dtype), own)

    return Terms(
        domain,
        group(slice(split), ranks * is_real, False),
        group(slice(split, None), ranks * ~is_real, True),
    )


def packed(left: Array, right: Array, basis: Array) -> Streams:
    return Streams(*map(pack, (left, right, basis)))
