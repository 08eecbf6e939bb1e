"""Krylov acceleration: A Y = C and then X B = Y, each preconditioned by its splitting.

Each column of Y, and each row of X, is a system of its own. They all advance together, so that
the work is in the compiled products and triangular solves.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from .._algebra.predicates import is_hermitian
from .._kernels import stacks
from .._kernels.csr import diagonals_of, entries_of
from .._kernels.equation import System
from .._kernels.recurrence import Outcome
from .._kernels.side import Splitting
from .._types import Array
from .sides import Side

Operator: TypeAlias = Callable[[Array], Array]


class _Systems(NamedTuple):
    """The vectors along one axis of a stack. `is_active` marks those that still need work."""

    axis: int
    is_active: Array

    def dot(self, a: Array, b: Array) -> Array:
        sums = np.einsum("kij,kij->kj" if self.axis == 1 else "kij,kij->ki", a.conj(), b)
        return np.expand_dims(sums, self.axis)

    def ratio(self, a: Array, b: Array) -> Array:
        """Zero for a system that is done or has broken down; a restart revives the latter."""
        quotient = a / b
        return np.where(self.is_active & np.isfinite(quotient), quotient, 0)


def _conjugate_gradients(
    multiply: Operator, precondition: Operator, systems: _Systems, x: Array, r: Array
) -> Iterator[None]:
    direction, rho = np.zeros_like(r), np.zeros_like(r, shape=systems.is_active.shape)
    while True:
        z = precondition(r)
        previous, rho = rho, systems.dot(r, z)
        direction *= systems.ratio(rho, previous)
        direction += z
        image = multiply(direction)
        length = systems.ratio(rho, systems.dot(direction, image))
        x += length * direction
        r -= length * image
        yield


def _bicgstab(
    multiply: Operator, precondition: Operator, systems: _Systems, x: Array, r: Array
) -> Iterator[None]:
    # A random shadow avoids the exact breakdowns that sparse right-hand sides cause.
    shape = [size if axis == systems.axis else 1 for axis, size in enumerate(r.shape)]
    shadow = np.random.default_rng(0).standard_normal(shape).astype(r.dtype)
    direction, rho = r.copy(), systems.dot(shadow, r)
    while True:
        z = precondition(direction)
        image = multiply(z)
        length = systems.ratio(rho, systems.dot(shadow, image))
        x += length * z
        r -= length * image
        z = precondition(r)
        t = multiply(z)
        omega = systems.ratio(systems.dot(t, r), systems.dot(t, t))
        x += omega * z
        r -= omega * t
        yield
        previous, rho = rho, systems.dot(shadow, r)
        direction -= omega * image
        direction *= systems.ratio(rho, previous) * systems.ratio(length, omega)
        direction += r


class Method(NamedTuple):
    splitting: Splitting
    steps: Callable[[_Systems, Array, Array], Iterator[None]]  # updates x and r in place


def krylov_method(side: Side) -> Method:
    splitting = side.for_original
    diagonals = diagonals_of(splitting.matrices).real
    if not (splitting.is_triangular and (diagonals > 0).all() and is_hermitian(side.operand)):
        return Method(splitting, partial(_bicgstab, splitting.multiply, splitting.apply_inverse))

    # (D + κLᴴ)⁻¹ D (D + κL)⁻¹ is positive definite, as conjugate gradients need.
    on_right = splitting.on_right
    upper = Splitting(splitting.matrices, None, 1.0, splitting.kappas, on_right, lower=False)
    first, second = (upper, splitting) if on_right else (splitting, upper)
    scales = np.expand_dims(diagonals, 1 if on_right else 2)

    def precondition(r: Array) -> Array:
        return second.apply_inverse(first.apply_inverse(r) * scales)

    return Method(splitting, partial(_conjugate_gradients, splitting.multiply, precondition))


class KrylovIteration:
    """Works like the compiled `Iteration`. Step k stands for the k-th step on each side."""

    def __init__(
        self,
        methods: list[Method],
        system: System,
        c: Array,
        tolerances: Array,
        weights: Array,
        steps: Array,
        limit: int,
    ) -> None:
        self._methods, self._system, self._c = methods, system, c
        self._tolerances, self._weights, self._steps = tolerances, weights, steps
        self._taken = int(steps.max())
        self._limit = limit - self._taken
        self._histories: list[list[float]] = []

    def _solve_side(
        self, method: Method, c: Array, tolerances: Array, report: Callable[[float], None] | None
    ) -> Array:
        norms = stacks.measure(c)[0]
        units = np.where(norms > 0, norms, 1.0)
        scales = units.astype(c.real.dtype)[:, np.newaxis, np.newaxis]
        x, r = np.zeros_like(c), c / scales
        axis = 2 if method.splitting.on_right else 1
        systems = _Systems(axis, np.expand_dims(np.ones_like(c.sum(axis), bool), axis))
        # Below ε², the recurrence's residual has long left the true one behind.
        floor = float(np.finfo(c.dtype).eps) ** 2
        goals = np.maximum(tolerances / units / c.shape[3 - axis] ** 0.5, floor) ** 2
        history: list[float] = []
        steps = method.steps(systems, x, r)
        while True:
            squares = systems.dot(r, r).real
            history.append(float(np.sum(self._shares * squares.sum(axis=(1, 2)))))
            systems.is_active[...] &= (squares > goals.reshape(-1, 1, 1)) & (squares < 1e24)
            if len(history) > self._limit or not systems.is_active.any():
                break
            if report is not None:
                done = len(self._histories) + 1 - systems.is_active.mean()
                report(float(done) / len(self._methods))
            next(steps)
        self.outcomes[systems.is_active.any(axis=(1, 2))] = Outcome.OUT_OF_STEPS
        self.outcomes[~(squares < 1e24).all(axis=(1, 2))] = Outcome.DIVERGED
        self._histories.append(history)
        return np.asarray(x * scales)

    def run(self, report: Callable[[float], None] | None) -> None:
        x = c = self._c
        self.outcomes = np.full(len(c), float(Outcome.CONVERGED))
        self._shares = (self._weights * stacks.measure(c)[0]) ** 2
        tolerances = self._tolerances / len(self._methods)
        with np.errstate(all="ignore"):
            for method in self._methods:
                x = self._solve_side(method, x, tolerances, report)
                # A magnifies the residual of X B = Y.
                tolerances = tolerances / stacks.measure(entries_of(method.splitting.matrices))[0]
        self.residuals = stacks.measure(self._system.residual(x, c, np.empty_like(c)))[0]
        self.solution_norms = stacks.measure(x)[0]
        self._steps[:] = self._taken + max(map(len, self._histories)) - 1
        c[...] = x

    def squared_history(self) -> Array:
        length = max(map(len, self._histories))
        padded = [np.pad(each, (0, length - len(each)), "edge") for each in self._histories]
        return np.concatenate([np.zeros(self._taken), np.max(padded, axis=0)[1:]])
