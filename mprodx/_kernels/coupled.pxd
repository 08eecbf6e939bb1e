from .matrix cimport Matrix, Worker


cdef void solve_coupled(Worker worker, bint stein, Matrix a, Matrix b, Matrix y) noexcept nogil
