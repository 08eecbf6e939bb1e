"""A tensor as a sum of terms of rank one, each in one transformed slice."""

from typing import Any, NamedTuple

import numpy as np

from .._kernels.core import runtime
from .._transform import Domain
from .._types import Array, DType, Shape


def is_real_slice(domain: Domain) -> Array:
    return np.asarray(domain.real_slices | (domain.dtype.kind == "f"))


class Group(NamedTuple):
    """The terms of the real slices, or those of the complex ones.

    Row i of `left` and of `right` give the term leftᵢᵀ rightᵢ. They are in the slices' order.
    """

    left: Array
    right: Array
    ranks: Array  # for each slice of a stack; 0 for those of the other group


class Terms(NamedTuple):
    """A tensor as a sum of terms of rank one.

    Those of real slices are kept apart, in half the memory.
    """

    domain: Domain
    real: Group
    complex: Group

    @classmethod
    def of_svd(cls, domain: Domain, u: Array, values: Array, vh: Array, kept: Array) -> "Terms":
        def group(chosen: Array, part: type) -> Group:
            left, right = u.swapaxes(1, 2)[chosen] * values[chosen][:, np.newaxis], vh[chosen]
            if part is float:
                return Group(left.real.copy(), right.real.copy(), chosen.sum(axis=1))
            dtype = np.promote_types(u.dtype, np.complex64)
            return Group(np.asarray(left, dtype), np.asarray(right, dtype), chosen.sum(axis=1))

        is_real = is_real_slice(domain)[:, np.newaxis]
        return cls(domain, group(kept & is_real, float), group(kept & ~is_real, complex))

    @property
    def shape(self) -> Shape:
        return (self.real.left.shape[1], self.real.right.shape[1], *self.domain.tube_shape)

    def ranks(self) -> Array:
        return self.domain.as_tubes(self.real.ranks + self.complex.ranks)

    @property
    def nbytes(self) -> int:
        return sum(group.left.nbytes + group.right.nbytes for group in (self.real, self.complex))

    @property
    def dtype(self) -> DType:
        return self.domain.tensor_dtype

    @property
    def transforms(self) -> list[Any]:
        return [axis.description() for axis in self.domain.axes]

    def tensor(self) -> Array:
        slices = np.zeros((self.domain.count, *self.shape[:2]), self.domain.dtype)
        for group in self.real, self.complex:
            _fill(slices, group)
        return self.domain.from_slices(slices)

    def frontal_slice(self, place: Shape) -> Array:
        factors = self.domain.inverse_row(place).astype(self.domain.dtype)
        total = np.zeros(self.shape[:2], self.domain.tensor_dtype)
        for left, right, ranks in self.real, self.complex:
            product = (left.T * factors.repeat(ranks)) @ right
            total += product if total.dtype.kind == "c" else product.real
        return total


def _fill(slices: Array, group: Group) -> None:
    numbers, ends = np.flatnonzero(group.ranks), np.cumsum(group.ranks)

    def multiply(i: int) -> None:
        s = numbers[i]
        terms = slice(ends[s] - group.ranks[s], ends[s])
        slices[s] = group.left[terms].T @ group.right[terms]

    flops = 4.0 * slices[0].size * len(group.left) / max(len(numbers), 1)
    runtime.for_each(multiply, len(numbers), flops, calls_blas=True)
