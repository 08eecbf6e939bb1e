"""The number of threads follows the host, and BLAS's limits are put back."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import requires

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import mprodx as mx
from mprodx import _system
from mprodx._kernels.core import blas, runtime, team
from tests.host import blas_threads, on_linux, run_python

needs_openmp = pytest.mark.skipif(not team.HAS_OPENMP, reason="built without OpenMP")
COUNT = "import mprodx as mx; print(mx.get_num_threads())"


def count_under(script=COUNT, **variables):
    return int(run_python("-c", script, **variables))


@needs_openmp
@on_linux("a shared OpenMP library, which threadpoolctl can see")
def test_threadpool_limits_are_followed_until_overridden():
    script = """
import mprodx as mx, threadpoolctl
counts = [mx.get_num_threads()]
with threadpoolctl.threadpool_limits(1):
    for setting in None, 4, None:
        mx.set_num_threads(setting)
        counts.append(mx.get_num_threads())
print(*counts, mx.get_num_threads())
"""
    assert run_python("-c", script, OMP_NUM_THREADS="3") == "3 1 4 1 3\n"


@needs_openmp
@on_linux("binding")
@pytest.mark.parametrize("binding", [{"OMP_PROC_BIND": "true"}, {"OMP_PLACES": "cores"}])
def test_binding_leaves_all_the_cores(binding):
    assert count_under(**binding) == count_under()


@on_linux("sched_setaffinity")
def test_affinity_is_followed():
    pin = "os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})"
    assert count_under(f"import os; {pin}; {COUNT}") == 1
    if "libgomp" in {pool["prefix"] for pool in threadpool_info()}:  # LLVM's reads it once
        assert count_under(f"import os, mprodx; {pin}; {COUNT}") == 1


@pytest.mark.parametrize("value", ["4294967296", "100000", "0", "-2", "many", 5000 * "9"])
def test_an_absurd_thread_count_is_capped(value):
    assert 1 <= count_under(OMP_NUM_THREADS=value) <= os.cpu_count()


@pytest.mark.parametrize(
    ("line", "mount", "files", "cores"),
    [
        ("0::/job/step", "/ {} rw - cgroup2", {"job/cpu.max": "250000 100000"}, 3),
        ("0::/job/step", "/ {} rw - cgroup2", {"job/step/cpu.max": "50 100", "cpu.max": "9 1"}, 1),
        ("0::/job", "/ {} rw - cgroup2", {"job/cpu.max": "max 100000"}, _system.MOST_THREADS),
        ("0::/", "/ {} rw - cgroup2", {"cpu.max": "200000 100000"}, 2),
        (
            "4:cpu,cpuacct:/docker/1/job",
            "/docker/1 {} rw shared:9 - cgroup",
            {"job/cpu.cfs_quota_us": "400", "job/cpu.cfs_period_us": "100"},
            4,
        ),
        (
            "4:cpu:/",
            "/ {} rw - cgroup",
            {"cpu.cfs_quota_us": "-1", "cpu.cfs_period_us": "100"},
            _system.MOST_THREADS,
        ),
    ],
)
def test_quotas_of_nested_cgroups(tmp_path, line, mount, files, cores):
    tmp_path /= "with a space"
    escaped = str(tmp_path).replace("\\", r"\134").replace(" ", r"\040")
    mounts = f"30 20 0:26 {mount.format(escaped)} none rw\n"
    for name, text in (files | {"cgroup": f"3:memory:/other\n{line}", "mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert _system.cpu_quota(tmp_path) == cores


def test_two_threads_limit_blas_in_turn():
    """The first to enter is the first to leave."""

    def on(pool, function, *arguments):
        return pool.submit(function, *arguments).result()

    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        blocks = {first: team.SerialBlas(), second: team.SerialBlas()}
        before = [on(pool, blas_threads) for pool in blocks]
        for pool, block in blocks.items():
            on(pool, block.__enter__)
        for pool, block in blocks.items():
            assert set(on(pool, blas_threads)) == {1}
            on(pool, block.__exit__)
        assert [on(pool, blas_threads) for pool in blocks] == before


def test_blas_is_limited_on_every_worker(threads):
    seen, before = [], blas_threads()
    runtime.for_each(lambda s: seen.extend(blas_threads()), 12, 1e9, calls_blas=True)
    assert set(seen) == {1}
    assert blas_threads() == before


def test_a_limit_that_the_host_sets_during_a_call_holds():
    script = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from mprodx._kernels.core import team
block = team.SerialBlas()
with ThreadPoolExecutor(1) as pool:
    pool.submit(block.__enter__).result()
    with threadpool_limits(2, "blas"):
        inside = [each["num_threads"] for each in threadpool_info()]
        pool.submit(block.__exit__).result()
        print(inside == [each["num_threads"] for each in threadpool_info()])
"""
    assert run_python("-c", script) == "True\n"


def test_a_limit_for_each_thread_is_told_from_a_shared_one():
    class Library:
        internal_api = "blis"

        def __init__(self, state):
            self.state = state

        num_threads = property(lambda self: getattr(self.state, "count", 4))

        def set_num_threads(self, count):
            self.state.count = count

    for state, expected in (threading.local(), True), (Library(None), False):
        assert blas._has_limit_per_thread(library := Library(state)) == expected
        assert library.num_threads == 4


def test_threadpoolctl_is_recent_enough_to_find_scipys_blas():
    assert "threadpoolctl>=3.5" in requires("mprodx")
    assert blas.blas_libraries().lib_controllers


@needs_openmp
@pytest.mark.parametrize("threads", [3], indirect=True)
def test_a_team_that_waits_steps_down_and_gives_the_same_bits(threads):
    A, B, C, _ = mx.gallery.diagonally_dominant(300, 200, 1)
    expected, workers = mx.solve(A, B, C), set()
    while team.is_stepped_down():
        time.sleep(0.01)
    runtime.for_each(lambda s: time.sleep(0.3), 3, 1e9)  # as if no worker had a core
    assert team.is_stepped_down()
    runtime.for_each(lambda s: workers.add(threading.get_ident()), 30, 1e9)
    assert workers == {threading.get_ident()}
    np.testing.assert_array_equal(mx.solve(A, B, C), expected)
