"""Memory is given back, and a lack of it is an error."""

import gc
import sys
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse.linalg

import mprodx as mx
from mprodx._factorizations.sparse import slice_lu, superlu
from tests.host import on_linux, run_python
from tests.sparse_problems import stencil_matrix

SHORT_OF_MEMORY = """
import resource, numpy as np, mprodx as mx
A, B, C, X = mx.gallery.diagonally_dominant(300, 300, 8)
def attempts():
    yield lambda: mx.solve(A, B, C)
    yield lambda: mx.solve(A, B, C, method="gauss-seidel")
    yield lambda: mx.mprod(A, C)
for attempt in attempts():
    attempt()
    outcomes = set()
    for spare in range(1, 90, 4):
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + spare * 2**20, -1))
        try:
            attempt()
            outcomes.add("done")
        except MemoryError:
            outcomes.add("refused")
        resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
    print(sorted(outcomes))
assert np.allclose(mx.solve(A, B, C), X)
"""


@on_linux("setrlimit")
def test_a_failed_allocation_is_a_memory_error():
    printed = run_python("-c", SHORT_OF_MEMORY, MALLOC_MMAP_THRESHOLD_="65536")
    assert printed.splitlines() == 3 * ["['done', 'refused']"]


def test_ten_thousand_solves_leak_nothing():
    """The kernels' memory is all NumPy's, which tracemalloc sees."""
    a, b, c, _ = mx.gallery.diagonally_dominant(3, 3, 2)
    solver = mx.TwoStepSolver(mx.gallery.laplacian([3], 2), b)
    calls = [lambda: mx.solve(a, b, c), lambda: mx.solve(a, b, c, method="gauss-seidel")]
    calls.append(lambda: solver.solve(c))

    def memory_after(solves):
        for i in range(solves):
            calls[i % 3]()
        gc.collect()
        return tracemalloc.get_traced_memory()[0], sys.getrefcount(c), sys.getrefcount(a)

    memory_after(4000)  # Python's own caches fill over the first thousand calls of a function
    tracemalloc.start()
    before, after = memory_after(60), memory_after(10_000)
    tracemalloc.stop()
    assert after[0] - before[0] < 10_000  # the smallest object is 16 bytes
    assert after[1:] == before[1:]


@on_linux("setrlimit")
def test_resident_memory_stays_flat():
    """Each round factors about 20 MB, which tracemalloc cannot see."""
    script = str(Path(__file__).with_name("soak.py"))
    # Only the main arena gives all its free memory back.
    first, *rest = map(float, run_python(script, MALLOC_ARENA_MAX="1").split())
    assert min(rest[-3:]) - first < 4e6


def test_no_superlu_object_outlives_its_call(monkeypatch, threads):
    """So it matters neither which thread drops a solver, nor whether its maker has ended."""
    splu, alive = scipy.sparse.linalg.splu, weakref.WeakSet()

    class Watched:
        def __init__(self, *arguments, **options):
            self.lu = splu(*arguments, **options)
            alive.add(self)

        def __getattr__(self, name):
            return getattr(self.lu, name)

        def __del__(self):
            references.append(sys.getrefcount(self.lu))

    references = []
    monkeypatch.setattr(scipy.sparse.linalg, "splu", Watched)
    monkeypatch.setattr(slice_lu, "multifrontal", lambda analysis, a: superlu.by_columns(a))
    A, C = mx.gallery.laplacian((20, 20), 6), np.ones((400, 2, 6))
    with ThreadPoolExecutor(1) as pool:
        solver = pool.submit(mx.DirectSolver, A, None).result()
    assert not alive and references == 4 * [2]
    assert mx.residual(A, None, C, solver.solve(C)) < 1e-12


def test_a_slice_too_large_for_superlu_is_refused(monkeypatch):
    monkeypatch.setattr("mprodx._factorizations.sparse.superlu._MOST_ENTRIES", 1000)
    monkeypatch.setattr(slice_lu, "_LARGEST_ERROR", -1)
    with pytest.raises(ValueError, match=r"1920 entries is too large .* iterative method"):
        mx.DirectSolver(mx.gallery.laplacian((20, 20), 1), None)


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("threads", [1], indirect=True)  # two slices may or may not overlap in time
def test_memory_grows_with_the_slices_only_as_c_and_x_do(rng, monkeypatch, method, threads):
    monkeypatch.setattr("mprodx._tuning.GROUP_BYTES", 1)
    K, peaks = stencil_matrix((20, 20, 12)), []
    for p in 16, 64:
        C, slices = rng.random((4800, 1, p)), [2 * K, -0.5 * K] + [0 * K] * (p - 2)
        tracemalloc.start()
        mx.solve(mx.SparseTensor(slices), None, C, method=method)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 4 * C[..., 16:].nbytes
