"""Choosing the axis, M and the step that code a tensor in the fewest bytes.

Each term's σu and σv are rounded to one step, so that every number adds the same error, and a term
is kept if it is larger than the error that it would bring. That is reverse water-filling: Cover and
Thomas, "Elements of Information Theory", section 10.3.3.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._algebra.slices import singular_values, thin_svd
from .._kernels.dense import stacks
from .._operands import make_operand
from .._transform import Domain, domain_for
from .._types import Array
from ._coded import (
    LEARNED,
    LONGEST_LEARNED,
    Coded,
    Turn,
    as_rows,
    count_used,
    from_rows,
    orthonormal,
    packed,
    terms_of,
)
from ._learning import learned_transform
from ._terms import is_real_slice

_WORTH_KEEPING = 0.55  # σ, over the step times the root of the count of a term's numbers
_FINEST_STEP = 2.0**-56  # of the tensor's norm; the whole numbers have to fit 63 bits
_NEAR_ENOUGH = 0.995  # of the allowed error
_TRIES = 8


class _Spectrum(NamedTuple):
    """The singular values, which predict the error and the bits for a quantisation step.

    They are weighted, and T has the norm 1.
    """

    values: Array
    lengths: Array  # the real numbers in a term of each slice, as a column

    @classmethod
    def of(cls, values: Array, domain: Domain, shape: tuple[int, ...]) -> "_Spectrum":
        lengths = sum(shape[:2]) * (2 - is_real_slice(domain))
        return cls(values * domain.weights[:, np.newaxis], lengths[:, np.newaxis])

    def kept(self, step: float) -> Array:
        return np.asarray(self.values > _WORTH_KEEPING * step * np.sqrt(self.lengths))

    def step_for(self, error: float) -> float:
        low, high = math.log(_FINEST_STEP), 2.0
        for _ in range(30):
            step = math.exp(middle := (low + high) / 2)
            squares = np.where(self.kept(step), self.lengths * step**2 / 12, self.values**2)
            low, high = (middle, high) if squares.sum() < error**2 else (low, middle)
        return math.exp(low)

    def bits(self, step: float, learned_length: int) -> float:
        """The bits that this step is likely to take: the entropy of rounded normal numbers."""

        def entropy(norms: Array, lengths: Any) -> Array:
            return np.asarray(
                lengths * np.log2(1 + 17 * (norms / step) ** 2 / (lengths / 2 + 1e-9)) / 2
            )

        kept = self.values * self.kept(step)
        return float(
            entropy(kept, self.lengths).sum()
            + entropy(np.linalg.norm(kept, axis=1), learned_length).sum()
        )


def _options(unit: Array) -> Iterator[tuple[Turn, Any]]:
    """The turns to try, each with its M: a name, or a learned matrix.

    Where ranks would be high, slices of one row are smaller, since they hold each number once.
    """
    if unit.ndim == 2:
        yield Turn(unit.shape), "identity"
    for axis, length in enumerate(unit.shape):
        others, area = unit.shape[:axis] + unit.shape[axis + 1 :], unit.size // length
        splits = [math.prod(others[:i]) for i in range(len(others))]
        transforms: list[Any] = ["dct"]
        if 1 < length <= min(LONGEST_LEARNED, area):
            transforms.append(learned_transform(np.moveaxis(unit, axis, -1)))
        for rows in sorted({1, min(splits, key=lambda rows: rows + area // rows)}):
            yield from ((Turn(unit.shape, axis, rows), M) for M in transforms)


def _choose(unit: Array, allowed: float) -> tuple[Turn, Domain, Array | None]:
    """The turn and domain that need the fewest bits, and a learned M as whole numbers, or None."""

    def rated(option: tuple[Turn, Any]) -> tuple[float, float, Turn, Any, _Spectrum]:
        turn, M = option
        domain = domain_for(M, turn.inner[2:], unit.dtype)
        values = singular_values(make_operand("T", turn.apply(unit), domain))
        step = (spectrum := _Spectrum.of(values, domain, turn.inner)).step_for(allowed)
        return spectrum.bits(step, 0 if isinstance(M, str) else len(M)), step, turn, M, spectrum

    _, step, turn, M, spectrum = min(map(rated, _options(unit)), key=lambda each: each[0])
    if isinstance(M, str):
        return turn, domain_for(M, turn.inner[2:], unit.dtype), None
    # A row's rounding only moves a little of its slice into others, so it can be coarse.
    sizes = np.maximum(np.linalg.norm(spectrum.values, axis=1) / step, 4 * math.sqrt(len(M)))
    is_complex = unit.dtype.kind == "c"
    basis = as_rows(M * sizes[:, np.newaxis], is_complex)
    return turn, domain_for(orthonormal(from_rows(basis, is_complex)), (len(M),), unit.dtype), basis


def encode(tensor: Array, domain: Domain | None, allowed: float) -> tuple[Coded, float]:
    """The coded tensor, and its error as measured on the result.

    The tensor has to be finite, and not zero.
    """
    size, turn, basis = stacks.frobenius_norm(tensor), Turn(tensor.shape), None
    if domain is None:
        turn, domain, basis = _choose(tensor / size, allowed)
    inner, domain = turn.apply(tensor), domain.with_explicit_matrices()
    transforms = [axis.description() for axis in domain.axes] if basis is None else [LEARNED]
    basis = np.zeros((0, 1), np.int64) if basis is None else basis
    u, values, vh = thin_svd(make_operand("T", inner, domain))
    spectrum = _Spectrum.of(values.astype(float) / size, domain, inner.shape)
    is_real = is_real_slice(domain)[:, np.newaxis]

    def rounded(step: float) -> tuple[Array, float, Array, Array, Array]:
        """The factors rounded to this step, as the arguments of `terms_of` after the domain."""
        kept = spectrum.kept(step)
        groups = (kept & is_real, False), (kept & ~is_real, True)
        sizes = [spectrum.values[own][:, np.newaxis] / step for own, _ in groups]
        scales = [x.astype(np.float32) for x in sizes]

        def whole(vectors: Array, factors: list[Array]) -> Array:
            pairs = zip(groups, factors, strict=True)
            return np.vstack(
                [as_rows(vectors[own] * x.astype(float), flag) for (own, flag), x in pairs]
            )

        left, right = whole(u.swapaxes(1, 2), sizes), whole(vh, scales)
        return kept.sum(axis=1), step * size, np.vstack(scales).ravel(), left, right

    def error_of(result: Array, given: Array) -> float:
        return stacks.frobenius_norm(np.subtract(result, given, out=result)) / size

    # Rounding is not quite as the spectrum takes it to be, so the step is found by measuring.
    goal, best, tries = allowed, None, 0
    while best is None or tries < _TRIES:
        step, tries = spectrum.step_for(goal), tries + 1
        error = error_of(terms_of(domain, *(numbers := rounded(step))).tensor(), inner)
        if error <= allowed * (1 - 1e-6) - 2 * domain.epsilon:  # M comes back to within rounding
            best = numbers if best is None or numbers[1] > best[1] else best
            if error > _NEAR_ENOUGH * allowed or not numbers[0].any():
                break
        elif step < 2 * _FINEST_STEP:
            raise ValueError(
                f"error is {allowed:g}; it needs to be above {error + 2 * domain.epsilon:.1e}, "
                f"which rounding leaves in {domain.tensor_dtype} with nothing dropped"
            )
        goal *= min(0.998 * allowed / (error or allowed), 2) if tries < _TRIES else 0.5
    ranks, step, scales, left, right = best
    basis = basis[: count_used(ranks) * (1 + (domain.dtype.kind == "c"))]
    coded = Coded(
        turn,
        domain.tensor_dtype,
        transforms,
        domain.as_tubes(ranks),
        step,
        scales,
        packed(left, right, basis),
    )
    return coded, error_of(coded.tensor(), tensor)
