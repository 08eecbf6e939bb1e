# How fronts are stored.
#
# A front has `pivots` rows that it eliminates, and the rest, whose Schur complement is its update.
# Its upper triangle is cut into blocks of rows, each stored from its diagonal block to the right.
# The pivots' blocks, or panels, are the factor. An unsymmetric front has two such halves: one for
# A, and one for Aᵀ.
#
# A panel ends as [L₁₁\U₁₁  V], where P F₁₁ = L₁₁ D U₁₁ with unit triangles, and V = L₁₁⁻¹ P F₁₂. In
# the second half, V = U₁₁⁻ᵀ F₂₁ᵀ.

from ..core.matrix cimport Kernels, Matrix
from ..core.numbers cimport conjugate_if, number

import numpy as np


cdef enum:
    NONE = -1
    TOP = 2  # the group of the fronts that threads share
    PANEL = 64  # the most pivots in one
    BLOCK = 96  # the rows in an update's; every register tile's height divides it


cpdef enum Kind:
    SYMMETRIC
    HERMITIAN
    UNSYMMETRIC


cdef struct Tree:
    int order, count, largest  # the last is a front's size
    const int *firsts  # each front's first pivot
    const Py_ssize_t *rest_at
    const int *rests
    const int *youngest  # child
    const int *siblings
    const Py_ssize_t *factor_at


# A, or Aᵀ, as it is given and as it is factored.
cdef struct Half:
    const Py_ssize_t *indptr
    const Py_ssize_t *indices
    const char *values
    const int *order  # the row that each place has
    const int *places  # of the columns
    const double *row_scales
    const double *column_scales
    char *factor


# D⁻¹, which has blocks of order 1 and 2, and the interchanges P.
cdef struct Pivots:
    char *inverses
    char *couplings  # beside the diagonal
    signed char *partners  # where that is: −1 or 1, or else 0
    int *swaps  # within the panel


cdef struct Factorization:
    const Kernels *kernels
    Kind kind
    Tree tree
    Half halves[2]
    Pivots pivots
    double threshold  # a diagonal entry is a pivot if it is this share of the largest beside it


cdef inline int half_count(const Factorization *f) noexcept nogil:
    return 1 + (f.kind == UNSYMMETRIC)


cdef inline int pivot_count(const Tree *tree, int front) noexcept nogil:
    return tree.firsts[front + 1] - tree.firsts[front]


cdef inline int rest_count(const Tree *tree, int front) noexcept nogil:
    return <int>(tree.rest_at[front + 1] - tree.rest_at[front])


cdef inline int panel_count(int pivots) noexcept nogil:
    return (pivots + PANEL - 1) // PANEL


cdef inline int panel_start(int pivots, int panel) noexcept nogil:
    """The first pivot of a front's panel. The first panel is the short one. Troublesome pivots come
    last, and need room to swap."""
    return max(pivots - (panel_count(pivots) - panel) * PANEL, 0)


cdef inline Py_ssize_t panel_offset(int pivots, Py_ssize_t size, int panel) noexcept nogil:
    """Where a panel starts in the storage of a front of this size."""
    cdef Py_ssize_t short = panel_start(pivots, 1)
    return short * size + update_offset(size - short, (panel - 1) * PANEL, PANEL) if panel else 0


cdef inline Py_ssize_t update_offset(Py_ssize_t size, Py_ssize_t row,
                                     Py_ssize_t height) noexcept nogil:
    """Where the block that starts with this row lies in the storage of an update."""
    return row * size - row * (row - height) // 2


cdef inline Py_ssize_t update_size(Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t last = size - size % BLOCK
    return update_offset(size, last, BLOCK) + (size - last) * (size - last)


cdef inline Matrix packed(number *data, Py_ssize_t rows, Py_ssize_t cols) noexcept nogil:
    return Matrix(<char *>data, rows, cols, cols * sizeof(number), sizeof(number))


cdef inline Matrix panel_of(const Factorization *f, int half, int front, int panel) noexcept nogil:
    cdef int pivots = pivot_count(&f.tree, front), start = panel_start(pivots, panel)
    cdef Py_ssize_t size = pivots + rest_count(&f.tree, front), item = f.kernels.itemsize
    cdef Py_ssize_t offset = f.tree.factor_at[front] + panel_offset(pivots, size, panel)
    return Matrix(f.halves[half].factor + offset * item, panel_start(pivots, panel + 1) - start,
                  size - start, (size - start) * item, item)


cdef void divide_by_pivots(const Pivots *pivots, int first, Matrix a, bint conjugates,
                           number *out) noexcept nogil:
    """out = D⁻¹a, packed, and conjugated if asked; for a panel whose pivots begin with `first`."""
    cdef number inverse, coupling
    cdef number *row
    cdef number *other
    cdef Py_ssize_t i, j
    for i in range(a.rows):
        inverse, row = (<number *>pivots.inverses)[first + i], <number *>(a.data + i * a.row_stride)
        if pivots.partners[first + i]:
            other = <number *>(<char *>row + pivots.partners[first + i] * a.row_stride)
            coupling = (<number *>pivots.couplings)[first + i]
            for j in range(a.cols):
                out[j] = conjugate_if(conjugates, inverse * row[j] + coupling * other[j])
        elif conjugates:
            for j in range(a.cols):
                out[j] = conjugate_if(True, inverse * row[j])
        else:
            for j in range(a.cols):
                out[j] = inverse * row[j]
        out += a.cols


def factor_offsets(const int[::1] firsts, const Py_ssize_t[::1] rest_at):
    """Where each front's panels start in a half of the factor, and last, its size."""
    result = np.zeros(firsts.shape[0], np.intp)
    cdef Py_ssize_t[::1] offsets = result
    cdef int front, pivots
    for front in range(firsts.shape[0] - 1):
        pivots = firsts[front + 1] - firsts[front]
        offsets[front + 1] = offsets[front] + panel_offset(
            pivots, pivots + rest_at[front + 1] - rest_at[front], panel_count(pivots))
    return result


def update_offsets(const int[::1] parents, const Py_ssize_t[::1] rest_at,
                   const unsigned char[::1] groups):
    """Where each front's update goes in the memory of its group, and how much each group needs.

    Group 0 keeps all its updates. Each other group has two stacks, which take turns from one level
    of the tree to the next, so that no update has to be moved. One grows from the end, and has
    negative offsets.
    """
    cdef int front, group, count = parents.shape[0]
    arrays = np.empty(count, np.intp), np.zeros(3, np.intp)
    cdef Py_ssize_t[::1] offsets = arrays[0], peaks = arrays[1], freed = np.zeros(count, np.intp)
    cdef Py_ssize_t[:, ::1] heights = np.zeros((3, 2), np.intp)
    cdef unsigned char[::1] turns = np.zeros(count, np.uint8)
    cdef Py_ssize_t size
    for front in reversed(range(count)):
        turns[front] = parents[front] != NONE and groups[front] and not turns[parents[front]]
    for front in range(count):
        size, group = update_size(rest_at[front + 1] - rest_at[front]), groups[front]
        heights[group, turns[front]] += size
        offsets[front] = -heights[group, 1] if turns[front] else heights[group, 0] - size
        peaks[group] = max(peaks[group], heights[group, 0] + heights[group, 1])
        heights[group or 1, not turns[front]] -= freed[front]
        if group and parents[front] != NONE:
            freed[parents[front]] += size
    return arrays
