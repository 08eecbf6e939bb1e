"""The definitions in plain NumPy, in double precision. Nothing here uses mprodx."""

import numpy as np

NAMES = ["dft", "dct", "c-product", "identity"]


def matrix_of(M, p):
    if not isinstance(M, str):
        return np.asarray(M)
    k, j = np.ogrid[:p, :p]
    cosine = np.sqrt((2 - (k == 0)) / p) * np.cos(np.pi * k * (2 * j + 1) / (2 * p))
    return {
        "dft": np.exp(-2j * np.pi * (k * j % p) / p),
        "dct": cosine,
        "c-product": cosine @ (np.eye(p) + np.eye(p, k=1)) / cosine[:, :1],
        "identity": np.eye(p),
    }[M]


def hat(A, M="dft"):
    """The transformed slices, first axis first."""
    return np.moveaxis(np.asarray(A) @ matrix_of(M, np.shape(A)[2]).T, 2, 0)


def unhat(slices, M="dft"):
    return np.moveaxis(slices, 0, 2) @ np.linalg.inv(matrix_of(M, len(slices))).T


def hermitian(slices):
    return slices.conj().swapaxes(1, 2)


def product(*tensors, M="dft"):
    slices = [hat(tensor, M) for tensor in tensors if tensor is not None]
    for factor in slices[1:]:
        slices[0] = slices[0] @ factor
    return unhat(slices[0], M)


def residual(A, B, C, X, M="dft"):
    return np.linalg.norm(C - product(A, X, B, M=M)) / np.linalg.norm(C)


def aor(omega, kappa):
    return lambda a: (a * np.eye(a.shape[1]) + kappa * np.tril(a, -1)) / omega


def iterates(A, B, C, M, split_a, split_b, alpha=1.0, beta=1.0, x0=None, P1=None, P2=None):
    """X₁, X₂, ... of Algorithms 1 to 3, as they are written."""
    a, b, c = (None if tensor is None else hat(tensor, M) for tensor in (A, B, C))
    if P1 is not None:
        a, c = hat(P1, M) @ a, hat(P1, M) @ c
    if P2 is not None:
        b, c = b @ hat(P2, M), c @ hat(P2, M)
    x = np.zeros_like(c) if x0 is None else hat(x0, M)
    y = x if b is None else x @ b
    left = None if a is None else np.linalg.inv(split_a(a))
    right = None if b is None else np.linalg.inv(split_b(b))
    while True:
        y = c if a is None else y + alpha * left @ (c - a @ y)
        x = y if b is None else x + beta * (y - x @ b) @ right
        yield unhat(x, M)


def random(rng, *shape, dtype=float):
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def dominant(rng, n, p, M="dft", dtype=float):
    """A random tensor plus enough of the identity to dominate every transformed row."""
    A = random(rng, n, n, p, dtype=dtype)
    shift = 2.5 * np.abs(hat(A, M)).sum(axis=2).max(initial=1)
    identity = unhat(np.broadcast_to(np.eye(n), (p, n, n)), M)
    return (A + shift * (identity if A.dtype.kind == "c" else identity.real)).astype(dtype)


def assert_close(actual, expected, ulps=100):
    """In norm, to a multiple of the precision of `actual`."""
    assert actual.shape == np.shape(expected)
    error = np.linalg.norm(np.ravel(actual - expected))
    assert error <= ulps * np.finfo(actual.dtype).eps * np.linalg.norm(np.ravel(expected))


def ssor(omega):
    def split(a):
        d, lower, upper = a * np.eye(a.shape[1]), np.tril(a, -1), np.triu(a, 1)
        return (d + omega * lower) @ np.linalg.inv(d) @ (d + omega * upper) / (omega * (2 - omega))

    return split


def kronecker(*terms):
    """For each slice, the matrix of X ↦ Σ L X R on X.ravel()."""
    count = len(terms[0][0])
    return np.array([sum(np.kron(a[s], b[s].T) for a, b in terms) for s in range(count)])


def solve_kronecker(terms, C, M="dft"):
    c, matrices = hat(C, M), kronecker(*((hat(A, M), hat(B, M)) for A, B in terms))
    return unhat(np.linalg.solve(matrices, c.reshape(len(c), -1, 1)).reshape(c.shape), M)


def every_kind_of_m(p):
    """What the library is given, and what these functions are."""
    rng = np.random.default_rng(p)
    real, mixed = rng.random((p, p)) + np.eye(p), random(rng, p, p, dtype=complex) + 3 * np.eye(p)
    pair = (lambda tubes: tubes @ real.T), (lambda tubes: tubes @ np.linalg.inv(real).T)
    return {name: (name, name) for name in NAMES} | {
        "real": (real, real),
        "complex": (mixed, mixed),
        "functions": (pair, real),
    }
