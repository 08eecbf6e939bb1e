"""Right-hand sides with one axis, and callbacks under acceleration."""

import numpy as np
import pytest

import mprodx as mx
from tests import reference as ref
from tests.sparse_problems import stencil_matrix

A = stencil_matrix((15, 14), (-1.2, 2.5, -0.8))


@pytest.mark.parametrize("method", ["auto", "direct", "gauss-seidel"])
@pytest.mark.parametrize("matrix", [A, A.toarray()])
def test_a_vector_gives_a_vector(rng, method, matrix):
    c = rng.standard_normal(210)
    for sides, dense in ((matrix, None), A.toarray()), ((None, matrix), A.T.toarray()):
        x = mx.solve(*sides, c, method=method)
        ref.assert_close(x, np.linalg.solve(dense, c), 1e7)
        assert mx.residual(*sides, c, x) == pytest.approx(
            np.linalg.norm(c - dense @ x) / np.linalg.norm(c), abs=1e-15
        )
        for kind in mx.AutoSolver, mx.DirectSolver, mx.TwoStepSolver:
            ref.assert_close(kind(*sides).solve(c), x, 1e7)


def test_every_x_is_a_vector(rng):
    c, seen = rng.standard_normal(210), []
    with pytest.raises(mx.ConvergenceError) as caught:
        mx.solve(A, None, c, method="jacobi", x0=c, maxiter=1, callback=lambda s: seen.append(s.x))
    for x in seen[0], caught.value.result.x:
        ref.assert_close(x, c + (c - A @ c) / A.diagonal())


@pytest.mark.parametrize(
    ("sides", "size"), [((A, None), 3), ((A, A), 210), ((np.ones((2, 2, 1)), None), 2)]
)
def test_a_vector_that_does_not_fit(sides, size):
    with pytest.raises(ValueError, match=rf"C has shape \({size},\)"):
        mx.solve(*sides, np.ones(size))


@pytest.mark.parametrize("acceleration", ["krylov", "multigrid"])
@pytest.mark.parametrize("on_right", [False, True])
def test_an_accelerated_run_calls_back(rng, acceleration, on_right):
    tensor, C = mx.gallery.laplacian((12, 12), 4), rng.standard_normal((144, 11, 4))
    sides, dense = (tensor, None), (tensor.toarray(), None)
    if on_right:
        sides, dense, C = sides[::-1], dense[::-1], C.swapaxes(0, 1)
    solver, states = mx.TwoStepSolver(*sides, acceleration=acceleration), []
    result = solver.run(C, x0=C, callback=states.append)
    assert result.converged and [s.iteration for s in states] == [*range(1, result.iterations + 1)]
    residuals = [ref.residual(*dense, C, s.x) for s in states]
    np.testing.assert_allclose(result.history, residuals, atol=1e-14)
    stopped = solver.run(C, x0=C, callback=lambda state: state.iteration == 3)
    assert (stopped.status, stopped.iterations) == ("stopped", 3)
    ref.assert_close(stopped.x, states[2].x)
