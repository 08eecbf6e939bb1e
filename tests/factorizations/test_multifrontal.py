"""The sparse direct solver, against dense LAPACK."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import structural_rank

import mprodx as mx
from mprodx import _tuning
from mprodx._factorizations.sparse import ordering, scaled, slice_lu, superlu
from mprodx._factorizations.sparse.symbolic import Analysis
from mprodx._kernels.multifrontal.numeric import Kind
from mprodx._kernels.sparse.csr import Pattern
from mprodx._operands.sparse_slice import SparseSlice
from tests import reference as ref
from tests.sparse_problems import relative_residual, saddle_point, stencil_matrix

KINDS = ["definite", "indefinite", "symmetric", "saddle", "general", "shuffled"]
seeds = st.integers(0, 2**32 - 1)


@pytest.fixture
def no_superlu(monkeypatch):
    monkeypatch.delattr(superlu, "_factor")


def random_matrix(rng, kind, order, density, dtype):
    """Its condition number is small, whatever its signs."""
    a = ref.random(rng, order, order, dtype=dtype) * (rng.random((order, order)) < density)
    if kind not in ("general", "shuffled"):
        a = a + (a.T if kind == "symmetric" else a.conj().T)
    signs = 1 if kind in ("definite", "saddle") else rng.choice([-1, 1], order)
    np.fill_diagonal(a, signs * (1 + 1.2 * np.abs(a).sum(axis=1)))
    if kind == "saddle":
        b = np.abs(a).max() * (np.eye(order // 3, order) + 0.1 * np.eye(order // 3, order, k=1))
        a = np.block([[a, b.T], [b, np.zeros((len(b), len(b)))]])
    rows = rng.permutation(len(a))
    return a[rows][:, slice(None) if kind == "shuffled" else rows].astype(dtype)


def factors_of(matrix):
    a = sp.csr_array(matrix)
    a = scaled.ScaledSlice.of(SparseSlice.of(Pattern(a.shape, a.indptr, a.indices), a.data))
    return slice_lu.multifrontal(scaled.analyse(a), a), a


@settings(max_examples=150)
@given(
    seeds,
    st.sampled_from(KINDS),
    st.integers(1, 260),
    st.sampled_from([0, 0.01, 0.05, 0.5]),
    st.sampled_from("fdFD"),
    st.sampled_from([1, 3]),
    st.integers(1, 40),
)
def test_the_factors_themselves(seed, kind, order, density, code, threads, columns):
    """With no refinement or fallback to hide a fault."""
    rng = np.random.default_rng(seed)
    A = random_matrix(rng, kind, order, density, code)
    condition = np.linalg.cond(A)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_tuning, "FACTORING_TIME_PER_THREAD", 1)
        patch.setattr(_tuning, "SMALLEST_BISECTED", 30)
        mx.set_num_threads(threads)
        try:
            factors, a = factors_of(A)
            c = ref.random(rng, len(A), columns, dtype=a.values.dtype)
            for transposed, matrix in enumerate([A, A.T]):
                x = factors.solve(c, transposed=transposed)
                ref.assert_close(x, np.linalg.solve(matrix.astype(complex), c), 20 * condition)
        finally:
            mx.set_num_threads(None)
    assert a.kind != Kind.UNSYMMETRIC or kind in ("general", "shuffled")


@pytest.mark.parametrize("kind", list(Kind))
@pytest.mark.parametrize("order", [2, 9, 64])
def test_pivoting_within_a_front(rng, dtype, instruction_set, kind, order):
    A = ref.random(rng, order, order, dtype=dtype)
    A = {Kind.SYMMETRIC: A + A.T, Kind.HERMITIAN: A + A.conj().T, Kind.UNSYMMETRIC: A}[kind]
    np.fill_diagonal(A, 1e-6 * (-1) ** np.arange(order))
    a = sp.csr_array(A)
    a = scaled.ScaledSlice.of(SparseSlice.of(Pattern(a.shape, a.indptr, a.indices), a.data))
    a.rows = a.columns = np.ones(order)
    graph, c = ordering.Graph.of(a.pattern), ref.random(rng, order, 2, dtype=dtype)
    factors = slice_lu.multifrontal(Analysis(graph, ordering.by_minimum_degree(graph)), a)
    for transposed, matrix in enumerate([A, A.T]):
        x = factors.solve(c, transposed=transposed)
        assert np.linalg.norm(c - matrix @ x) < 30 * np.finfo(dtype).eps * np.linalg.norm(
            A
        ) * np.linalg.norm(x)


@given(seeds, st.integers(1, 60), st.floats(0.01, 0.3), st.booleans())
def test_the_analysis_counts_the_fill(seed, order, density, dissects):
    rng = np.random.default_rng(seed)
    marks = np.kron(rng.random((order, order)) < density, np.ones((1 + seed % 2,) * 2, bool))
    a = sp.csr_array(marks | np.eye(len(marks), dtype=bool))
    graph = ordering.Graph.of(Pattern(a.shape, a.indptr, a.indices))
    dissects = dissects and ordering.can_dissect()
    order_of = ordering.by_nested_dissection if dissects else ordering.by_minimum_degree
    analysis = Analysis(graph, order_of(graph))
    assert sorted(analysis.columns) == [*range(len(marks))]
    filled = (marks | marks.T)[analysis.columns][:, analysis.columns]
    for k in range(len(filled)):
        filled[k + 1 :, k + 1 :] |= np.outer(filled[k, k + 1 :], filled[k, k + 1 :])
    for front, (first, end) in enumerate(zip(analysis.firsts, analysis.firsts[1:], strict=False)):
        rests = analysis.rests[analysis.rest_at[front] : analysis.rest_at[front + 1]]
        assert (
            rests.tolist() == (end + np.flatnonzero(filled[first:end, end:].any(axis=0))).tolist()
        )


def test_minimum_degree_is_about_as_good_as_superlus(monkeypatch):
    monkeypatch.setattr(_tuning, "FRONT_TIME", dict.fromkeys(_tuning.FRONT_TIME, 0))
    A = stencil_matrix((60, 60))
    lu = sp.linalg.splu(A.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    flops = np.sum(np.diff(lu.L.indptr).astype(float) ** 2)
    assert factors_of(A)[1].pattern.analysis.flops.sum() < 1.3 * flops


@settings(max_examples=80)
@given(seeds, st.sampled_from(KINDS), st.integers(1, 80), st.sampled_from("fdFD"), st.booleans())
def test_any_units(seed, kind, order, code, is_symmetric):
    rng, decades = np.random.default_rng(seed), 6 if code in "fF" else 40
    A = random_matrix(rng, kind, order, 0.08, code)
    r, c = 10 ** rng.uniform(-decades, decades, (2, len(A), 1))
    c, X = r if is_symmetric else c, ref.random(rng, len(A), 2, dtype=code)
    a, C = sp.csr_array((r * A * c.T).astype(code)), (r * (A @ X)).astype(code)
    for found in mx.solve(a, None, C, method="direct"), mx.DirectSolver(None, a.T).solve(C.T).T:
        assert np.abs(found * c - X).max() < 1000 * np.finfo(code).eps * np.abs(X).max()


@given(seeds, st.integers(2, 60), st.floats(0.02, 0.3), st.booleans())
def test_any_pattern_is_solved_or_refused(seed, order, density, is_symmetric):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((order, order)) * (rng.random((order, order)) < density)
    A, c = A + is_symmetric * A.T, rng.standard_normal(order)
    if structural_rank(sp.csr_matrix(A)) < order:
        with pytest.raises(mx.SingularTensorError):
            mx.solve(sp.csr_array(A), None, c, method="direct")
    elif (condition := np.linalg.cond(A)) < 1e10:
        x = mx.solve(sp.csr_array(A), None, c, method="direct")
        ref.assert_close(x, np.linalg.solve(A, c), 200 * condition)


@pytest.mark.parametrize(
    "matrix",
    [
        stencil_matrix((120, 110), shift=-0.7 + 0.01j),
        stencil_matrix((14, 15, 16), (-3, 2, 1)),
        saddle_point(60),
        sp.bmat([[sp.identity(20_000), np.ones((20_000, 1))], [np.ones((1, 20_000)), None]]),
    ],
    ids=["Helmholtz", "convection", "Stokes", "star"],
)
def test_large_problems_need_no_fallback(rng, threads, no_superlu, matrix):
    C = rng.standard_normal((matrix.shape[0], 2))
    assert relative_residual(matrix, mx.solve(matrix, None, C, method="direct"), C) < 1e-11


def test_one_analysis_serves_all_slices_and_new_values(rng, monkeypatch, no_superlu):
    graphs, of = [], ordering.Graph.of
    monkeypatch.setattr(ordering.Graph, "of", lambda *given: graphs.append(1) or of(*given))
    C = rng.standard_normal((400, 2, 6))
    for kind in mx.DirectSolver, mx.AutoSolver:
        A, later = (mx.gallery.laplacian((20, 20), 6, shift=shift) for shift in (0, -1.3))
        first = kind(A, None)
        first.solve(C)
        for tensor, solver in (later, first.refactor(later, None)), (A, first):
            assert ref.residual(tensor.toarray(), None, C, solver.solve(C)) < 1e-12
    assert graphs == [1, 1]
    assert mx.residual(A, None, C, pickle.loads(pickle.dumps(first)).solve(C)) < 1e-12
    for sides, words in [
        ((mx.gallery.laplacian((20, 20), 5), None), "has shape"),
        ((A, A), "B is given"),
    ]:
        with pytest.raises(ValueError, match=words):
            first.refactor(*sides)


@pytest.mark.parametrize("kind", [mx.DirectSolver, mx.AutoSolver])
@pytest.mark.parametrize("p", [None, 2, 8])
def test_new_values_on_part_of_the_pattern_or_beyond_it(rng, monkeypatch, kind, p):
    graphs, of = [], ordering.Graph.of
    monkeypatch.setattr(ordering.Graph, "of", lambda *given: graphs.append(1) or of(*given))
    K, mass = stencil_matrix((300,), shift=1), sp.diags([1.0, 4, 1], [-2, 0, 2], (300, 300))
    C = rng.standard_normal((300, 2) if p is None else (300, 2, p))

    def tensor(matrix):
        return matrix if p is None else mx.SparseTensor([matrix, matrix / 9, *[None] * (p - 2)])

    first = kind(tensor(K + 0.1j * mass), None)
    first.solve(C)
    for matrix, analyses in (K + 0 * mass, 1), (mass, 1), (K + sp.eye(300, k=7) / 3, 2):
        A = tensor(matrix)
        ref.assert_close(first.refactor(A, None).solve(C), mx.solve(A.toarray(), None, C))
        assert len(graphs) == analyses
    ref.assert_close(first.refactor(A.toarray(), None).solve(C), mx.solve(A.toarray(), None, C))


@pytest.mark.skipif(not ordering.can_dissect(), reason="pymetis has no wheel for this platform")
def test_nested_dissection_is_taken_where_it_pays(rng, monkeypatch):
    used, dissect = [], scaled.by_nested_dissection
    monkeypatch.setattr(
        scaled, "by_nested_dissection", lambda g: used.append(len(g.nodes)) or dissect(g)
    )
    for grid in (30, 30), (20, 20, 20):
        A = mx.gallery.laplacian(grid, 16)
        C = rng.standard_normal((A.shape[0], 1, 16))
        assert mx.residual(A, None, C, mx.solve(A, None, C, method="direct")) < 1e-13
    assert used == [8000]


def test_superlu_takes_over_when_static_pivots_fail(rng, monkeypatch):
    """The second slice has its large entries elsewhere than the first, which the analysis saw."""
    used, by_columns = [], superlu.by_columns
    monkeypatch.setattr(superlu, "by_columns", lambda a: used.append(1) or by_columns(a))
    K = stencil_matrix((400,))
    A, C = (
        mx.SparseTensor([K, K[rng.permutation(400)]]),
        ref.random(rng, 400, 1, 2),
    )
    X = mx.solve(A, None, C, M="identity", method="direct")
    assert used == [1] and ref.residual(A.toarray(), None, C, X, "identity") < 1e-10


@pytest.mark.parametrize("side", [5, 40, 150])
@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_neumann_problem_is_singular(side, method):
    A = stencil_matrix((side + 10, side + 10))
    with pytest.raises(mx.SingularTensorError, match="A is singular"):
        mx.solve(A - sp.diags(A.sum(axis=1)), None, np.ones(A.shape[0]), method=method)


def test_factors_that_do_not_fit_are_refused(monkeypatch):
    monkeypatch.setattr(slice_lu, "memory_size", lambda: 1e8)
    monkeypatch.delattr(slice_lu, "FrontalFactors")
    with pytest.raises(MemoryError, match=r"need 0.\d+ GB, and there are 0.1 GB"):
        mx.solve(stencil_matrix((40, 40, 40)), None, np.ones(64_000), method="direct")
