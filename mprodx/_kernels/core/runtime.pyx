"""Which kernels run, and the parallel loop over slices."""

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytearray cimport PyByteArray_FromStringAndSize
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport uintptr_t
from libc.string cimport strcmp

from .matrix cimport (
    MX_AVX2, MX_AVX512, MX_COMPLEX128, MX_COMPLEX64, MX_FLOAT32, MX_FLOAT64, MX_PORTABLE,
    InstructionSet, Matrix,
)
from .team cimport run_parts, take_run, usable_threads

import os

import numpy as np

from ... import _tuning
from .progress import progress_reporter
from .team import SerialBlas


cdef extern from "kernels.h" nogil:
    const Kernels *mx_find_kernels(InstructionSet isa, NumberType number_type)


cdef double PARALLEL_FLOPS = _tuning.PARALLEL_FLOPS, ROUND_FLOPS = _tuning.ROUND_FLOPS
cdef Py_ssize_t SMALLEST_SHARED_ORDER = _tuning.SMALLEST_SHARED_ORDER
smallest_real_order = _tuning.SMALLEST_REAL_ORDER
largest_prefetch_bytes = _tuning.LARGEST_PREFETCH_BYTES

cdef Py_ssize_t smallest_blas_sizes[3]
cdef const Kernels *tables[4]
cdef bint is_taken[4]  # for each Path

_INSTRUCTION_SETS = {"avx512": MX_AVX512, "avx2": MX_AVX2, "portable": MX_PORTABLE}
for _name, _isa in _INSTRUCTION_SETS.items():
    smallest_blas_sizes[_isa] = _tuning.SMALLEST_BLAS_SIZE[_name]


def available_instruction_sets():
    """The kernels that this CPU can run, fastest first."""
    return [name for name, isa in _INSTRUCTION_SETS.items()
            if mx_find_kernels(isa, MX_FLOAT64) != NULL]


def get_instruction_set():
    return next(name for name, isa in _INSTRUCTION_SETS.items() if isa == tables[0].isa)


def set_instruction_set(name):
    cdef int number_type
    if name not in available_instruction_sets():
        raise ValueError(
            f"MPRODX_KERNEL is {name!r}; this CPU runs {', '.join(available_instruction_sets())}"
        )
    for number_type in range(4):
        tables[number_type] = mx_find_kernels(_INSTRUCTION_SETS[name], <NumberType>number_type)


set_instruction_set(os.environ.get("MPRODX_KERNEL") or available_instruction_sets()[0])


cdef void note_path(Path path) noexcept nogil:
    if not is_taken[<int>path]:  # threads that only read can share the cache line
        is_taken[<int>path] = True


def paths_taken():
    """The fast paths that have run since the last call."""
    taken = {path for path in Path if is_taken[<int>path]}
    for path in taken:
        is_taken[<int>path] = False
    return taken


cdef const Kernels *kernels_for(NumberType number_type) noexcept nogil:
    return tables[<int>number_type]


cdef Py_ssize_t smallest_blas_size(const Kernels *kernels) noexcept nogil:
    """The size that all three of a product's sizes have to reach for it to go to BLAS."""
    return smallest_blas_sizes[<int>kernels.isa]


cdef Team plan_team(Py_ssize_t count, double flops, Py_ssize_t order) noexcept nogil:
    """Share out `count` slices of `flops` each, whose largest side is `order`."""
    cdef int threads = 1 if count * flops < PARALLEL_FLOPS else usable_threads()
    if threads == 1:
        return Team(1, 1)
    cdef Py_ssize_t rounds = (count + threads - 1) // threads
    if count == 1 or (order >= SMALLEST_SHARED_ORDER and count < 0.8 * rounds * threads):
        return Team(1, threads)
    return Team(<int>min(count, threads), 1)


cdef Stack stack_of(object array, bint row_major=True) except *:
    """View a 3-D array, or a 2-D one as a single slice. The caller keeps it alive."""
    cdef Py_buffer view
    cdef Stack stack = Stack(Matrix(NULL, 0, 0, 0, 0), 0, 0, NULL)
    if array is None:
        return stack
    PyObject_GetBuffer(array, &view, PyBUF_RECORDS_RO)
    try:
        if view.ndim != 2 and view.ndim != 3:
            raise ValueError(f"a stack needs 2 or 3 axes, not {view.ndim}")
        stack.kernels = kernels_for(number_type_of(view.format))
        stack.count = view.shape[0] if view.ndim == 3 else 1
        stack.stride = view.strides[0] if view.ndim == 3 else 0
        stack.first = Matrix(<char *>view.buf, view.shape[view.ndim - 2], view.shape[view.ndim - 1],
                             view.strides[view.ndim - 2], view.strides[view.ndim - 1])
        if stack.first.cols <= 1 or view.len == 0:
            stack.first.col_stride = view.itemsize
        if row_major and stack.first.col_stride != view.itemsize:
            raise ValueError("this stack needs contiguous rows")
    finally:
        PyBuffer_Release(&view)
    return stack


cdef NumberType number_type_of(const char *code) except *:
    if code[0] == c"<" or code[0] == c"=":
        code += 1
    if strcmp(code, "d") == 0:
        return MX_FLOAT64
    if strcmp(code, "Zd") == 0:
        return MX_COMPLEX128
    if strcmp(code, "f") == 0:
        return MX_FLOAT32
    if strcmp(code, "Zf") == 0:
        return MX_COMPLEX64
    raise TypeError(f"no kernels for the buffer format {code.decode()!r}")


cdef class Scratch:
    """One aligned block of memory per worker, and the `error` that any of them met in Python."""

    def __cinit__(self, int workers, Py_ssize_t size):
        cdef Py_buffer view
        self.size, self.stride = (size + 63) // 64 * 64, (size + 127) // 128 * 128
        size = workers * self.stride + 128
        if size < 1 << 20:
            self.memory = PyByteArray_FromStringAndSize(NULL, size)
        else:
            self.memory = np.empty(size, np.uint8)  # slower to call, but it asks for huge pages
        PyObject_GetBuffer(self.memory, &view, PyBUF_RECORDS_RO)
        self.start = <char *>view.buf + (128 - <uintptr_t>view.buf % 128)
        PyBuffer_Release(&view)

    cdef int raise_error(self) except -1:
        error, self.error = self.error, None
        if error is not None:
            raise error
        return 0

    cdef char *of(self, int worker) noexcept nogil:
        return self.start + worker * self.stride

    cdef Worker worker(self, int worker, const Kernels *kernels, int threads) noexcept nogil:
        cdef char *start = self.of(worker)
        return Worker(kernels, start, start + self.size, threads, NULL, <void *>self)


cdef class Job:
    """The same work on each of `count` slices.

    A subclass defines `run`, and sets `kernels`, the rough `flops` and the `scratch_bytes` of
    one slice, and `order`, the largest side of its products. If `first_is_light`, that slice does
    not count when the threads are shared out. `calls_blas` says that it does so at any order.

    If `is_batched`, slices are first offered to `run_batch`, a vector's worth at a time.
    """

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        pass

    cdef bint run_batch(self, Py_ssize_t first, Worker worker) noexcept nogil:
        """Work on the batch of slices from `first` on. False leaves them, untouched, to `run`."""
        return False

    cdef bint interrupted(self) noexcept nogil:
        """Lets a long `run` see Ctrl-C, which `execute` then raises."""
        if self.flops < ROUND_FLOPS / 40:
            return False
        with gil:
            try:
                PyErr_CheckSignals()
            except BaseException as error:
                self.scratch.error = error
            return self.scratch.error is not None

    cdef Py_ssize_t unit(self) noexcept nogil:
        """The slices that are handed out together."""
        return self.kernels.lanes * (1 + self.kernels.type % 2) if self.is_batched else 1

    cdef int execute(self) except -1:
        cdef Team team = plan_team(self.count - self.first_is_light, self.flops, self.order)
        if self.order < smallest_blas_size(self.kernels) and not self.calls_blas:
            return self.execute_rounds(team)
        with SerialBlas():
            self.execute_rounds(team)
        return 0

    cdef int execute_rounds(self, Team team) except -1:
        cdef Py_ssize_t length = team.workers * <Py_ssize_t>max(4, ROUND_FLOPS / (self.flops + 1e3))
        cdef Py_ssize_t start = 0, units = (self.count + self.unit() - 1) // self.unit()
        self.team, self.scratch = team, Scratch(team.workers, self.scratch_bytes)
        while start < units:
            self.taken, self.stop = start, min(start + length, units)
            with nogil:
                run_parts(work_on_round, <void *>self, team.workers, team.workers)
            self.scratch.raise_error()
            PyErr_CheckSignals()
            if (start or self.stop < units) and (report := progress_reporter.get()) is not None:
                report(<double>self.stop / units)
            start = self.stop
        self.scratch = None
        return 0

    cdef void work(self, int w) noexcept nogil:
        cdef Py_ssize_t first, last, shortest = 1 + <Py_ssize_t>(1e6 / (self.flops + 1e3))
        cdef Py_ssize_t s, start, width = self.unit()
        cdef Worker worker = self.scratch.worker(w, self.kernels, self.team.threads)
        shortest = 1 + min(shortest - 1, self.count // (4 * self.team.workers)) // width
        while take_run(&self.taken, self.stop, self.team.workers, shortest, &first, &last):
            start = first * width
            while start < last * width:
                if width > 1 and start + width <= self.count and self.run_batch(start, worker):
                    note_path(Path.BATCHES)
                else:
                    for s in range(start, min(start + width, self.count)):
                        self.run(s, worker)
                start += width


cdef void work_on_round(void *job, int w) noexcept nogil:
    (<Job>job).work(w)


cdef class _Calls(Job):
    cdef object function
    cdef dict errors

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        with gil:
            try:
                if not self.errors:
                    self.function(s)
            except BaseException as error:
                self.errors[s] = error


def for_each(function, Py_ssize_t count, double flops, *, bint calls_blas=False):
    """Call function(0), ..., function(count - 1) on the library's threads.

    It pays for NumPy and SciPy routines that release the GIL. A second thread pool would
    fight OpenMP's idle threads for the cores.
    """
    cdef _Calls job = _Calls()
    job.function, job.errors = function, {}
    job.kernels, job.count, job.flops = tables[0], count, flops
    job.calls_blas = calls_blas and count > 1
    job.execute()
    if job.errors:
        raise job.errors[min(job.errors)]
