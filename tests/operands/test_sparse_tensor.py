"""Building sparse tensors, and their products."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import mprodx as mx
from tests import reference as ref
from tests.sparse_problems import (
    sparse,
    thinned,
)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"])
def test_any_format_and_differing_patterns(rng, form):
    dense = thinned(rng, ref.random(rng, 6, 8, 3))
    tensor = mx.SparseTensor(sp.coo_array(dense[..., k]).asformat(form) for k in range(3))
    assert (tensor.shape, tensor.ndim, tensor.nnz) == ((6, 8, 3), 3, dense.any(axis=2).sum())
    assert_array_equal(pickle.loads(pickle.dumps(tensor)).toarray(), dense)
    assert_array_equal(np.dstack([face.toarray() for face in tensor.slices()]), dense)


def test_unsorted_duplicate_and_wide_indices():
    matrix = sp.csr_array((np.uint8([1, 200, 200, 3]), [1, 0, 0, 1], [0, 3, 4]), (2, 2))
    matrix.indices, matrix.indptr = matrix.indices.astype("i8"), matrix.indptr.astype("i8")
    for form in matrix, matrix.tocoo():
        assert_array_equal(mx.SparseTensor([form]).toarray()[..., 0], [[400, 1], [0, 3]])
        for method in "direct", "jacobi":
            assert_allclose(mx.solve(form, None, [[402], [6]], method=method), [[1], [2]])
    assert matrix.indices.tolist() == [1, 0, 0, 1]


def test_later_changes_do_not_reach_a_solver():
    matrix = sp.identity(3, format="csr")
    solver = mx.TwoStepSolver(matrix, None)
    matrix.data[:] = 2
    assert_allclose(solver.solve(np.ones((3, 1))), 1)


def test_products(rng, instruction_set, dtype):
    A, X, B = (
        thinned(rng, ref.random(rng, *s, 4, dtype=dtype)) for s in [(9, 7), (7, 40), (40, 5)]
    )
    a, x, b = map(sparse, (A, X, B))
    for factors in (a, X, B), (A, x, B), (A, X, b), (a, x, B), (a, X, b), (A, x, b):
        ref.assert_close(mx.mprod(*factors), ref.product(A, X, B))
    ref.assert_close(mx.mprod(a, x, b).toarray(), ref.product(A, X, B))
    left, right = sp.csr_matrix(A[..., 0]), sp.csc_array(X[..., 0])
    ref.assert_close(mx.mprod(left, right).toarray(), A[..., 0] @ X[..., 0])


def test_a_race_to_a_cached_array_has_one_winner():
    pattern = mx.gallery.laplacian((3, 3), 1)._pattern
    first = pattern.band_order
    assert vars(type(pattern))["band_order"].__get__(pattern) is first  # as a late thread would


def damaged():
    matrix = sp.csc_array(np.eye(2))
    matrix.indices[1] = 7
    return matrix


EYE = sp.identity(2)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: mx.SparseTensor([]), ValueError, "slices is empty"),
        (lambda: mx.SparseTensor(EYE), TypeError, "needs to be a sequence"),
        (lambda: mx.SparseTensor([np.eye(2)]), TypeError, r"slices\[0\] has type ndarray"),
        (lambda: mx.SparseTensor([EYE, sp.identity(3)]), ValueError, r"slices\[1\] has shape"),
        (lambda: mx.SparseTensor([damaged()]), ValueError, "not a valid sparse matrix"),
        (lambda: np.asarray(mx.SparseTensor([EYE])), TypeError, "toarray"),
        (lambda: mx.solve([EYE, EYE], None, np.ones((2, 2, 2))), TypeError, r"SparseTensor\(A\)"),
        (lambda: mx.solve(EYE, None, EYE), TypeError, "C is sparse"),
        (lambda: mx.solve(EYE, None, np.ones((2, 2, 1))), ValueError, "C has shape"),
        (lambda: mx.is_consistent(mx.SparseTensor([EYE]), None, [[[1]]]), TypeError, "A is sparse"),
        (lambda: mx.TwoStepSolver(EYE, None, splitting=np.eye(2)), ValueError, "for a sparse A"),
        (
            lambda: mx.TwoStepSolver(EYE, None, preconditioner=(np.eye(2), None)),
            ValueError,
            "dense",
        ),
        (
            lambda: mx.DirectSolver(mx.SparseTensor([EYE, sp.diags([1, np.nan])]), None),
            ValueError,
            r"A has nan at index \(1, 1, 1\)",
        ),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("method", ["auto", "direct", "gauss-seidel"])
def test_empty_equations(method):
    empty = sp.csr_array((0, 0))
    for solve in mx.solve, mx.solve_sylvester:
        assert solve(empty, EYE, np.ones((0, 2)), method=method).shape == (0, 2)


def test_building_by_sums_and_multiples(rng, transform):
    M, _ = transform
    K, L = (scipy.sparse.random(6, 6, 0.3, random_state=seed) for seed in (0, 1))
    first, second = mx.SparseTensor([K, None, None, None]), mx.SparseTensor([None, 1j * L, K, L])
    a, b = first.toarray(), second.toarray()
    assert np.array_equal(a[..., 0], K.toarray()) and not a[..., 1:].any()
    found = np.float64(2) * first - second / 4 + -mx.eye(6, 4, M=M, sparse=True) * 3
    assert np.allclose(found.toarray(), 2 * a - b / 4 - 3 * mx.eye(6, 4, M=M))
    assert np.allclose(mx.adjoint(found, M=M).toarray(), mx.adjoint(found.toarray(), M=M))
    assert (first - first).nnz == first.nnz and not (first - first).toarray().any()
    assert np.array_equal(mx.adjoint(1j * L).toarray(), -1j * L.toarray().T)
    with pytest.raises(ValueError, match="only None"):
        mx.SparseTensor([None])
    with pytest.raises(ValueError, match="second term has shape"):
        first + mx.SparseTensor([K])
    with pytest.raises(TypeError):
        first * second
