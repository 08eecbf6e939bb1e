"""Between (m, n, p) arrays and stacks of contiguous transformed slices."""

from .domain import Domain, SliceRange
from .transform import Transform, TransformLike, domain_for, mode3, prepare, transform_for

__all__ = [
    "Domain",
    "SliceRange",
    "Transform",
    "TransformLike",
    "domain_for",
    "mode3",
    "prepare",
    "transform_for",
]
