"""Completion, robust PCA and the SVD, against full SVDs of every slice in pooled NumPy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import mprodx as mx
from mprodx import lowrank

from ..dense.jobs import Case
from ..dense.peers import PEERS, PooledNumPy

Size = tuple[int, int, int]


def _thresholded(xp: Any, tau: float, stack: Any) -> Any:
    u, values, vh = xp.linalg.svd(stack, full_matrices=False)
    rank = int((values > tau).sum(1).max())
    return (u[:, :, :rank] * (values[:, None, :rank] - tau).clip(0)) @ vh[:, :rank]


def _admm(T: np.ndarray, shrink: Callable[[np.ndarray, float], np.ndarray]) -> np.ndarray:
    """That of Lu et al., with their parameters."""
    peer, mu = PooledNumPy("dft", T), 1e-4
    L, S, Y = np.zeros((3, *T.shape))
    for _ in range(500):
        before, shifted = (L, S), T - Y / mu
        L = peer.on_slices(partial(_thresholded, np, 1 / mu), shifted - S)
        S = shrink(shifted - L, mu)
        misfit = L + S - T
        if all(np.abs(x).max() < 1e-8 for x in (misfit, L - before[0], S - before[1])):
            break
        Y += mu * misfit
        mu = min(1.1 * mu, 1e10)
    return L


def _planted(size: Size, rng: np.random.Generator) -> np.ndarray:
    (m, n, p), rank = size, min(size) // 10 or 1
    return mx.mprod(rng.standard_normal((m, rank, p)) / m, rng.standard_normal((rank, n, p)) / n)


def robust_pca(size: Size, kind: str) -> Case:
    rng, lam = np.random.default_rng(0), (max(size[:2]) * size[2]) ** -0.5
    T = _planted(size, rng) + rng.choice([-1, 0, 1], size, p=[0.05, 0.9, 0.05])
    peer = partial(_admm, T, lambda x, mu: x - x.clip(-lam / mu, lam / mu))
    return Case({"mprodx": lambda: lowrank.robust_pca(T).low_rank, "pooled ADMM": peer}, 1e-6)


def completion(size: Size, kind: str) -> Case:
    """`kind` is "planted" or "photograph". The contenders give their errors on a photograph."""
    from skimage import data

    rng, is_planted = np.random.default_rng(0), kind == "planted"
    truth = _planted(size, rng) if is_planted else data.astronaut()[: size[0], : size[1]] / 255
    seen = rng.random(size) < (0.57 if is_planted else 0.4)
    T = truth * seen
    runs = {
        "mprodx": lambda: lowrank.complete(T, seen).x,
        "pooled ADMM": partial(_admm, T, lambda x, mu: x * ~seen),
    }
    if is_planted:
        return Case(runs, 1e-6)
    return Case(
        {name: lambda run=run: np.linalg.norm(run() - truth) for name, run in runs.items()}, 0.01
    )


def svt(size: Size, kind: str) -> Case:
    """The threshold leaves about half of the singular values."""
    A, tau = np.random.default_rng(0).standard_normal(size), 0.8 * (size[0] * size[2]) ** 0.5
    contenders = {"mprodx": partial(mx.svt, A, tau)}
    for peer in (each("dft", A) for each in PEERS):
        contenders[peer.name] = partial(peer.on_slices, partial(_thresholded, peer.xp, tau), A)
    return Case(contenders, 1e-13)


def svd(size: Size, kind: str) -> Case:
    """Singular vectors are not unique, so the contenders are compared by their values. The peers
    return only the diagonal of S. `kind` is "dft" or "dense"."""
    A, n = np.random.default_rng(0).standard_normal(size), size[0]
    M = mx.gallery.random_transform(size[2], orthogonal=True) if kind == "dense" else kind

    def factors(xp: Any, stack: Any) -> Any:
        u, values, vh = xp.linalg.svd(stack, full_matrices=False)
        return xp.concatenate([values[:, None], u, vh], 1)

    contenders = {"mprodx": lambda: mx.svd(A, M=M)[1].diagonal().T}
    for peer in (each(M, A) for each in PEERS):
        run = partial(peer.on_slices, partial(factors, peer.xp), A, rows=2 * n + 1)
        contenders[peer.name] = lambda run=run: run()[0]
    return Case(contenders, 1e-12)
