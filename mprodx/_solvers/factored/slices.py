"""From tensors to each slice's ADI iteration, and from its factors back to tensors."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ... import _tuning
from ..._algebra.slices import widened
from ..._errors import ConvergenceError, SingularTensorError, muted_warnings
from ..._inverses.inverse import at_least_noise
from ..._iteration.options import RunOptions, default_rtol
from ..._iteration.progress import whole_run
from ..._kernels.core.turns import in_turns
from ..._operands.scaling import reciprocal_powers
from ..._result import Result
from ..._transform import Domain
from ..._types import Array
from ..sylvester.generalized import solve_generalized_sylvester
from .adi import AdiRun, iterate
from .compression import compressed
from .side import BalancedPencil, product_norm, residual_norms
from .stability import wrong_eigenvalue


class Coefficients(NamedTuple):
    """One side's data: the stack of the right-hand side's factor, and what makes a slice's
    `BalancedPencil` from its number and its part of that factor."""

    given: Array
    side: Callable[[int, Array], BalancedPencil]


class _SliceResult(NamedTuple):
    u: Array
    v: Array
    run: AdiRun
    residual: float
    is_rounding: bool = False  # whether that is all that the residual is due to
    is_small: bool = True  # whether the residual shows by itself that X is good


class _Stopped(Exception):
    """Ends a slice's iteration when another slice has been interrupted."""


def _solve_densely(left: BalancedPencil, right: BalancedPencil) -> bool:
    """Solve the equation densely into the sides' blocks, and return whether that worked. ADI needs
    the two spectra well apart. A small equation can do without, if it is regular."""
    (a, e), (b, d) = left.pencil.toarrays(), right.pencil.toarrays()
    if right is left and not (scipy.linalg.eigvals(a, e).real > 0).all():
        return False
    try:
        with muted_warnings():  # the residual is checked
            c = left.given @ right.given.conj().T
            x = solve_generalized_sylvester(a, d.conj().T, e, b.conj().T, c)
    except SingularTensorError:
        return False
    if right is left:
        values, vectors = np.linalg.eigh(x / 2 + x.conj().T / 2)
        left.blocks = [vectors * np.sqrt(values.clip(0))]
    else:
        u, values, vh = np.linalg.svd(x, full_matrices=False)
        left.blocks, right.blocks = [u * values**0.5], [vh.conj().T * values**0.5]
    return True


class _Slice:
    """One slice's equation. Unless the tolerance `is_strict`, a residual that is only rounding
    errors will do."""

    def __init__(
        self, left: BalancedPencil, right: BalancedPencil, tolerance: float, is_strict: bool
    ) -> None:
        self._left, self._right, self._is_strict = left, right, is_strict
        sizes = residual_norms(left, right)
        self._size, self._tolerances = sizes[0], tolerance * (sizes / sizes[0])

    def _judged(self, run: AdiRun) -> _SliceResult:
        """The factors so far, with the status that their true residual bears out."""
        left, right = self._left, self._right
        u, v, residual, rounding_level = compressed(left, right, self._tolerances)
        epsilon = float(np.finfo(u.dtype).eps)
        is_small = residual <= epsilon**0.4 * self._size
        # The steps' errors add up, and light damping magnifies them: a third of the digits may go.
        is_explained = residual <= epsilon ** (-1 / 3) * rounding_level
        is_rounding = run.status == "converged" and (is_small or is_explained)
        if residual <= self._tolerances[0]:
            run = AdiRun("converged", run.history)
        elif run.status == "converged":
            # A singular equation's X is huge, and its rounding errors would excuse anything.
            unstable = None if is_small else wrong_eigenvalue(left, u[:, :1], right, v[:, :1])
            if self._is_strict or unstable is not None or not is_rounding:
                run = AdiRun("stagnated", run.history, unstable)
        factor = left.callers_factor(u)
        other = factor if right is left else right.callers_factor(v)
        return _SliceResult(factor, other, run, residual, is_rounding, is_small)

    def solve(self, maxiter: int | None, report: Callable[[float], None]) -> _SliceResult:
        left, right = self._left, self._right
        outcome = self._judged(iterate(left, right, self._tolerances / 4, maxiter, report))
        is_unstable = right is left and outcome.run.unstable is not None
        if outcome.run.status == "converged" or is_unstable or maxiter is not None:
            return outcome
        order = max(len(left.given), len(right.given))
        if order > _tuning.LARGEST_DENSE_SOLUTION or not _solve_densely(left, right):
            return outcome
        dense = self._judged(AdiRun("converged", outcome.run.history))
        return dense if dense.run.status == "converged" else outcome


def _in_enough_precision(solve: Callable[[bool], _SliceResult], is_strict: bool) -> _SliceResult:
    """A slice's result in single precision; or in double, if that leaves a doubt. Single precision
    cannot tell a stiff system from an unstable one. The argument of `solve` asks for double."""
    single = solve(False)
    if single.run.status == "maxiter" or (single.run.status == "converged" and single.is_small):
        return single
    double = solve(True)
    if is_strict and double.run.status == "converged" and single.run.status != "converged":
        # Rounded to single precision, its factors would miss the tolerance again.
        return single._replace(run=AdiRun("stagnated", single.run.history), is_rounding=True)
    return double


def _tensor_of(factors: Sequence[Array], scale: float, domain: Domain) -> Array:
    width = max(factor.shape[1] for factor in factors)
    stack = np.zeros((len(factors), len(factors[0]), width), domain.dtype)
    for own, factor in zip(stack, factors, strict=True):
        np.multiply(factor, scale, out=own[:, : factor.shape[1]])
    return domain.from_slices(stack)


def _explain(outcome: _SliceResult, size: float, fault: Callable[[complex], str]) -> str:
    run = outcome.run
    at = f"a relative residual of {outcome.residual / size:.2e} after {len(run.history)} steps"
    if run.unstable is not None:
        return f"{fault(run.unstable)}; the iteration has {at}"
    if run.status == "maxiter":
        return (
            f"the iteration has reached maxiter, with {at}; it needs more steps, or a larger rtol"
        )
    if outcome.is_rounding:
        return f"rounding errors leave {at}; it needs a larger rtol, or none"
    return (
        f"the iteration has {run.status} with {at}, though no eigenvalue was found to be at fault; "
        "X may have no low rank, and need solve_lyapunov or solve_sylvester"
    )


def solve_factored(
    left: Coefficients,
    right: Coefficients,
    domain: Domain,
    options: RunOptions,
    fault: Callable[[complex], str],
) -> tuple[Array, Array]:
    """The factors U and V of X = U∗Vᴴ, by ADI on each slice. For a Lyapunov equation, `right` is
    `left`. `fault` says in words what it means that a side's pencil has this eigenvalue."""
    scales = [float(reciprocal_powers(np.abs(x.given).max(initial=0))) for x in (left, right)]

    def given(side: Coefficients, s: int) -> Array:
        scaled = side.given[s] * np.finfo(domain.dtype).dtype.type(scales[side is not left])
        return np.ascontiguousarray(scaled.real if domain.real_slices[s] else scaled)

    sizes = np.array([product_norm(given(left, s), given(right, s)) for s in range(domain.count)])
    rtol = default_rtol(domain) if options.rtol is None else options.rtol
    rtol /= 1 if domain.is_orthogonal else domain.condition
    tolerances = rtol * at_least_noise(sizes, domain, rtol)
    is_strict = options.rtol is not None
    outcomes: dict[int, _SliceResult] = {}
    fractions, is_over = np.zeros(domain.count), threading.Event()

    def solve(s: int) -> None:
        def note(fraction: float) -> None:
            if is_over.is_set():
                raise _Stopped
            fractions[s] = max(fractions[s], fraction)
            report(float(fractions.mean()))

        if not sizes[s]:
            u, v = given(left, s)[:, :0], given(right, s)[:, :0]
            outcomes[s] = _SliceResult(u, v, AdiRun("converged", []), 0.0)
            return

        def solve_slice(in_double: bool) -> _SliceResult:
            cast = widened if in_double else np.asarray
            first = left.side(s, cast(given(left, s)))
            second = first if right is left else right.side(s, cast(given(right, s)))
            return _Slice(first, second, tolerances[s], is_strict).solve(options.maxiter, note)

        try:
            with np.errstate(all="ignore"):
                outcomes[s] = (
                    _in_enough_precision(solve_slice, is_strict)
                    if domain.is_single
                    else solve_slice(False)
                )
        except KeyboardInterrupt:
            is_over.set()
            raise

    with whole_run(options.progress) as report:
        in_turns(solve, range(domain.count))
    ordered = [outcomes[s] for s in range(domain.count)]
    U = _tensor_of([each.u for each in ordered], 1 / scales[0], domain)
    V = U if right is left else _tensor_of([each.v for each in ordered], 1 / scales[1], domain)
    for s, each in enumerate(ordered):
        if each.run.status != "converged":
            residual = domain.weighted_norm(np.array([x.residual for x in ordered]))
            result = Result(
                x=U if right is left else np.concatenate([U, V]),
                status=each.run.status,
                iterations=len(each.run.history),
                residual=residual / domain.weighted_norm(sizes)
                if math.isfinite(residual)
                else math.inf,
                history=np.divide(each.run.history, sizes[s]),
            )
            where = f"in transformed slice {domain.slice_numbers[s]}"
            raise ConvergenceError(f"{where}, {_explain(each, sizes[s], fault)}", result)
    return U, V
