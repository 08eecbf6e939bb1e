"""The errors that transforming leaves in a slice. They are relative to whole tubes."""

from collections.abc import Callable

import numpy as np

from .._kernels.dense import stacks
from .._transform import Domain
from .._types import Array


class Rounding:
    """The transform's errors in an operand that has all its slices, and so can rebuild its
    tubes."""

    def is_zero(self, domain: Domain) -> bool:
        return domain.is_exact

    def is_even(self, domain: Domain) -> bool:
        """Whether `rank_cutoffs` says all that there is to know about the errors' norms."""
        return domain.is_orthogonal

    def of_entries(self, domain: Domain, entries: Array, select: Callable[[Array], Array]) -> Array:
        """The typical error in each of `select(entries)`."""
        return domain.rounding(select(entries))

    def bounds(self, domain: Domain, slice_norms: Array) -> Array:
        return domain.rounding_bounds(slice_norms)

    def largest_bound(self, domain: Domain, largest_norm: float) -> float:
        return domain.rounding_ceiling * largest_norm

    def rank_cutoffs(self, domain: Domain, slice_norms: Array) -> Array:
        """For each slice, the singular values that the largest slice's errors can account for."""
        weights = domain.weights / np.sqrt(domain.multiplicities)
        return np.asarray(8 * domain.epsilon * (weights * slice_norms).max() / weights)


FROM_OWN_TUBES = Rounding()


class KnownRounding(Rounding):
    """Errors that are given for each entry, as after scaling or combining other operands."""

    def __init__(self, errors: Array) -> None:
        self._errors = np.ascontiguousarray(errors, float)
        self._bounds: Array = 2 * stacks.slice_norms(self._errors)

    def is_zero(self, domain: Domain) -> bool:
        return False

    def is_even(self, domain: Domain) -> bool:
        return False

    def of_entries(self, domain: Domain, entries: Array, select: Callable[[Array], Array]) -> Array:
        return select(self._errors)

    def bounds(self, domain: Domain, slice_norms: Array) -> Array:
        return self._bounds

    def largest_bound(self, domain: Domain, largest_norm: float) -> float:
        return float(self._bounds.max())

    def rank_cutoffs(self, domain: Domain, slice_norms: Array) -> Array:
        return self._bounds


class PartRounding(Rounding):
    """The errors in some of a tensor's slices, given the norms of all its slices, and those of its
    tubes, laid out like one slice's entries. Nothing depends on which other slices are in the
    part."""

    def __init__(self, whole: Domain, places: slice, slice_norms: Array, tube_norms: Array) -> None:
        self._whole, self._tube_norms = whole, tube_norms
        self._error_per_norm = whole.error_per_tube_norm()[places]
        self._bounds: Array = 2 * self._error_per_norm * stacks.frobenius_norm(tube_norms)
        self._cutoffs: Array = super().rank_cutoffs(whole, slice_norms)[places]

    def is_even(self, domain: Domain) -> bool:
        return self._whole.is_orthogonal

    def of_entries(self, domain: Domain, entries: Array, select: Callable[[Array], Array]) -> Array:
        return np.asarray(self._error_per_norm.reshape(-1, 1, 1) * select(self._tube_norms))

    def bounds(self, domain: Domain, slice_norms: Array) -> Array:
        return self._bounds

    def largest_bound(self, domain: Domain, largest_norm: float) -> float:
        return float(self._bounds.max())

    def rank_cutoffs(self, domain: Domain, slice_norms: Array) -> Array:
        return self._cutoffs
