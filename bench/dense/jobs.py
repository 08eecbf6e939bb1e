"""The jobs: each makes a problem of a given size, and its contenders."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

import mprodx as mx
from mprodx.imaging import Blur, deblur

from ..timing import Contenders
from .peers import PEERS

STEP = 0.95


class Case(NamedTuple):
    contenders: Contenders  # mprodx first
    tolerance: float  # on the difference between their answers
    flops: float = 0


def name_of(job: Callable[..., Case], size: tuple[int, int, int], kind: str) -> str:
    return f"{job.__name__.replace('_', '-')} {'x'.join(map(str, size))} {kind}"


def dominant(size: tuple[int, int, int], kind: str) -> tuple[Any, ...]:
    """`kind` is "dft", "dense" or "raw", and then optionally a number type. The peers have a dense
    M's inverse beforehand, so we get a `Transform`; "raw" gives us the bare matrix instead."""
    transform, _, dtype = kind.partition(" ")
    M = mx.gallery.random_transform(size[2], orthogonal=True) if transform != "dft" else transform
    M = mx.Transform(M, size[2]) if transform == "dense" else M
    return M, *mx.gallery.diagonally_dominant(*size, M=M, dtype=dtype or "float64")[:3]


def bare(M: Any, p: int) -> Any:
    """A name or a matrix."""
    return M.forward(np.eye(p)[np.newaxis])[0].T.copy() if isinstance(M, mx.Transform) else M


def peers(job: str, M: Any, *arguments: Any) -> Contenders:
    M = bare(M, arguments[0].shape[2])
    return {peer.name: partial(getattr(peer(M, arguments[0]), job), *arguments) for peer in PEERS}


def tolerance_for(tensor: np.ndarray) -> float:
    return 1e-5 if np.finfo(tensor.dtype).bits == 32 else 1e-10


def operations(M: Any, C: np.ndarray, transforms: int, per_slice: float) -> float:
    """Nominal ones: a dense transform is a product, and a fast one 2.5 p log₂ p for a tube."""
    m, n, p = C.shape
    if not isinstance(M, str):
        return transforms * 2 * m * n * p * p + p * per_slice
    real_slices = 2 - p % 2
    return transforms * 2.5 * m * n * p * np.log2(p) + (2 * p - real_slices) * per_slice


def gauss_seidel(size: tuple[int, int, int], kind: str) -> Case:
    """The peers are told the fewest steps, of all slices together, that meet the tolerance."""
    (m, n, _), (M, A, B, C) = size, dominant(size, kind)
    options = {"alpha": STEP, "beta": STEP}
    ours = partial(mx.solve, A, B, C, M=M, method="gauss-seidel", **options)
    count = mx.TwoStepSolver(A, B, M=M, **options).run(C, callback=lambda state: False).iterations
    contenders = {"mprodx": ours, **peers("gauss_seidel", M, A, B, C, STEP, count)}
    return Case(
        contenders, 10 * tolerance_for(C), operations(M, C, 4, 2 * (count + 1) * m * n * (m + n))
    )


def direct(size: tuple[int, int, int], kind: str) -> Case:
    (m, n, _), (M, A, B, C) = size, dominant(size, kind)
    contenders = {"mprodx": partial(mx.solve, A, B, C, M=M), **peers("direct", M, A, B, C)}
    per_slice = 2 * (m**3 + n**3) / 3 + 2 * m * n * (m + n)
    return Case(contenders, 10 * tolerance_for(C), operations(M, C, 4, per_slice))


def product(size: tuple[int, int, int], kind: str) -> Case:
    (m, n, _), (M, A, _, C) = size, dominant(size, kind)
    contenders = {"mprodx": partial(mx.mprod, A, C, M=M), **peers("product", M, A, C)}
    if find_spec("mprod") and C.dtype == float and C.size <= 1e6:
        from mprod import m_prod

        pair = (scipy.fft.rfft, partial(scipy.fft.irfft, n=size[2]))
        if not isinstance(M, str):
            matrix = bare(M, size[2])
            pair = (lambda tensor: tensor @ matrix.T, lambda tensor: tensor @ matrix)
        contenders["mprod-package"] = partial(m_prod, A, C, *pair)
    return Case(contenders, 10 * tolerance_for(C), operations(M, C, 3, 2 * m * m * n))


def single_precision(size: tuple[int, int, int], kind: str) -> Case:
    """Against the same solve in double precision, for the same number of steps."""
    M, *tensors = dominant(size, kind)
    solve = partial(mx.solve, M=M, method="gauss-seidel", alpha=STEP, beta=STEP, rtol=0, maxiter=12)
    singles = (tensor.astype(np.float32) for tensor in tensors)
    contenders = {"mprodx": partial(solve, *singles), "float64": partial(solve, *tensors)}
    return Case(contenders, 1e-4)


def two_threads(size: tuple[int, int, int], kind: str) -> Case:
    solve = gauss_seidel(size, kind).contenders["mprodx"]

    def on(threads: int) -> np.ndarray:
        mx.set_num_threads(threads)
        X = solve()
        mx.set_num_threads(None)
        return X

    return Case({"mprodx": partial(on, 2), "one thread": partial(on, 1)}, 1e-12)


def automatic(size: tuple[int, int, int], kind: str) -> Case:
    """Against the same solve with its weights given."""
    M, A, B, C = dominant(size, kind)
    solve = partial(mx.solve, A, B, C, M=M, method="gauss-seidel")
    ours, given = partial(solve, alpha="auto", beta="auto"), partial(solve, alpha=STEP, beta=STEP)
    return Case({"mprodx": ours, "weights given": given}, 1e-9)


def step_rule(size: tuple[int, int, int], kind: str) -> Case:
    """The paper's stopping rule, against the default."""
    M, A, B, C = dominant(size, kind)
    solve = partial(mx.solve, A, B, C, M=M, method="gauss-seidel", alpha=STEP, beta=STEP)
    return Case({"mprodx": partial(solve, stop="step"), "the default rule": solve}, 1e-8)


def in_place(size: tuple[int, int, int], kind: str) -> Case:
    """A kept solver that writes into the caller's array, against one that returns a new one."""
    M, A, B, C = dominant(size, kind)
    solve = partial(mx.DirectSolver(A, B, M=M).solve, C)
    return Case({"mprodx": partial(solve, out=np.empty_like(C)), "a new result": solve}, 1e-12)


def deblurring(size: tuple[int, int, int], kind: str) -> Case:
    """The methods differ, so their answers agree only as far as both are near the truth."""
    from skimage import data

    from ..applications.deblurring import wiener

    scene = np.pad(data.astronaut(), ((0, size[0]), (0, size[1]), (0, 0)), "symmetric")
    blur = Blur.gaussian(2.0)
    image = blur.apply(scene[: size[0], : size[1]].astype(kind) / 255)
    image += 0.01 * np.random.default_rng(0).standard_normal(size, image.dtype)
    contenders = {
        "mprodx": partial(deblur, image, blur),
        "wiener": partial(wiener, image, blur, 0.01),
    }
    return Case(contenders, 0.1)


CORE = (gauss_seidel, direct, product)
