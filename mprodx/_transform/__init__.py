"""Between (m, n, p) arrays and stacks of contiguous transformed slices."""

from .domain import Domain, SliceRange
from .memory import Workspace, deliver, require_out
from .transform import Transform, TransformLike, domain_for, mode3, prepare, transform_for

__all__ = [
    "Domain",
    "SliceRange",
    "Transform",
    "TransformLike",
    "Workspace",
    "deliver",
    "domain_for",
    "mode3",
    "prepare",
    "require_out",
    "transform_for",
]
