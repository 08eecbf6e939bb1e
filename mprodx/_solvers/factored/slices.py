"""From tensors to each slice's ADI iteration, and from its factors back to tensors."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ... import _tuning
from ..._errors import ConvergenceError, SingularTensorError, muted_warnings
from ..._factorizations.pencil import Pencil
from ..._iteration.options import RunOptions, default_rtol
from ..._iteration.progress import whole_run
from ..._iteration.safeguard import at_least_noise
from ..._kernels.core.turns import in_turns
from ..._operands.scaling import reciprocal_powers
from ..._result import Result, StatusName
from ..._transform import Domain
from ..._types import Array
from ..sylvester.generalized import solve_generalized_sylvester
from .adi import Side, iterate, product_norm
from .compression import Residuals, singular_factors


class Coefficients(NamedTuple):
    """Of one side: each slice's pencil, and the stack of the right-hand side's factor."""

    pencil: Callable[[int], Pencil]
    given: Array


class _Outcome(NamedTuple):
    u: Array
    v: Array
    status: StatusName
    history: list[float]
    residual: float


class _Stopped(Exception):
    """Another slice has been interrupted."""


def _solve_densely(left: Side, right: Side) -> bool:
    """ADI needs the two spectra well apart. A small equation can do without, if it is regular."""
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


def _compressed(
    left: Side, right: Side, tolerance: float, limit: float
) -> tuple[Array, Array, float]:
    """Up to `limit`, a residual that rounding keeps above the tolerance will do."""
    u, v = singular_factors(left, right)
    residuals = Residuals(left, u, right, v)
    if not (least := residuals.at(residuals.count)) <= limit:
        return u, v, least
    k = residuals.fewest_columns(tolerance if least <= tolerance else min(1.1 * least, limit))
    return u[:, :k], v[:, :k], residuals.at(k)


def _solve_slice(
    left: Side,
    right: Side,
    tolerance: float,
    limit: float,
    maxiter: int | None,
    report: Callable[[float], None],
) -> _Outcome:
    if not (left.given.any() and right.given.any()):
        return _Outcome(left.given[:, :0], right.given[:, :0], "converged", [], 0.0)
    status, history = iterate(left, right, tolerance / 4, maxiter, report)
    allowed = limit if status == "converged" else tolerance
    u, v, residual = _compressed(left, right, tolerance, allowed)
    may_go_dense = maxiter is None and max(len(u), len(v)) <= _tuning.LARGEST_DENSE_SOLUTION
    if not residual <= allowed and may_go_dense and _solve_densely(left, right):
        status, allowed = "converged", limit
        u, v, residual = _compressed(left, right, tolerance, allowed)
    if residual <= allowed:
        return _Outcome(u, v, "converged", history, residual)
    return _Outcome(u, v, "stagnated" if status == "converged" else status, history, residual)


def _tensor_of(factors: Sequence[Array], scale: float, domain: Domain) -> Array:
    width = max(factor.shape[1] for factor in factors)
    stack = np.zeros((len(factors), len(factors[0]), width), domain.dtype)
    for own, factor in zip(stack, factors, strict=True):
        np.multiply(factor, scale, out=own[:, : factor.shape[1]])
    return domain.from_slices(stack)


def _explain(outcome: _Outcome, size: float, needs: str) -> str:
    at = f"a relative residual of {outcome.residual / size:.2e} after {len(outcome.history)} steps"
    if outcome.status == "maxiter":
        return (
            f"the iteration has reached maxiter, with {at}; it needs more steps, or a larger rtol"
        )
    if outcome.residual < 1e-3 * size:
        return f"the iteration has stalled at {at}; it needs a larger rtol, and {needs}"
    return f"the equation is unstable or singular, and has {at}; it needs {needs}"


def solve_factored(
    left: Coefficients, right: Coefficients, domain: Domain, options: RunOptions, needs: str
) -> tuple[Array, Array]:
    """U and V. For a Lyapunov equation, `right` is `left`. `needs` says what stability means."""
    scales = [float(reciprocal_powers(np.abs(x.given).max(initial=0))) for x in (left, right)]

    def given(side: Coefficients, s: int) -> Array:
        scaled = side.given[s] * np.finfo(domain.dtype).dtype.type(scales[side is not left])
        return np.ascontiguousarray(scaled.real if domain.real_slices[s] else scaled)

    sizes = np.array([product_norm(given(left, s), given(right, s)) for s in range(domain.count)])
    rtol = default_rtol(domain) if options.rtol is None else options.rtol
    rtol /= 1 if domain.is_orthogonal else domain.condition
    tolerances = rtol * at_least_noise(sizes, domain, rtol)
    limits = np.maximum(tolerances, domain.epsilon**0.4 * sizes * (options.rtol is None))
    outcomes: dict[int, _Outcome] = {}
    fractions, is_over = np.zeros(domain.count), threading.Event()

    def solve(s: int) -> None:
        def note(fraction: float) -> None:
            if is_over.is_set():
                raise _Stopped
            fractions[s] = max(fractions[s], fraction)
            report(float(fractions.mean()))

        first = Side(left.pencil(s), f := given(left, s), f)
        second = first if right is left else Side(right.pencil(s), g := given(right, s), g)
        try:
            with np.errstate(all="ignore"):
                outcomes[s] = _solve_slice(
                    first, second, tolerances[s], limits[s], options.maxiter, note
                )
        except KeyboardInterrupt:
            is_over.set()
            raise

    with whole_run(options.progress) as report:
        in_turns(solve, domain.count)
    ordered = [outcomes[s] for s in range(domain.count)]
    U = _tensor_of([each.u for each in ordered], 1 / scales[0], domain)
    V = U if right is left else _tensor_of([each.v for each in ordered], 1 / scales[1], domain)
    for s, each in enumerate(ordered):
        if each.status != "converged":
            residual = domain.weighted_norm(np.array([x.residual for x in ordered]))
            result = Result(
                x=U if right is left else np.concatenate([U, V]),
                status=each.status,
                iterations=len(each.history),
                residual=residual / domain.weighted_norm(sizes)
                if math.isfinite(residual)
                else math.inf,
                history=np.divide(each.history, sizes[s]),
            )
            where = f"in transformed slice {domain.slice_numbers[s]}"
            raise ConvergenceError(f"{where}, {_explain(each, sizes[s], needs)}", result)
    return U, V
