"""What the public solver objects share."""

import copy
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any, Generic, TypeVar

import numpy as np

from .._inverses.inverse import Inverse
from .._iteration.options import NO_OPTIONS, RunOptions, read_run_options
from .._operands import Operand, Tensor
from .._result import Result
from .._transform import TransformLike, deliver
from .._types import Array
from . import driver
from .iterations.iteration import Iteration
from .operators import inverse_as_operator
from .plan import Plan
from .setups import Setup, Setups

Self = TypeVar("Self", bound="KeptSetups[Any]")


class KeptSetups(Generic[Setup]):
    _setups: Setups[Setup]

    def _with_values(self: Self, tensors: Mapping[str, Tensor]) -> Self:
        other = copy.copy(self)
        other._setups = self._setups.with_values(tensors)
        return other

    def transformed(self: Self, *, half: bool = False) -> Self:
        """This solver for data that is already transformed: it takes Ĉ and returns X̂.

        A loop that stays in the transformed domain then pays for no transforms. Norms and
        tolerances are those of that domain.

        Parameters
        ----------
        half : bool
            For real A and B under the DFT: take and return only the p // 2 + 1 slices that
            ``scipy.fft.rfft`` gives, at half the cost.

        Examples
        --------
        >>> A, B, C, X = mx.gallery.diagonally_dominant(6, 5, 4)
        >>> solver = mx.DirectSolver(A, B).transformed(half=True)
        >>> np.allclose(solver.solve(np.fft.rfft(C)), np.fft.rfft(X))
        True
        """
        other = copy.copy(self)
        other._setups = self._setups.transformed(half, other._turn_to_transformed(half))
        return other

    def _turn_to_transformed(self, half: bool) -> Callable[[dict[str, Operand]], Setup]:
        """Make this copy one for transformed data. Returns what then prepares its set-ups."""
        return self._setups.prepare


class KeptPlan(KeptSetups[Inverse]):
    """A public solver that follows a plan."""

    def __init__(self, plan: Plan, tensors: Mapping[str, Tensor], M: TransformLike) -> None:
        self._setups = Setups(plan.recipe.equation, plan.prepare, tensors, M)
        self._plan, self._last_dtype = plan, np.dtype(np.float32)

    def _turn_to_transformed(self, half: bool) -> Callable[[dict[str, Operand]], Inverse]:
        if (choices := self._plan.choices) is not None:
            self._plan = self._plan._replace(choices=choices.transformed(half))
        return self._plan.prepare

    def _for_call(
        self, C: object, run: RunOptions, adjoint: bool
    ) -> tuple[Inverse, Array, RunOptions]:
        inverse, target, run = self._setups.for_call(C, run)
        self._last_dtype = inverse.domain.tensor_dtype
        if not adjoint:
            return inverse, target, run
        other = inverse.adjoint
        other.has_warned = inverse.has_warned
        return other, target, run

    def _solve(
        self, C: object, options: dict[str, Any], out: Array | None, adjoint: bool = False
    ) -> Array:
        run = read_run_options(options) if options else NO_OPTIONS
        inverse, target, run = self._for_call(
            C, run if out is None else run._replace(out=out), adjoint
        )
        if out is None and not run.progress:
            return driver.solve(inverse, target, run)
        bar, run = self._plan.progress(run)
        with bar, nullcontext() if out is None else self._setups.workspace.in_use():
            X = driver.solve(inverse, target, run)
        return deliver(X, out)

    def _run(self, C: object, options: dict[str, Any], adjoint: bool = False) -> Result:
        inverse, target, run = self._for_call(C, read_run_options(options), adjoint)
        bar, run = self._plan.progress(run)
        with bar:
            return driver.run(inverse, target, run)

    def as_preconditioner(self, shape: tuple[int, int] | None = None) -> Any:
        """This solver as a SciPy ``LinearOperator`` on ``C.ravel()``, for a nearby equation.

        With a splitting it is one step from zero, R ↦ αβ F₁⁻¹∗R∗F₂⁻¹ for A∗X∗B = C; under
        ``acceleration="multigrid"``, a sparse side's F⁻¹ is the cycle of `Multigrid`. With any
        other method it is a whole solve. Its ``rmatvec`` is its true adjoint.

        Parameters
        ----------
        shape : (m, n), optional
            X's rows and columns, as for `as_operator`.

        Examples
        --------
        >>> from scipy.sparse.linalg import gmres
        >>> A, B, C, X = mx.gallery.diagonally_dominant(6, 5, 4)
        >>> P = mx.DirectSolver(1.1 * A, B).as_preconditioner()
        >>> x, failed = gmres(mx.as_operator(A, B), C.ravel(), M=P, atol=0)
        >>> np.allclose(x.reshape(X.shape), X, atol=1e-3)
        True
        """
        return inverse_as_operator(self._setups, shape)

    @property
    def _last_used(self) -> Inverse:
        return self._setups.serving(np.empty(0, self._last_dtype))

    def _explain(self) -> str:
        return "\n".join(map(str, self._last_used.explain()))

    def __repr__(self) -> str:
        shapes = (
            f"{name} {'×'.join(map(str, a.shape))}" for name, a in self._setups.operands.items()
        )
        structure = self._last_used.describe() if isinstance(self._last_used, Iteration) else []
        return "\n".join([f"<{type(self).__name__} for {', '.join(shapes)}>", *structure])
