from ..core.matrix cimport Matrix, Sparse, Worker, no_matrix


# left Y right. A matrix with no data is the identity.
cdef struct Term:
    Matrix left, right


cdef struct Terms:
    Term first, second


cdef void solve_triangular(Worker worker, Terms terms, Matrix y) noexcept nogil
cdef void solve_sparse_triangular(Worker worker, Sparse a, Sparse b_transposed, Matrix weights,
                                  Matrix y) noexcept nogil


cdef inline Terms sylvester_terms(Matrix a, Matrix b) noexcept nogil:
    return Terms(Term(a, no_matrix()), Term(no_matrix(), b))
