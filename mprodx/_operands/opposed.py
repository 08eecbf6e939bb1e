"""A∗X∗B, where A is large only in the slices where B is small.

A transform leaves errors in every slice that are relative to the largest. Those in A's small slices
then meet B's large ones, and outweigh a residual that is found from the same rounded slices.
"""

import numpy as np

from .._kernels.dense import stacks
from .._kernels.sparse.csr import Slices, SparseStack
from .._transform import Domain
from .._tuning import LEAST_OPPOSITION
from .._types import Array
from .sparse_tensor import SparseTensor, Tensor


def are_opposed(left_norms: Array, right_norms: Array) -> bool:
    """Whether no pair of slices comes near the product of the largest on each side."""
    left, right = stacks.extremes(left_norms)[1], stacks.extremes(right_norms)[1]
    if not (0 < left < np.inf and 0 < right < np.inf):
        return False
    return LEAST_OPPOSITION * stacks.largest_product(left_norms / left, right_norms / right) < 1


def precise_slices(domain: Domain, tensor: Tensor) -> Slices:
    """The transformed slices, each rounded by itself from the highest precision that there is."""
    if isinstance(tensor, SparseTensor):
        return SparseStack(tensor._pattern, domain.to_slices_precisely(tensor._tubes)[:, 0])
    return domain.to_slices_precisely(tensor)


def unseen_residual(domain: Domain, left_norms: Array, right_norms: Array, x: Array) -> float:
    """About the norm of the residual that even `precise_slices` hide, for X's slices."""
    errors = domain.rounding_bounds(left_norms) * right_norms
    errors += left_norms * domain.rounding_bounds(right_norms)
    # An error meets only a part of each row and column, and is seldom as large as its bound.
    typical = domain.weighted_norm(errors * stacks.slice_norms(x)) / (32 * x[0].size ** 0.5)
    return float(typical * np.finfo(np.longdouble).eps / domain.epsilon)
