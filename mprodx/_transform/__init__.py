"""Between (m, n, p) arrays and stacks of contiguous transformed slices."""

from .domain import Domain
from .operand import Operand
from .sparse import SparseTensor, Tensor, TensorLike, as_coefficient, is_sparse
from .transform import Transform, TransformLike, domain_for, mode3, prepare, transform_for

__all__ = [
    "Domain",
    "Operand",
    "SparseTensor",
    "Tensor",
    "TensorLike",
    "Transform",
    "TransformLike",
    "as_coefficient",
    "domain_for",
    "is_sparse",
    "mode3",
    "prepare",
    "transform_for",
]
