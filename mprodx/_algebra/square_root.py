"""The principal square root, with eigenvalues that are zero but for rounding taken as zero.

The root of a rounding error is far larger than one, and two such errors can give a matrix whose
square is A, but which is no function of A. Higham, "Functions of matrices" (2008), chapter 6.
"""

import warnings

import numpy as np
import scipy.linalg
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

from .._kernels.core import runtime
from .._kernels.dense import stacks
from .._operands import Operand
from .._operands.scaling import balance
from .._transform import TransformLike, domain_for
from .._types import Array
from .singularity import determinant_errors
from .slices import (
    hermitian,
    hermitian_part,
    map_slices,
    operand_of,
    rank_cutoffs,
    singular_values,
    widened,
)


def _hermitian_roots(operand: Operand, slices: Array, noise: Array) -> Array:
    values, vectors = map_slices(np.linalg.eigh, widened(slices), operand.domain)
    if (is_small := np.abs(values) <= noise[:, np.newaxis]).any():
        # The entries' errors move an eigenvalue by at most |v|ᵀ E |v|, which may be far less.
        sizes = np.abs(vectors)
        moved = len(slices[0]) * (sizes * (operand.entry_errors() @ sizes)).sum(axis=1)
        # eigh's own errors may exceed that, and a Rayleigh quotient's do not.
        quotients = (vectors.conj() * (widened(slices) @ vectors)).sum(axis=1).real
        values[is_small & (np.minimum(values, quotients) <= moved)] = 0
    roots = np.sqrt(values.astype(complex))
    return np.asarray((vectors * roots[:, np.newaxis]) @ hermitian(vectors))


def _singular_root(a: Array, noise: float) -> Array:
    """The square root of a singular matrix, whose singular values up to `noise` count as zero. With
    A = U G of rank r, the root is U (G U)^(−½) G. A Jordan block makes G U singular."""
    u, values, _ = np.linalg.svd(a)
    if not (u := u[:, values > noise]).size:
        return np.zeros_like(a)
    core = (g := u.conj().T @ a) @ u
    if np.linalg.svd(core, compute_uv=False)[-1] <= noise:
        return np.asarray(scipy.linalg.sqrtm(a))  # which the caller's check may still accept
    root = scipy.linalg.sqrtm(core).astype(complex)  # older SciPy gives long doubles
    return np.asarray(u @ np.linalg.solve(root, g))


def _general_roots(operand: Operand) -> Array:
    similarity = np.ones(())
    if operand.is_exact:
        scales = balance(operand)
        similarity, operand = scales.entries(), operand.scaled(*scales)
    noise = rank_cutoffs(operand, values := singular_values(operand), None)
    if not (is_regular := values[:, -1] > noise).all():
        is_regular |= determinant_errors(operand) < operand.domain.epsilon**0.4
    units, is_real = np.ldexp(1.0, np.frexp(operand.norms)[1] // 2), operand.domain.real_slices
    slices, roots = widened(operand.entries), np.empty(operand.entries.shape, complex)

    def find(s: int) -> None:
        unit = units[s]  # SciPy multiplies entries, which could overflow
        a = (slices[s].real if is_real[s] else slices[s]) / unit / unit
        root = scipy.linalg.sqrtm(a) if is_regular[s] else _singular_root(a, noise[s] / unit / unit)
        roots[s] = root * unit

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of singular slices; the caller checks each root
        runtime.for_each(find, len(slices), 50.0 * slices.shape[1] ** 3, calls_blas=True)
        return np.asarray(roots / similarity)


def sqrtm(A: ArrayLike, *, M: TransformLike = "dft") -> Array:
    """The principal square root: X∗X = A, and no eigenvalue of X has a negative real part.

    The root of a real A is real, unless a real transformed slice has a negative eigenvalue.

    Raises
    ------
    numpy.linalg.LinAlgError
        If a transformed slice has no such root, like [[0, 1], [0, 0]], or is too near to that.

    Examples
    --------
    >>> mx.sqrtm([[[5, 4]]])
    array([[[2., 1.]]])
    """
    operand = operand_of(A, M, square=True)
    domain = operand.domain
    if not operand.entries.size:
        return domain.from_slices(operand.entries)
    noise = rank_cutoffs(operand, singular_values(operand), None)
    slices = hermitian_part(operand)
    roots = _general_roots(operand) if slices is None else _hermitian_roots(operand, slices, noise)
    for s in np.flatnonzero(~np.isfinite(stacks.slice_norms(roots))):
        roots[s] = 0
    is_real = domain.real_slices | (domain.dtype.kind == "f")
    # Imaginary parts whose squares are rounding errors come from a zero eigenvalue.
    if (stacks.slice_norms(roots.imag.copy()) <= np.sqrt(len(roots[0]) * noise))[is_real].all():
        roots.imag[is_real] = 0
        X = domain.from_slices(roots.real if domain.dtype.kind == "f" else roots)
    else:
        whole = domain_for(M, domain.tube_shape, np.promote_types(domain.dtype, np.complex64))
        X = whole.from_slices(domain.unfold(roots))
        operand, noise, domain = operand.as_complex(whole), domain.unfold(noise), whole

    roots = domain.to_slices(X)
    errors = stacks.slice_norms(stacks.multiply(roots, roots) - operand.entries)
    allowed = domain.epsilon**0.5 * operand.norms + 4 * len(roots[0]) * noise
    for s in np.flatnonzero(~(errors <= allowed))[:1]:
        raise LinAlgError(
            f"A has no principal square root: transformed slice {domain.slice_numbers[s]} has a "
            "Jordan block for the eigenvalue 0, or is too near to a matrix that has one"
        )
    return X
