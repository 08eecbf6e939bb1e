"""Low rank with a smoothness term, by iteratively reweighted least squares.

The gaps' values minimise Σₖ log det(X̂ₖX̂ₖᴴ + εI), over the transformed slices X̂ₖ, plus ‖L X‖².
Unlike the nuclear norm, this hardly shrinks the large singular values.

A round minimises ⟨X̂, P X̂ Q⟩ in its place,
with P = (I + X̂X̂ᴴ/ε)^-½ and Q = (I + X̂ᴴX̂/ε)^-½ from the round before: Kümmerle and Mayrink
Verdun, "A scalable second order method for ill-conditioned matrix completion from few samples"
(2021). ε falls from round to round, and the hidden entries tell which round is best.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..._kernels.dense import stacks
from ..._kernels.svd import singular
from ..._transform import domain_for
from ..._types import Array
from .._learning import learned_transform
from .smoothness import laplacian, laplacian_rows

_FALL = 8  # of ε in a round
_STEPS = 8, 8, 10, *9 * [15]  # in each round; the quadratic grows harder as ε falls


def _descend(curvature: Callable[[Array], Array], gradient: Array, steps: int) -> Array:
    """Some steps of conjugate gradients towards the least of a quadratic."""
    change, residual, direction = np.zeros_like(gradient), -gradient, -gradient
    square = float(np.einsum("i,i", residual, residual))
    for _ in range(steps):
        image = curvature(direction)
        if not (bend := float(np.einsum("i,i", direction, image))) > 1e-20 * square > 0:
            break
        change += square / bend * direction
        residual -= square / bend * image
        before, square = square, float(np.einsum("i,i", residual, residual))
        direction = residual + square / before * direction
    return change


def rounds(
    start: Array, missing: Array, axis: int, M: str, smoothing: Sequence[float]
) -> Iterator[Array]:
    """The gaps' values after each round. `smoothing` has L's weight for each axis."""
    others = sorted((a for a in range(start.ndim) if a != axis), key=start.shape.__getitem__)
    order = [*others, axis]
    turned = start.transpose(order).astype(np.float32, order="C")
    places = np.ravel_multi_index([*map(np.nonzero(missing).__getitem__, order)], turned.shape)
    x = turned.reshape(len(turned), -1, turned.shape[-1])
    domain = domain_for(learned_transform(x) if M == "learned" else M, x.shape[2:], x.dtype)
    lengths = (domain.weights / np.sqrt(domain.multiplicities))[:, np.newaxis]
    if is_smooth := any(smoothing):
        rows = laplacian_rows(start.shape, smoothing, np.flatnonzero(missing))
        bending = laplacian(start, smoothing)
    spread = np.zeros_like(x)

    def weighted(stack: Array) -> Array:
        stack -= stacks.multiply(stacks.multiply(stack, v), right)  # times Q
        stack = stacks.multiply(left, stack)
        return domain.from_slices(stack).take(places)

    def curvature(direction: Array) -> Array:
        spread.reshape(-1)[places] = direction
        image = weighted(domain.to_slices(spread))
        if is_smooth:
            image += stiffness * (rows @ (rows.T @ direction))
        return image

    epsilon = x.shape[1] * float(np.mean(x * x)) / _FALL + 1e-30
    for number, steps in enumerate(_STEPS):
        stiffness = _FALL ** (1.0 - number)  # it falls with ε, as the low-rank term does
        u, values, vh = singular.decompose(stack := domain.to_slices(x))
        damping = ((1 + (lengths * values) ** 2 / epsilon) ** -0.5).astype(np.float32)
        left = stacks.multiply(u * damping[:, np.newaxis], stacks.adjoints(u))
        v, right = stacks.adjoints(vh), vh * (1 - damping[..., np.newaxis])
        gradient = weighted(stack)
        if is_smooth:
            gradient += stiffness * (rows @ bending)
        x.reshape(-1)[places] += (change := _descend(curvature, gradient, steps))
        if is_smooth:
            bending += rows.T @ change
        yield x.take(places)
        epsilon /= _FALL
