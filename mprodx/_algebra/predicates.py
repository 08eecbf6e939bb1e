"""Properties of the transformed slices. Each allows for rounding: a strict inequality has to
hold by more than that, and a weak one may fail by as much."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._kernels import lu, stacks
from .._kernels.csr import Slices, SparseStack, absolute_sums, diagonals_of
from .._transform import Operand, TensorLike, TransformLike, as_coefficient, domain_for, prepare
from .._types import Array
from .._validation import require_shape, require_square
from .singularity import inverse_slices
from .slices import hermitian, map_slices, operand_of


class Inexact(NamedTuple):
    """A stack, and a bound on the error of each entry."""

    values: Array
    errors: Array

    @classmethod
    def of(cls, operand: Operand) -> "Inexact":
        domain, slices = operand.domain, operand.slices
        errors = 4 * domain.epsilon * np.abs(slices).astype(float)
        if not domain.is_exact and slices.size:
            errors += domain.worst_rounding * operand.rounding()
        return cls(slices, errors)

    def minus(self, other: "Inexact") -> "Inexact":
        return Inexact(self.values - other.values, self.errors + other.errors)

    def times(self, other: "Inexact") -> "Inexact":
        errors = stacks.multiply(self.errors, other.sizes())
        errors += stacks.multiply(self.sizes(), other.errors)
        return Inexact(stacks.multiply(self.values, other.values), errors)

    def inverse(self) -> "Inexact":
        """NaN where the slice is singular, or too near that for the signs to be known."""
        values = lu.invert(self.values)[0]
        sizes = np.abs(values).astype(float)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = stacks.multiply(stacks.multiply(sizes, self.errors), sizes)
            largest = sizes.max(axis=(1, 2), keepdims=True, initial=0)
            errors += values.shape[1] * float(np.finfo(values.dtype).eps) * largest
            values[~(errors < 0.5 * largest).all(axis=(1, 2))] = np.nan
        return Inexact(values, errors)

    def sizes(self) -> Array:
        return np.abs(self.values).astype(float)

    def is_nonnegative(self) -> bool:
        values, errors = self
        return bool((values.real >= -errors).all() and (np.abs(values.imag) <= errors).all())


def is_hermitian(operand: Operand) -> bool:
    a, stack = Inexact.of(operand), operand.matrices
    rounding = 4 * operand.domain.epsilon * a.sizes().max(initial=0, axis=(1, 2))
    if not isinstance(stack, SparseStack):
        allowed = a.errors + hermitian(a.errors) + rounding[:, np.newaxis, np.newaxis]
        return bool((np.abs(a.values - hermitian(a.values)) <= allowed).all())
    for s in range(len(stack)):
        matrix, errors = stack.matrix(s), stack.pattern.matrix(a.errors[s, 0])
        if ((abs(matrix - matrix.T.conj()) - errors - errors.T).data > rounding[s]).any():
            return False
    return True


def has_dominant_rows(operand: Operand, strict: bool) -> bool:
    stack, a = operand.matrices, Inexact.of(operand)

    def like(entries: Array) -> Slices:
        if isinstance(stack, SparseStack):
            return SparseStack(stack.pattern, entries[:, 0])
        return entries

    sizes = like(a.sizes())
    margins = 2 * diagonals_of(sizes) - absolute_sums(sizes)[0]
    errors = absolute_sums(like(a.errors))[0]
    return bool((margins > errors if strict else margins >= -errors).all())


def is_positive_definite(operand: Operand, a: Inexact) -> bool:
    diagonals = a.values.diagonal(axis1=1, axis2=2).real
    if not (diagonals > 0).all() or not is_hermitian(operand):
        return False
    # With a unit diagonal, the scales of the rows cannot hide a positive eigenvalue.
    scales = diagonals[:, :, np.newaxis] ** -0.5 * diagonals[:, np.newaxis] ** -0.5
    (values,) = map_slices(lambda x: [np.linalg.eigvalsh(x)], a.values * scales, operand.domain)
    return bool((values > (a.errors * scales).sum(axis=2).max(1, keepdims=True, initial=0)).all())


def splitting_classes(a: Inexact, f: Inexact) -> set[str]:
    inverse, g = f.inverse(), f.minus(a)
    is_monotone, is_nonnegative = inverse.is_nonnegative(), inverse.times(g).is_nonnegative()
    holds = {
        "regular": is_monotone and is_nonnegative and g.is_nonnegative(),
        "weak regular": is_monotone and is_nonnegative,
        "nonnegative": is_nonnegative,
    }
    return {name for name in holds if holds[name]}


def is_diagonally_dominant(A: TensorLike, strict: bool = True, *, M: TransformLike = "dft") -> bool:
    """Whether |âᵢᵢ| > Σⱼ≠ᵢ |âᵢⱼ| in each row of each transformed slice; ≥ if not `strict`.

    Examples
    --------
    >>> A = [[1, -1], [0, 2]]
    >>> mx.is_diagonally_dominant(A), mx.is_diagonally_dominant(A, strict=False)
    (False, True)
    """
    tensor = as_coefficient("A", A)
    require_square("A", tensor)
    domain = domain_for(M, tensor.shape[2:], tensor.dtype)
    return has_dominant_rows(Operand("A", tensor, domain), strict)


def is_hpd(A: ArrayLike, *, M: TransformLike = "dft") -> bool:
    """Whether each transformed slice is Hermitian positive definite: xᴴÂₖx > 0 for x ≠ 0.

    Examples
    --------
    >>> mx.is_hpd([[[3, 1]]]), mx.is_hpd([[[1, 3]]])
    (True, False)
    """
    operand = operand_of(A, M, square=True)
    return is_positive_definite(operand, Inexact.of(operand))


def is_nonnegative(A: ArrayLike, *, M: TransformLike = "dft") -> bool:
    """Whether Â ≥ 0: each entry of each *transformed* slice is real and not negative.

    Examples
    --------
    >>> mx.is_nonnegative([[[3, -1]]]), mx.is_nonnegative([[[1, 3]]])
    (True, False)
    """
    return Inexact.of(operand_of(A, M)).is_nonnegative()


def classify_splitting(A: ArrayLike, F: ArrayLike, *, M: TransformLike = "dft") -> set[str]:
    """The classes that the splitting A = F − G belongs to.

    Returns
    -------
    set of str
        ``"regular"`` if F⁻¹ ≥ 0 and G ≥ 0; ``"weak regular"`` if F⁻¹ ≥ 0 and F⁻¹∗G ≥ 0;
        ``"nonnegative"`` if F⁻¹∗G ≥ 0.

    Raises
    ------
    SingularTensorError
        If F is singular.

    Examples
    --------
    >>> sorted(mx.classify_splitting([[2, -1], [-1, 2]], [[2, 0], [0, 2]]))
    ['nonnegative', 'regular', 'weak regular']
    """
    domain, (tensor, part) = prepare(M, A=A, F=F)
    require_square("A", tensor)
    require_shape("F", part, tensor.shape, "A")
    a, f = Operand("A", tensor, domain), Operand("F", part, domain)
    inverse_slices(f)
    return splitting_classes(Inexact.of(a), Inexact.of(f))
