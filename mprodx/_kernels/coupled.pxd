from .matrix cimport Matrix, Sparse, Worker


cdef void solve_coupled(Worker worker, bint stein, Matrix a, Matrix b, Matrix y) noexcept nogil
cdef void solve_sparse_coupled(Worker worker, Sparse a, Sparse b_transposed, Matrix weights,
                               Matrix y) noexcept nogil
