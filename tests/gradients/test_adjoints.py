"""The adjoint equation, against the Kronecker form. It needs neither PyTorch nor JAX."""

import subprocess
import sys

import numpy as np
import pytest

from mprodx._gradients.adjoints import RECIPES, Solved
from mprodx._kernels.lu import lu
from tests import reference
from tests.reference import assert_close, random


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("name", RECIPES)
def test_the_adjoint_identity(rng, name, method, transform, dtype):
    """⟨G, solution for C⟩ = ⟨adjoint solution for G, C⟩."""
    M, matrix = transform
    dtype = np.result_type(dtype, 1j) if np.iscomplexobj(matrix) else dtype
    recipe, n = RECIPES[name], 5 if "lyapunov" in name else 4
    sides = {
        k: reference.dominant(rng, n if k == "B" else 5, 4, matrix, dtype)
        for k in recipe.equation.names
    }
    C, G = random(rng, 2, 5, n, 4, dtype=dtype)
    factored = Solved(recipe, sides, M)
    X, Y = factored.solve(C, method, {}, keep=True), factored.gradients(G, None, "C")["C"]
    size = np.linalg.norm(G) * np.linalg.norm(X)
    assert abs(np.vdot(G, X) - np.vdot(Y, C)) <= 200 * np.finfo(dtype).eps * size


@pytest.mark.parametrize("order", [1, 7, 45, 150])
def test_factors_serve_on_the_other_side(rng, order, dtype, instruction_set):
    a, c = random(rng, 3, order, order, dtype=dtype), random(rng, 3, order, order, dtype=dtype)
    a = np.linalg.qr(a)[0]
    a[0] = np.linalg.qr(a[0].real)[0]
    c[0] = c[0].real
    inverse = np.linalg.inv(a.astype(complex))
    assert_close(lu.solve(None, lu.DenseFactors(a).factor(), c.copy()), c @ inverse, 300)
    assert_close(
        lu.solve(lu.DenseFactors(a, on_right=True).factor(), None, c.copy()), inverse @ c, 300
    )


def test_equilibrated_and_shuffled_factors_serve_too(rng):
    rows, cols, q = (
        2.0 ** rng.integers(-99, 99, (60, 1)),
        2.0 ** rng.integers(-99, 99, 60),
        random(rng, 60, 60),
    )
    growing = np.eye(60) - np.tri(60, k=-1)
    growing[:, -1] = 1
    x = random(rng, 2, 4, 60)
    a, c = np.array([rows * q * cols, growing]), np.array([x[0] @ q * cols, x[1] @ growing])
    found = lu.solve(None, lu.DenseFactors(a).factor(), c)
    assert_close(np.array([found[0] * rows.T, found[1]]), x, 1e4)


def test_neither_library_is_imported_unasked():
    code = "import sys, mprodx; assert not {'torch', 'jax'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
