"""Good behaviour in someone else's process."""

import ctypes
import gc
import multiprocessing
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import mprodx as mx
from mprodx._kernels.core import runtime
from mprodx._kernels.core.threads import serial_blas
from tests import native
from tests import reference as ref
from tests.host import compile_library, environment, run_python

A, B, C, X = mx.gallery.diagonally_dominant(40, 30, 8)
SOLVERS = [mx.TwoStepSolver, mx.DirectSolver, mx.SylvesterSolver]
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@pytest.mark.parametrize("kind", SOLVERS)
def test_eight_threads_share_a_solver(kind, instruction_set):
    """Under the portable kernels these slices go to BLAS, whose thread count is then limited."""
    a, b, c, _ = mx.gallery.diagonally_dominant(64, 50, 4)
    sides = [k * c if k % 2 else k * 1j * c for k in range(1, 25)]
    expected = [kind(a, b).solve(side) for side in sides[:2]]
    solver = kind(a, b)
    with threadpool_limits(2):
        before = blas_threads()
        with ThreadPoolExecutor(8) as pool:
            answers = list(pool.map(solver.solve, sides))
        assert blas_threads() == before
    for k, answer in enumerate(answers):
        ref.assert_close(answer, expected[k % 2] * (k + 1) / (k % 2 + 1), 1e6)


def test_one_thread_limits_blas_and_another_restores_it():
    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before = blas_threads()
        pool.submit(serial_blas.__enter__).result()
        assert set(blas_threads()) == {1}
        serial_blas.__exit__()
        assert blas_threads() == before
        serial_blas.__enter__()
        pool.submit(serial_blas.__exit__).result()
        assert blas_threads() == before


@on_linux
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_child_process_after_use_in_the_parent(start):
    solvers = [kind(A, B) for kind in SOLVERS]
    expected = [solver.solve(C) for solver in solvers]
    with multiprocessing.get_context(start).Pool(1) as pool:
        for solver, x in zip(solvers, expected, strict=True):
            ref.assert_close(pool.apply_async(solver.solve, [C]).get(60), x, 1e6)


REGION = """
void in_parallel(void (*function)(int)) {
    _Pragma("omp parallel for num_threads(3)") for (int i = 0; i < 6; i++) function(i);
}
"""


@pytest.mark.skipif(not runtime.HAS_OPENMP, reason="built without OpenMP")
@on_linux
def test_inside_a_callers_openmp_region(tmp_path, threads):
    region = ctypes.CDLL(compile_library(REGION, tmp_path / "region.so", "-fopenmp"))
    solver, answers = mx.TwoStepSolver(A, B), {}
    stacks = [ref.hat(tensor).copy() for tensor in (A, B, C)]

    def work(i):
        by_c = ref.unhat(native.solve(*stacks, (1, 1, 1))[2]).real
        answers[i] = solver.solve(C), by_c

    region.in_parallel(ctypes.CFUNCTYPE(None, ctypes.c_int)(work))
    assert len(answers) == 6
    assert max(ref.residual(A, B, C, x) for pair in answers.values() for x in pair) <= 1e-10


LONG_RUN = """
import numpy as np, mprodx as mx
{}
print("started", flush=True)
try:
    {}
except KeyboardInterrupt:
    print("interrupted", flush=True)
assert np.array_equal(solver.solve(C, rtol=0, maxiter=1), first)
"""
SLOW = "alpha=1e-7); first = solver.solve(C, rtol=0, maxiter=1)"
DENSE = "A, B, C, _ = mx.gallery.diagonally_dominant({0}, {0}, 4); solver = mx.TwoStepSolver(A, B, "
SPARSE = "A = mx.gallery.laplacian((500, 500), 1); C = np.ones((500**2, 4, 1)); "


@on_linux
@pytest.mark.parametrize(
    ("set_up", "call"),
    [
        (DENSE.format(3) + SLOW, "solver.run(C, maxiter=10**9)"),
        (DENSE.format(300) + SLOW, "solver.run(C, maxiter=10**9)"),
        (DENSE.format(300) + SLOW, "solver.run(C, maxiter=10**9, stop='step')"),
        (SPARSE + "solver = mx.TwoStepSolver(A, None, " + SLOW, "solver.run(C)"),
        (
            SPARSE + "solver = mx.TwoStepSolver(A, None, " + SLOW,
            "mx.TwoStepSolver(A, None, splitting=mx.SOR('auto'))",
        ),
    ],
    ids=["tiny", "large", "lockstep", "sparse", "tuning"],
)
def test_ctrl_c(set_up, call):
    source = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", source + LONG_RUN.format(set_up, call)]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout.readline() == "started\n"
        time.sleep(0.5)
        sent = time.monotonic()
        child.send_signal(signal.SIGINT)
        assert child.stdout.readline() == "interrupted\n"
        assert time.monotonic() - sent < 1
    assert child.returncode == 0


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


@on_linux
def test_a_failed_allocation_is_a_memory_error():
    printed = run_python("-c", SHORT_OF_MEMORY, MALLOC_MMAP_THRESHOLD_="65536")
    assert printed.splitlines() == 3 * ["['done', 'refused']"]


def test_an_exception_in_a_callback_propagates():
    solver, before = mx.TwoStepSolver(A, B), blas_threads()
    with pytest.raises(ZeroDivisionError):
        solver.solve(C, callback=lambda state: 1 / (state.iteration - 2))
    assert blas_threads() == before
    assert ref.residual(A, B, C, solver.solve(C)) <= 1e-10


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


@pytest.mark.parametrize("shape", [(9, 7, 300), (60, 50, 7), (300, 200, 1)])
@pytest.mark.parametrize("method", ["direct", "gauss-seidel", mx.SOR("auto")])
def test_the_same_bits_every_time(threads, shape, method):
    a, b, c, _ = mx.gallery.diagonally_dominant(*shape)
    first = mx.solve(a, b, c, method=method)
    for shift in 1, 2, 3:  # at other addresses, too
        moved = np.empty(c.size + shift)[shift:].reshape(shape)
        moved[:] = c
        assert_array_equal(mx.solve(a, b, moved, method=method), first)


IMPORT = """
import ctypes, ctypes.util, sys, time, numpy as np, scipy.linalg
libm = ctypes.CDLL(ctypes.util.find_library("m"))
def mode():
    return libm.fegetround(), sys.float_info.min / 4 > 0, np.geterr(), np.longdouble(1) / 3
before, modules, start = mode(), set(sys.modules), time.thread_time()
import mprodx as mx
print(time.thread_time() - start)
print(*{name.split(".")[0] for name in set(sys.modules) - modules} - set(sys.stdlib_module_names))
mx.solve(*mx.gallery.diagonally_dominant(40, 40, 8)[:3], method="gauss-seidel")
assert mode() == before and before[1]
"""


def test_importing_is_light_and_changes_no_floating_point_mode(tmp_path):
    cached = {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    runs = [run_python("-c", IMPORT, **cached).splitlines() for _ in range(4)]
    assert min(float(seconds) for seconds, _ in runs) < 0.1
    loaded = {name for name in runs[0][1].split() if name[0] != "_"}
    assert loaded - {"numpy"} == {"mprodx"}  # older NumPy loads numpy.typing on demand
