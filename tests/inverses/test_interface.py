"""An operator, an equation and an inverse need only what docs/architecture.md says they do."""

import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import mprodx as mx
from mprodx._equations import Equation, Product
from mprodx._inverses.first import Attempt, FirstThatWorks
from mprodx._inverses.fixed import FixedInverse
from mprodx._iteration.krylov import Krylov
from mprodx._iteration.options import RunOptions
from mprodx._iteration.stationary import Stationary
from mprodx._operands import Operator
from mprodx._solvers import driver
from mprodx._solvers.plan import make_operands
from tests import reference as ref
from tests.sparse_problems import problem, sparse, stencil_matrix


class Diagonal(FixedInverse):
    aim = None

    def apply(self, c):
        ((name, side),) = self.equation.operands.items()
        return c / np.expand_dims(side.diagonals(), 2 if name == "A" else 1)

    def apply_adjoint(self, c):
        return self.apply(c.conj()).conj()


@pytest.mark.parametrize("wrapper", [lambda inverse: inverse, Stationary, Krylov])
@pytest.mark.parametrize("name", "AB")
@pytest.mark.parametrize("sides", ["", "A"])
def test_a_new_inverse(rng, wrapper, name, sides):
    A, _, C, a, _ = problem(rng, 12, 12, 4, sides)
    A[range(12), range(12), 0] *= 3
    a = sparse(A) if sides else A
    inverse = wrapper(Diagonal(Product(make_operands({name: a}, "dft"))))
    for own, side in (inverse, A), (inverse.adjoint, mx.adjoint(A)):
        pair = (side, None) if name == "A" else (None, side)
        assert ref.residual(*pair, C, driver.solve(own, C, RunOptions())) <= 1e-10


class Reversal(Operator):
    """A multiple of the matrix that reverses the order, which it does not store."""

    def __init__(self, name, domain, order, factor):
        self.name, self.domain, self.factor = name, domain, factor
        self.shape = (order, order, *domain.tube_shape)

    def apply(self, x, on_right=False):
        return self.factor * np.flip(x, 2 if on_right else 1)

    def adjoint(self):
        return Reversal(self.name, self.domain, self.shape[0], np.conj(self.factor))


class ThreeTerms(Equation):
    terms = ("A", None), ("J", "K"), (None, "K")


class FirstTerm(FixedInverse):
    aim = None

    def apply(self, c):
        return np.linalg.solve(self.equation.operands["A"].entries, c)


def test_any_number_of_terms_with_operators(rng):
    A, C = ref.dominant(rng, 6, 3, dtype=complex), ref.random(rng, 6, 4, 3, dtype=complex)
    operands = make_operands({"A": A}, "dft")
    domain = operands["A"].domain
    operands |= {"J": Reversal("J", domain, 6, 0.2j), "K": Reversal("K", domain, 4, 0.1)}
    for equation, sign in (ThreeTerms(operands), 1), (ThreeTerms(operands).adjoint, -1):
        X = driver.solve(FirstTerm(equation), C, RunOptions())
        image = mx.mprod(A if sign > 0 else mx.adjoint(A), X) + 0.02j * sign * X[::-1, ::-1]
        assert np.linalg.norm(image + 0.1 * X[:, ::-1] - C) <= 1e-10 * np.linalg.norm(C)


def test_an_inverse_that_knows_its_condition_gets_the_verdict():
    A = scipy.linalg.hilbert(13)
    inverse = FirstTerm(Product(make_operands({"A": A}, "dft")))
    inverse.aim, inverse.conditions = 0, {"A": np.full((2, 1), np.linalg.cond(A))}
    with pytest.warns(scipy.linalg.LinAlgWarning, match="slice 0 of A"):
        driver.solve(inverse, np.ones((13, 1)), RunOptions())


def test_a_slice_that_moves_on_stays_there(rng):
    A, _, C, _, _ = problem(rng, 12, 2, 3, "", "identity")
    A[:, :, 1] += 100 * (1 - np.eye(12))  # Jacobi diverges
    equation, everywhere = Product(make_operands({"A": A}, "identity")), np.ones(3, bool)
    attempts = [
        Attempt("Jacobi", "it is cheap", lambda: Stationary(Diagonal(equation)), everywhere),
        Attempt("nothing", "it cannot help", lambda: None, everywhere),
        Attempt("LU", "it is sure", lambda: FirstTerm(equation), everywhere),
    ]
    inverse = FirstThatWorks(equation, attempts, 1e-10)
    for _ in range(2):
        assert ref.residual(A, None, C, driver.solve(inverse, C, RunOptions()), "identity") <= 1e-10
        assert [each[1:3] for each in inverse.explain()] == [((0, 2), "Jacobi"), ((1,), "LU")]


@pytest.mark.parametrize(
    ("sides", "shift", "options", "words"),
    [
        ((25, 25, 25), 0, {}, "SSOR"),
        ((300, 300), 0, {}, "multigrid"),
        ((25, 25, 25), -0.7, {}, "too slow"),
        ((60, 60), 0, {}, "LU"),
        ((26, 26, 26), 0, {"method": "direct"}, ""),
        ((90, 90), 0, {"method": "gauss-seidel", "acceleration": "multigrid"}, ""),
    ],
)
def test_a_sparse_solve_goes_down_once(rng, sides, shift, options, words):
    A, package, stacks = stencil_matrix(sides, shift=shift), str(Path(mx.__file__).parent), set()
    c = rng.standard_normal(A.shape[0])

    def note(frame, event, _):
        files = []
        while event == "call" and frame is not None:
            files, frame = [frame.f_code.co_filename, *files], frame.f_back
        stacks.add(tuple(file for file in files if file.startswith(package)))

    mx.set_num_threads(1)  # so that all frames are on this thread
    sys.setprofile(note)
    try:
        mx.solve(A, None, c, **options)
    finally:
        sys.setprofile(None)
        mx.set_num_threads(None)
    assert 8 < max(map(len, stacks)) <= 14
    for files in stacks:
        entered = [file for k, file in enumerate(files) if files[k - 1 : k] != (file,)]
        assert len(entered) == len(set(entered)), entered
    (solver := mx.AutoSolver(A, None)).solve(c)
    assert words in solver.explain()
