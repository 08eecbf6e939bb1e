"""The interface of a coefficient that is known only by its products."""

from abc import ABC, abstractmethod

from .._kernels.sparse.csr import Slices
from .._transform import Domain
from .._types import Array, Shape


class Operator(ABC):
    """A linear map on each transformed slice. That is all that a residual needs.

    Attributes
    ----------
    name : what error messages call it.
    domain : that of the stacks that it takes.
    shape : the tensor's.
    slices : its entries, for the kernels that fuse several products; None if it has none.
    """

    name: str
    domain: Domain
    shape: Shape
    slices: Slices | None = None

    @abstractmethod
    def apply(self, x: Array, on_right: bool = False) -> Array:
        """A x for each slice of a stack, or x A on the right, as a new stack."""

    @abstractmethod
    def adjoint(self) -> "Operator":
        """The conjugate transposes, under the same name."""
