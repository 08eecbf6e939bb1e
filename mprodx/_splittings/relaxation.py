"""The splittings that are made of A's own diagonal and triangles."""

from collections.abc import Callable

import numpy as np

from .. import _tuning
from .._algebra.predicates import Inexact
from .._algebra.singularity import require_nonzero_diagonal
from .._caching import pinned_property
from .._kernels.krylov.methods import Jacobi, Preconditioned, Sweeps
from .._kernels.sparse.csr import MOST_ENTRIES
from .._kernels.stationary.factors import Factor, PerSlice, scaling, triangular_solve
from .._operands import Operand
from .._types import Array
from .parameters import Auto, Given, as_step, per_slice
from .splitting import Preconditioner, Splitting, Theorems, Triangles, symmetry_of
from .tuning import search_omega, search_step


def as_relaxation(kind: str, value: object) -> Given | Auto:
    omega = as_step("omega", value)
    if omega != "auto" and (largest := np.max(omega, initial=0)) >= 2:
        raise ValueError(f"omega is {largest}; {kind} needs 0 < omega < 2")
    return omega


def _is_zero(values: PerSlice) -> bool:
    return not (values.any() if isinstance(values, np.ndarray) else values)


class Relaxation(Splitting):
    """A splitting made of A's diagonal and triangles, from a family that gives them for each ω. An
    automatic ω is 1 at first."""

    def __init__(
        self, operand: Operand, family: Callable[[PerSlice], Triangles], omega: Given | Array | Auto
    ) -> None:
        self.operand, self._family, self._is_automatic = operand, family, isinstance(omega, str)
        if isinstance(omega, tuple):
            omega = per_slice("omega", omega, operand.domain)
        self._omega = 1.0 if isinstance(omega, str) else omega

    @pinned_property
    def _triangles(self) -> Triangles:
        return self._family(self._omega)

    @property
    def omega_and_kappa(self) -> tuple[PerSlice, PerSlice]:
        return self._triangles[:2]

    def triangles(self) -> Triangles:
        return self._triangles

    def require_invertible(self) -> None:
        require_nonzero_diagonal(self.operand)

    def inverse(self) -> tuple[PerSlice, list[Factor]]:
        (omega, lower, middle, upper), a = self._triangles, self.operand.slices
        factors = [triangular_solve(a, lower)]
        if not _is_zero(upper):
            factors[:0] = triangular_solve(a, upper, False), scaling(self.operand.diagonals())
        return omega * middle, factors

    def matrix(self, a: Inexact) -> Inexact:
        omega, lower, middle, upper = (np.reshape(each, (-1, 1, 1)) for each in self._triangles)
        identity, below = np.eye(a.values.shape[1]), np.tri(a.values.shape[1], k=-1)
        first = a.scaled((identity + lower * below) / (omega * middle))
        if _is_zero(upper):
            return first
        pivots = a.values.diagonal(axis1=1, axis2=2)[:, :, np.newaxis]
        return first.times(a.scaled((identity + upper * below.T) / pivots))

    def tuned(self, step: PerSlice, on_right: bool) -> tuple[Splitting, Array] | None:
        if not self._is_automatic:
            return None
        side = self.side(step, on_right)
        if all(map(np.array_equal, self._family(0.5)[1:], self._triangles[1:])):
            # ω is only another step
            omega, is_proven = search_step(self.operand, side, self.largest_steps() / step)
        else:
            omega, is_proven = search_omega(self.operand, side, step, self._family)
        return Relaxation(self.operand, self._family, omega), is_proven

    def symmetrised(self) -> Splitting:
        symmetric = self._triangles._replace(upper=self._triangles.lower)
        return Relaxation(self.operand, lambda _: symmetric, 1.0)

    def preconditioner(self, on_right: bool) -> Preconditioner:
        """The slices with their F⁻¹, for a Krylov method. On sparse slices it sweeps both ways,
        whatever their symmetry, in one fused kernel."""
        if (
            not self.operand.is_sparse
            or len(self.operand.sparse_slices().pattern.indices) > MOST_ENTRIES
        ):
            return super().preconditioner(on_right)
        operand = self.operand.transposed if on_right else self.operand
        kappas = np.broadcast_to(self._triangles.lower, operand.domain.count)

        def prepare(s: int, threads: int) -> Preconditioned:
            if not kappas[s]:
                return Jacobi((a := operand.sparse_slice(s)).csr, symmetry_of(a), threads)
            a, origins = operand.sparse_slice(s).in_good_order()
            return Sweeps(a.csr, origins, symmetry_of(a), kappas[s], kappas[s], threads)

        return prepare

    def smoother(self, threads: int) -> Preconditioned:
        a = self.operand.sparse_slice(0)
        omega, kappa = (np.asarray(each).item() for each in self._triangles[:2])
        omega = omega if kappa else min(omega, _tuning.JACOBI_SMOOTHING)
        return Sweeps(a.csr, None, symmetry_of(a), omega, kappa, threads)

    def theorems(self) -> Theorems:
        """The classical results that hold with these parameters. They are those of AOR; and of SOR,
        for a forward sweep and then a backward one."""
        omega, lower, middle, upper = map(np.asarray, self._triangles)
        is_single = bool(np.all((upper == 0) & (middle == 1)))
        is_double = bool(np.all((lower == omega) & (upper == omega) & (middle == 2 - omega)))
        if not (is_single or is_double):
            return Theorems()
        is_damped = bool(np.all((omega <= 1) & (lower >= 0) & (lower <= 1)))
        return Theorems(
            converges_if_dominant=is_damped,
            converges_if_definite=bool(np.all((lower == omega) & (omega < 2))),
            is_weak_regular=is_damped,
            is_regular=is_damped and bool(np.all(lower <= omega)),
        )
