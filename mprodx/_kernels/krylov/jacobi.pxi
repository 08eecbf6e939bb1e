# F = D on a sparse slice. With the rows divided by their diagonal entries, F⁻¹ is the identity.

from ..core.matrix cimport Worker

import numpy as np


cdef class Jacobi(Preconditioned):
    """A sparse matrix with its diagonal as F. `csr` is as for `Sweeps`. All that is off the
    diagonal is left to MX_FINISH."""

    cdef tuple beside

    def __init__(self, csr, Symmetry symmetry, int threads):
        rows = np.arange(len(csr[3]), dtype=np.intc)
        self.lay_out(RowLayout(rows, csr[3]), symmetry, len(csr[1]), threads)
        self.beside = take_triangles(*csr[:3], self.layout.reciprocals, rows, rows, True, True)
        self.matrix.lower = csr_of(self.beside)

    cdef void apply(self, Blocks *blocks, Worker worker, char *r, char *z, char *w) noexcept nogil:
        combine(self.rows(blocks), z, &ONES, r)
        combine(self.rows(blocks), w, &ONES, r)
