"""Shifts for the ADI iteration, from the eigenvalues that the latest columns reveal.

The candidates are Ritz values: Benner, Kürschner and Saak, "Self-generating and efficient shift
parameters in ADI methods for large Lyapunov and Sylvester equations" (2014). They are taken in the
order that shrinks the projected residual fastest.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._factorizations.pencil import Pencil
from ..._types import Array

_WIDEST_BASIS = 24
_MOST_AT_ONCE = 6


class Spectrum(NamedTuple):
    values: Array
    weights: Array  # the squared size of the residual along each one's vector


def ritz_spectrum(pencil: Pencil, residual: Array, blocks: list[Array]) -> Spectrum:
    recent = np.hstack([*blocks[-_WIDEST_BASIS // residual.shape[1] :], residual]).astype(
        np.promote_types(residual.dtype, float), copy=False
    )
    # The basis needs few digits, so the Gram matrix will do.
    gram = recent.conj().T @ recent
    scales = np.maximum(gram.diagonal().real, 1e-300) ** -0.5
    sizes, rotation = np.linalg.eigh(gram * scales * scales[:, np.newaxis])
    kept = np.flatnonzero(sizes > 1e-13 * sizes[-1])[-2 * _WIDEST_BASIS :]
    basis = recent @ (scales[:, np.newaxis] * rotation[:, kept] / np.sqrt(sizes[kept]))
    a, e, r = (basis.conj().T @ x for x in (pencil.a @ basis, pencil.e @ basis, residual))
    values, vectors = scipy.linalg.eig(a, e)
    weights = np.linalg.norm(vectors.conj().T @ r, axis=1) ** 2
    if not (is_usable := np.isfinite(values) & (values != 0)).any():
        return Spectrum(
            np.array([abs(pencil.a).max() / (abs(pencil.e).max() or 1) + 0j]), np.ones(1)
        )
    values, weights = values[is_usable], weights[is_usable]
    # Rounding splits the eigenvalues of a Hermitian pencil, and complex shifts cost more.
    values.imag[np.abs(values.imag) < 1e-4 * np.abs(values.real)] = 0
    return Spectrum(values, weights + 1e-30 * weights.max() + 1e-300)


def _shrinking(values: Array, zero: Array, pole: Array, is_real: bool) -> Array:
    """|(λ − zero) / (λ + pole)|² for each pair and each λ. Real arithmetic takes conjugates too."""
    zero, pole = zero[:, np.newaxis], pole[:, np.newaxis]
    factors = np.abs((values - zero) / (values + pole)) ** 2
    if is_real:
        second = np.abs((values - zero.conj()) / (values + pole.conj())) ** 2
        factors *= np.where((zero.imag != 0) | (pole.imag != 0), second, 1)
    return np.asarray(np.nan_to_num(factors, nan=1e100).clip(max=1e100))


def choose_shifts(
    left: Spectrum, right: Spectrum | None, is_real: bool
) -> list[tuple[complex, ...]]:
    """Pairs of a left eigenvalue α and a right one β, for A X + X Bᴴ. None is for B = A, whose
    eigenvalues have to be in the right half-plane, and so are reflected into it."""
    if right is None:
        real_parts = np.maximum(np.abs(left.values.real), 1e-8 * np.abs(left.values))
        left = right = left._replace(values=real_parts + 1j * left.values.imag)
        alphas = betas = left.values
    else:
        alphas, betas = (x.ravel() for x in np.meshgrid(left.values, right.values))
    steps = 1 + (is_real & ((alphas.imag != 0) | (betas.imag != 0)))
    factors = (
        _shrinking(left.values, alphas, betas.conj(), is_real),
        _shrinking(right.values, betas, alphas.conj(), is_real),
    )
    weights = [x.weights / x.weights.sum() for x in (left, right)]
    chosen: list[tuple[complex, ...]] = []
    for _ in range(_MOST_AT_ONCE):
        before = weights[0].sum() * weights[1].sum()
        gains = ((factors[0] @ weights[0]) * (factors[1] @ weights[1]) / before) ** (1 / steps)
        if before < 1e-8 or (chosen and not gains.min() < 1):
            break
        best = int(np.nan_to_num(gains, nan=np.inf).argmin())
        chosen.append((complex(alphas[best]), complex(betas[best])))
        weights = [w * each[best] for w, each in zip(weights, factors, strict=True)]
    return chosen
