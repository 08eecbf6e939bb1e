"""Planted problems, and a plain ADMM with a fixed step to compare with."""

import numpy as np

from tests.reference import hat, matrix_of, product, random, unhat


def planted(rng, shape, rank, M="dft", dtype=float):
    m, n, p = shape
    tensor = product(
        random(rng, m, rank, p, dtype=dtype), random(rng, rank, n, p, dtype=dtype), M=M
    )
    tensor = tensor if np.dtype(dtype).kind == "c" else tensor.real
    return (tensor / tensor.std()).astype(dtype)


def relative_error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def squared_length(M, p):
    return np.linalg.norm(matrix_of(M, p)[0]) ** 2


def nuclear_norm(X, M):
    return np.linalg.svd(hat(X, M), compute_uv=False).sum() / squared_length(M, X.shape[2])


def plain_admm(T, seen, M, shrink, steps=3000):
    """The L of min ‖L‖_* + f(T − L), where `shrink` is f's proximal map on the seen entries."""
    rest, multiplier = np.zeros((2, *T.shape), complex)
    for _ in range(steps):
        u, values, vh = np.linalg.svd(hat(T - rest + multiplier, M), full_matrices=False)
        L = unhat(u * np.maximum(values - 1, 0)[:, np.newaxis] @ vh, M)
        rest = T - L + multiplier
        rest[seen] = shrink(rest[seen])
        multiplier += T - L - rest
    return L


def readings(rng, sensors=12, days=21, hours=24):
    """Sensor × day × hour: each sensor's mix of two daily profiles, quiet weekends, and noise."""
    hour, day = np.arange(hours) * 24 / hours, np.arange(days)
    profiles = np.exp(-(((hour - np.array([[8], [17]])) / 3) ** 2))
    levels = np.where(day % 7 > 4, 0.7, 1) * rng.normal(1, 0.02, days)
    usual = 20 + rng.uniform(50, 300, (sensors, 2)) @ profiles
    return usual[:, np.newaxis] * levels[:, np.newaxis] + rng.normal(0, 3, (sensors, days, hours))
