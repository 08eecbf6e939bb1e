"""Level scheduling: threads share a sparse triangular solve, and each row gets what it would alone.

On a grid, each thread takes its share of every plane, one level behind the thread before it. A row
that needs another thread's row goes in a later level than that one, whatever the pattern.
"""

from ..core.matrix cimport MX_SUBSTITUTE, MX_SWEEP, row_range
from ..core.team cimport run_parts, usable_threads
from .products cimport as_column, product_action, sparse_rows

import numpy as np

from ... import _tuning

cdef Py_ssize_t ROWS_PER_LEVEL_SET = _tuning.ROWS_PER_LEVEL_SET, SHORTEST_RUN = _tuning.SHORTEST_RUN
cdef Py_ssize_t LINE_BYTES = 64  # wider rows of x are shared out by columns


cdef Py_ssize_t typical_reach(pattern, bint lower):
    """The typical distance from a row to its farthest entry in the triangle. On a grid, that is the
    size of a plane."""
    rows = np.random.default_rng(0).integers(pattern.shape[0], size=51)
    ends = pattern.indptr[rows] if lower else pattern.indptr[rows + 1] - 1
    return int(np.median(np.abs(pattern.indices.take(ends, mode="clip") - rows)))


cdef object number_rows(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, bint lower,
                        Py_ssize_t reach, int parts):
    """For each row, its level × parts + its thread; and the lag."""
    cdef Py_ssize_t order = indptr.shape[0] - 1, n, i, k, j, level, lag = 0
    cdef Py_ssize_t span = reach * max(ROWS_PER_LEVEL_SET * parts // reach, 1)
    levels_of, owners_of = np.empty(order, np.intp), np.empty(order, np.intc)
    cdef Py_ssize_t[::1] levels = levels_of
    cdef int[::1] owners = owners_of
    with nogil:
        for n in range(order):
            i = n if lower else order - 1 - n
            owners[i] = <int>(n % reach * parts // reach)
            level = n // span + owners[i]
            for k in range(indptr[i], indptr[i + 1]):
                j = indices[k]
                if j < i if lower else j > i:
                    level = max(level, levels[j] + (owners[j] != owners[i]))
            levels[i] = level
        for i in range(order):
            for k in range(indptr[i], indptr[i + 1]):
                lag = max(lag, levels[indices[k]] - levels[i] + 1)
    return levels_of * parts + owners_of, lag


cdef object plan_level_sets(LevelSets *levels, object slices, bint lower):
    """Fill `levels` with the level sets of a single large slice, if they pay. Returns what the
    caller has to keep alive."""
    pattern, levels.parts = slices.pattern, 0
    cdef Py_ssize_t order = pattern.shape[0]
    if len(slices) > 1 or min(order, len(pattern.indices)) < 8 * ROWS_PER_LEVEL_SET:
        return None
    cdef Py_ssize_t reach = typical_reach(pattern, lower)
    cdef int parts = <int>min(usable_threads(), reach // SHORTEST_RUN)
    if parts < 2:
        return None
    numbers, lag = number_rows(pattern.indptr, pattern.indices, lower, reach, parts)
    count = numbers.max() // parts + 1
    longest_path = np.bincount(numbers, minlength=count * parts).reshape(count, parts).max(1).sum()
    if longest_path + count * ROWS_PER_LEVEL_SET / 4 > 0.8 * order:
        return None
    bounds = np.concatenate([[0], np.flatnonzero(np.diff(numbers)) + 1, [order]])
    runs = np.column_stack([bounds[:len(bounds) - 1], bounds[1:]])[::1 if lower else -1]
    runs = runs[np.argsort(numbers[runs[:, 0]], kind="stable")]
    kept = np.searchsorted(numbers[runs[:, 0]], np.arange(count * parts + 1)), runs.ravel()
    cdef const Py_ssize_t[::1] firsts = kept[0], flat = kept[1]
    levels[0] = LevelSets(parts, count, lag, &firsts[0], &flat[0])
    return kept


cdef bint can_use_level_sets(Worker worker, const LevelSets *levels, bint on_right,
                             Matrix x) noexcept nogil:
    return (0 < levels.parts <= worker.threads
            and (x.rows == 1 if on_right else x.cols * worker.kernels.itemsize <= LINE_BYTES))


cdef struct LevelSet:
    Worker worker
    Action action
    Matrix x, out
    const LevelSets *levels
    Py_ssize_t number


cdef void take_runs(void *shared, int part) noexcept nogil:
    """Substitute in one thread's runs of rows in a level. A sweep's residuals follow as closely as
    they can, while their rows are in cache."""
    cdef LevelSet level = (<LevelSet *>shared)[0]
    cdef const LevelSets *levels = level.levels
    cdef const Py_ssize_t *runs = levels.runs
    cdef Py_ssize_t k, at = level.number * levels.parts + part
    cdef Action action = level.action
    cdef Matrix rest
    action.operation = MX_SUBSTITUTE
    if level.number < levels.count:
        for k in range(levels.firsts[at], levels.firsts[at + 1]):
            action.first_row, action.a.rows = runs[2 * k], runs[2 * k + 1]
            level.worker.kernels.sparse(&action, &level.x, &level.out, &level.out)
    if level.action.operation == MX_SWEEP and level.number >= levels.lag:
        at -= levels.lag * levels.parts
        for k in range(levels.firsts[at], levels.firsts[at + 1]):
            action = product_action(sparse_rows(level.action.a, runs[2 * k], runs[2 * k + 1]),
                                    -1, 1)
            rest = row_range(level.x, runs[2 * k], runs[2 * k + 1])
            level.worker.kernels.sparse(&action, &level.out, &rest, &rest)


cdef void act_by_level_sets(Worker worker, const LevelSets *levels, Action action, bint on_right,
                            Matrix x, Matrix out) noexcept nogil:
    """Do an MX_SUBSTITUTE or an MX_SWEEP, with threads sharing each level."""
    if on_right:
        x, out = as_column(x), as_column(out)
    cdef LevelSet level = LevelSet(worker, action, x, out, levels, 0)
    while level.number < levels.count + (levels.lag if action.operation == MX_SWEEP else 0):
        run_parts(take_runs, &level, levels.parts, worker.threads)
        level.number += 1
