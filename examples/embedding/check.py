"""Compares the built examples with NumPy: python check.py."""

import c_example
import cython_example
import numpy as np

import mprodx as mx

M = mx.gallery.random_transform(6, orthogonal=True)
A, B, C, _ = mx.gallery.diagonally_dominant(30, 20, 6, M=M)
a, b, c = (np.moveaxis(tensor @ M.T, 2, 0) for tensor in (A, B, C))

X = C.copy()
c_example.advance(X.shape, A, B, M, M.T.copy(), X, 3)
x = np.linalg.matrix_power(a, -3) @ c @ np.linalg.matrix_power(b, -3)
expected = np.moveaxis(x, 0, 2) @ M
assert np.linalg.norm(X - expected) < 1e-10 * np.linalg.norm(expected)

left, middle, right = (np.ascontiguousarray(z) for z in (a + 1j, a * 1j, c + 0j))
found = cython_example.divide(left, middle, right)
np.testing.assert_allclose(found, np.linalg.solve(left, middle @ right), atol=1e-9)
print(f"both examples agree with NumPy, using {mx.__file__}")
