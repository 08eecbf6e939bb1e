"""Krylov methods for any linear map and preconditioner, such as dense ones.

The independent systems of a stack all advance together, so that the work is in the compiled
products and triangular solves. A sparse side has loops of its own, in `sparse_krylov`.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from .._kernels.iteration.stopping import Status, StoppingRule
from .._kernels.linalg import stacks
from .._types import Array
from .stages import Report, StageOutcome

Operator: TypeAlias = Callable[[Array], Array]
COLUMNS, ROWS, SLICES = (1,), (2,), (1, 2)  # the axes along which one system's vector runs
_SUMS = {COLUMNS: "kij,kij->kj", ROWS: "kij,kij->ki", SLICES: "kij,kij->k"}


class _Systems(NamedTuple):
    """The vectors along some axes of a stack. `is_active` marks those that still need work."""

    axes: tuple[int, ...]
    is_active: Array

    def dot(self, a: Array, b: Array) -> Array:
        return np.expand_dims(np.einsum(_SUMS[self.axes], a.conj(), b), self.axes)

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
    shape = [size if axis in systems.axes else 1 for axis, size in enumerate(r.shape)]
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


class KrylovStage(NamedTuple):
    multiply: Operator
    precondition: Operator
    axes: tuple[int, ...]
    is_symmetric: bool  # both maps are Hermitian, and the preconditioner is positive definite

    def solve(
        self, c: Array, tolerances: Array, weights: Array, limit: int, report: Report
    ) -> StageOutcome:
        norms = stacks.slice_norms(c)
        units = np.where(norms > 0, norms, 1.0)
        scales = units.astype(c.real.dtype)[:, np.newaxis, np.newaxis]
        x, r = np.zeros_like(c), c / scales
        shape = [1 if axis in self.axes else size for axis, size in enumerate(c.shape)]
        systems = _Systems(self.axes, np.ones(shape, bool))
        # Below ε², the recurrence's residual has long left the true one behind.
        floor = float(np.finfo(c.dtype).eps) ** 2
        goals = np.maximum(tolerances / units / (shape[1] * shape[2]) ** 0.5, floor)
        # Each slice is scaled to a norm of 1. A Krylov method has no transient to wait out.
        rule = StoppingRule(0.0, 1.0, 1.0, limit)
        history: list[float] = []
        method = _conjugate_gradients if self.is_symmetric else _bicgstab
        steps = method(self.multiply, self.precondition, systems, x, r)
        while True:
            squares = systems.dot(r, r).real.reshape(len(c), -1).astype(float)
            statuses = rule.judge_each(np.sqrt(squares), goals, len(history))
            history.append(float(np.sum((weights * norms) ** 2 * squares.sum(axis=1))))
            systems.is_active[...] &= (statuses == Status.RUNNING).reshape(shape)
            if not systems.is_active.any():
                return StageOutcome(x * scales, statuses.ravel(), np.array(history))
            if report is not None:
                report(1 - float(systems.is_active.mean()))
            next(steps)
