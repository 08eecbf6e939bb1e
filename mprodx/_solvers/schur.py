"""Bartels and Stewart's method for the Sylvester, Lyapunov and Stein equations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._algebra.singularity import warn_if_worthless
from .._algebra.slices import batches, hermitian
from .._errors import SingularTensorError
from .._kernels import coupled, runtime, stacks
from .._kernels.schur import lower_schur
from .._transform import Domain, Operand, Tensor, TransformLike
from .._types import Array
from .base import Solver, require_finite_solution


class SchurForm(NamedTuple):
    """A = Qᴴ L Q for each slice."""

    lower: Array
    vectors: Array
    values: Array

    def adjoint(self) -> "SchurForm":
        """Reversing the order makes Lᴴ lower triangular."""
        lower, vectors = hermitian(self.lower)[:, ::-1, ::-1], self.vectors[:, ::-1]
        return SchurForm(lower.copy(), vectors.copy(), self.values.conj())


def _decompose(slices: Array) -> tuple[Array, Array, Array]:
    skew, size = (stacks.measure(a)[0] for a in (slices - hermitian(slices).copy(), slices))
    if (skew > 4 * np.finfo(slices.dtype).eps * size).any():
        return lower_schur(slices)
    values, vectors = np.linalg.eigh(slices)
    lower = np.zeros_like(slices)
    np.einsum("kii->ki", lower)[:] = values
    return lower, hermitian(vectors), values


def schur_forms(operands: list[Operand]) -> list[SchurForm]:
    """All the sides' slices are one list of tasks, so that p = 1 still keeps two threads busy."""
    domain, count = operands[0].domain, operands[0].domain.count
    tasks: list[tuple[Array, SchurForm, Array, bool]] = []
    forms = []
    for operand in operands:
        a, order = operand.slices, operand.shape[0]
        values = np.empty((count, order), np.promote_types(a.dtype, np.complex64))
        forms.append(SchurForm(np.empty_like(a), np.empty_like(a), values))
        tasks += [(a, forms[-1], *each) for each in batches(domain, 1 + 4000 // (order**2 + 1))]
    tasks.sort(key=lambda task: task[3])  # the real ones are quick, and fill the last gaps

    def run(t: int) -> None:
        a, form, batch, is_real = tasks[t]
        slices = a[batch].real.copy() if is_real else a[batch]
        for field, part in zip(form, _decompose(slices), strict=True):
            field[batch] = part

    flops = sum(100.0 * count * (operand.shape[0] + 4) ** 3 for operand in operands)
    runtime.for_each(run, len(tasks), flops / len(tasks), calls_blas=True)
    return forms


class _Factored(NamedTuple):
    domain: Domain
    left: SchurForm
    right: SchurForm


class SchurSolver(Solver[_Factored]):
    """With no "B" among the sides, B is Aᴴ."""

    def __init__(self, sides: dict[str, Tensor], M: TransformLike, *, stein: bool = False) -> None:
        self._stein = stein
        super().__init__(sides, M)

    def _set_up(self, domain: Domain, operands: dict[str, Operand]) -> _Factored:
        left, *others = schur_forms(list(operands.values()))
        factored = _Factored(domain, left, others[0] if others else left.adjoint())
        a, b = operands["A"], operands.get("B", operands["A"])
        if a.shape[0] and b.shape[0]:
            self._require_separation(factored, a, b)
            self._estimate_condition(factored, a, b)
        return factored

    def _require_separation(self, factored: _Factored, a: Operand, b: Operand) -> None:
        domain = factored.domain
        lam, mu = factored.left.values[:, :, np.newaxis], factored.right.values[:, np.newaxis]
        gaps = np.abs(lam * mu + 1 if self._stein else lam + mu).min(axis=(1, 2))

        def noise(left: Array, right: Array) -> Array:
            return np.asarray(left * b.norms + right * a.norms if self._stein else left + right)

        bounds = noise(a.rounding_bounds(), b.rounding_bounds())
        if (gaps > 2 * domain.worst_rounding * bounds).all():
            return
        for s in np.flatnonzero(gaps <= noise(a.eigenvalue_rounding(), b.eigenvalue_rounding()))[
            :1
        ]:
            number = int(domain.numbers[s])
            raise SingularTensorError(
                f"the equation is singular: in transformed slice {number}, an eigenvalue of A "
                f"{'times' if self._stein else 'plus'} one of {'Aᴴ' if a is b else 'B'} is "
                f"{-1 if self._stein else 0}, to within rounding errors",
                number,
            )

    def _estimate_condition(self, factored: _Factored, a: Operand, b: Operand) -> None:
        """Far from normal, eigenvalues say little; the solution for a random C says more."""
        domain, left, right = factored
        m, n = a.shape[0], b.shape[0]
        sizes = a.norms / m**0.5, b.norms / n**0.5
        scales = sizes[0] * sizes[1] + 1 if self._stein else sizes[0] + sizes[1]
        probe = np.random.default_rng(0).standard_normal((m, n)) / (m * n) ** 0.25
        probes = (scales[:, np.newaxis, np.newaxis] * probe).astype(domain.dtype)
        solved = coupled.solve(left.lower, right.lower, probes, stein=self._stein)
        conditions = np.nan_to_num(stacks.measure(solved)[0], nan=np.inf)
        worst = int(conditions.argmax())
        subject = f"the equation in transformed slice {domain.numbers[worst]}"
        warn_if_worthless(subject, conditions[worst], domain.epsilon)

    def solve(self, C: ArrayLike) -> Array:
        target = self._right_hand_side(C)
        domain, left, right = self._setup_for(target)
        stack = stacks.multiply(left.vectors, domain.to_slices(target), overwrite_b=True)
        stack = stacks.multiply(stack, hermitian(right.vectors))
        coupled.solve(left.lower, right.lower, stack, stein=self._stein)
        stack = stacks.multiply(hermitian(left.vectors), stack, overwrite_b=True)
        stack = stacks.multiply(stack, right.vectors)
        require_finite_solution(stack, target)
        return domain.from_slices(stack)
