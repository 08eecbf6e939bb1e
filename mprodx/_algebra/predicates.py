"""Properties of the transformed slices. Each allows for rounding: a strict inequality has to
hold by more than that, and a weak one may fail by as much."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.dense import stacks
from .._kernels.lu import lu
from .._kernels.operands.equilibration import equilibrate, spreads
from .._operands import Operand, TensorLike, as_coefficient, make_operand
from .._operands.scaling import Scales
from .._transform import TransformLike, domain_for, prepare
from .._tuning import HARMLESS_SPREAD
from .._types import Array
from .._validation import require_shape, require_square
from .singularity import inverse_slices
from .slices import map_slices, operand_of


class Inexact(NamedTuple):
    """A stack, and a bound on the error of each entry."""

    values: Array
    errors: Array

    @classmethod
    def of(cls, operand: Operand) -> "Inexact":
        return cls(operand.entries, operand.entry_errors())

    def scaled(self, factors: Array) -> "Inexact":
        values = (self.values * factors).astype(self.values.dtype)
        return Inexact(values, self.errors * np.abs(factors))

    def select(self, part: Callable[[Array], Array]) -> "Inexact":
        return Inexact(part(self.values), part(self.errors))

    def minus(self, other: "Inexact") -> "Inexact":
        return Inexact(self.values - other.values, self.errors + other.errors)

    def times(self, other: "Inexact") -> "Inexact":
        errors = stacks.multiply(self.errors, other.sizes())
        errors += stacks.multiply(self.sizes(), other.errors)
        return Inexact(stacks.multiply(self.values, other.values), errors)

    def inverse(self) -> "Inexact":
        """The inverses, with their errors. They are NaN where the slice is singular, or too near
        that for the signs to be known."""
        values = lu.invert(self.values)[0]
        sizes = np.abs(values).astype(float)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = stacks.multiply(stacks.multiply(sizes, self.errors), sizes)
            # LU's own errors are relative to the largest entry in the equilibrated units.
            rows, columns = equilibrate(self.values, spreads(self.values) > HARMLESS_SPREAD)
            units = Scales(columns, rows).entries()
            largest = (sizes / units).max(axis=(1, 2), keepdims=True, initial=0) * units
            errors += values.shape[1] * float(np.finfo(values.dtype).eps) * largest
            values[~(errors < 0.5 * largest).all(axis=(1, 2))] = np.nan
        return Inexact(values, errors)

    def sizes(self) -> Array:
        return np.abs(self.values).astype(float)

    def is_nonnegative(self) -> bool:
        values, errors = self
        return bool((values.real >= -errors).all() and (np.abs(values.imag) <= errors).all())


def is_hermitian(operand: Operand) -> bool:
    """Whether each slice is Hermitian to within rounding. A product such as Bᴴ B leaves errors that
    are relative to the two diagonal entries."""
    roots = np.sqrt(np.abs(operand.diagonals()).astype(float))
    slack = 4 * operand.domain.epsilon * operand.outer(roots, roots)
    return operand.is_hermitian_within(operand.entry_errors() + slack)


def has_dominant_rows(operand: Operand, strict: bool) -> bool:
    a = Inexact.of(operand)
    sizes = operand.with_entries(a.sizes())
    margins = 2 * sizes.diagonals() - sizes.absolute_sums()[0]
    errors = operand.with_entries(a.errors).absolute_sums()[0]
    return bool((margins > errors if strict else margins >= -errors).all())


def has_m_matrix_signs(operand: Operand) -> bool:
    """Whether the entries off the diagonal are real, and none is positive."""
    return Inexact.of(operand).scaled(-1.0 * ~operand.is_on_diagonal()).is_nonnegative()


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
    return has_dominant_rows(make_operand("A", tensor, domain), strict)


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
    a, f = make_operand("A", tensor, domain), make_operand("F", part, domain)
    inverse_slices(f)
    return splitting_classes(Inexact.of(a), Inexact.of(f))
