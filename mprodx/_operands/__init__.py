"""Coefficients as transformed slices. Dense or sparse is decided here, once."""

import math
from collections.abc import Mapping

from .._kernels.sparse.csr import Slices, SparseStack
from .._transform import Domain
from .._tuning import LEAST_OPPOSITION
from .._validation import overflow_error, require_shape
from .combined import combined_operand
from .dense import DenseOperand
from .operand import Operand
from .operator import Operator
from .opposed import are_opposed, precise_slices
from .rounding import FROM_OWN_TUBES, KnownRounding, Rounding
from .sparse import SparseOperand
from .sparse_tensor import (
    SparseTensor,
    Tensor,
    TensorLike,
    as_coefficient,
    is_sparse,
    require_finite_entries,
    snapshot,
    to_slices,
)

__all__ = [
    "DenseOperand",
    "KnownRounding",
    "Operand",
    "Operator",
    "SparseOperand",
    "SparseTensor",
    "Tensor",
    "TensorLike",
    "as_coefficient",
    "is_sparse",
    "make_operand",
    "on_pattern_of",
    "operand_from_slices",
    "operands_of",
    "snapshot",
]


def operand_from_slices(
    name: str, slices: Slices, domain: Domain, rounding: Rounding = FROM_OWN_TUBES
) -> Operand:
    """The operand that takes these slices over."""
    if isinstance(slices, SparseStack):
        return SparseOperand(name, slices, domain, rounding)
    return DenseOperand(name, slices, domain, rounding)


def make_operand(name: str, tensor: Tensor, domain: Domain) -> Operand:
    """Transform a tensor, which has to be finite."""
    if getattr(tensor, "_depths", None) and not domain.is_exact:
        operand = combined_operand(name, tensor, domain)
    else:
        operand = operand_from_slices(name, to_slices(domain, tensor), domain)
    if operand.largest_norm < math.inf:
        return operand
    if isinstance(tensor, SparseTensor):
        require_finite_entries(name, tensor)
        tensor = tensor._tubes
    raise overflow_error(name, tensor)


def operands_of(tensors: Mapping[str, Tensor], domain: Domain) -> dict[str, Operand]:
    """Transform an equation's tensors: in a higher precision, if its sides `are_opposed`."""
    operands = {}
    for name, tensor in tensors.items():
        operands[name] = make_operand(name, tensor, domain)
    left, right = operands.get("A"), operands.get("B")
    if (
        left is None
        or right is None
        or not left.largest_norm > LEAST_OPPOSITION * left.smallest_norm
    ):
        return operands
    if not domain.is_exact and are_opposed(left.norms, right.norms):
        for name in "AB":
            operands[name] = operand_from_slices(
                name, precise_slices(domain, tensors[name]), domain
            )
    return operands


def on_pattern_of(operand: Operand, tensor: Tensor) -> Tensor:
    """The tensor on a sparse operand's own pattern, if that has all its entries; else as it is."""
    require_shape(operand.name, tensor, operand.shape, "this solver")
    if operand.is_sparse and isinstance(tensor, SparseTensor):
        return tensor._moved_to(operand.sparse_slices().pattern) or tensor
    return tensor
