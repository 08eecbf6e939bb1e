"""ILU(0): algorithm 10.4 of Saad, "Iterative methods for sparse linear systems" (2003)."""

from ..core.numbers cimport number

import numpy as np


def factor(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
           const Py_ssize_t[::1] diagonal_at, number[::1] values,
           const unsigned char[::1] is_kept):
    """Overwrites a CSR matrix, which stores its diagonal, with D + L + U. Then (D + L) D⁻¹ (D + U)
    equals the matrix at the entries that are kept."""
    cdef Py_ssize_t[::1] places = np.full(diagonal_at.shape[0], -1, np.intp)  # in the latest row
    cdef Py_ssize_t i, j, k, at, above
    cdef number multiplier
    with nogil:
        for i in range(diagonal_at.shape[0]):
            for at in range(indptr[i], indptr[i + 1]):
                if is_kept[at] or at == diagonal_at[i]:
                    places[indices[at]] = at
            for at in range(indptr[i], diagonal_at[i]):
                k = indices[at]
                multiplier = values[at] / values[diagonal_at[k]]
                for above in range(diagonal_at[k] + 1, indptr[k + 1]):
                    j = places[indices[above]]
                    if j >= indptr[i]:
                        values[j] = values[j] - multiplier * values[above]  # aᵢⱼ −= aᵢₖ aₖⱼ / aₖₖ
