"""A dense or sparse coefficient on either side of X, behind one product."""

from ..core.matrix cimport combine
from ..core.real_slices cimport slice_for
from ..core.runtime cimport stack_of
from ..dense.routines cimport gemm, product_flops
from ..sparse.products cimport (
    act, act_on_right_bytes, product_action, sparse_flops, sparse_slice, sparse_slices_of,
)

from ..sparse.csr import SparseStack


cdef Coefficients coefficients_of(object slices, bint on_right) except *:
    """View a dense or sparse stack, or None. The caller keeps it alive."""
    cdef Coefficients a
    a.present, a.on_right = slices is not None, on_right
    if isinstance(slices, SparseStack):
        a.entries = stack_of(slices.values[:, None])
        a.sparse = sparse_slices_of(slices.transposed if on_right else slices)
        a.rows, a.cols = slices.pattern.shape
    else:
        a.entries, a.sparse = stack_of(slices), sparse_slices_of(None)
        a.rows, a.cols = a.entries.first.rows, a.entries.first.cols
    return a


cdef Coefficient open_coefficient(Worker *worker, const Coefficients *a,
                                  Py_ssize_t s) noexcept nogil:
    return Coefficient(a.present, a.on_right, slice_for(worker, a.entries, s),
                       sparse_slice(&a.sparse, s))


cdef Py_ssize_t multiplying_bytes(const Kernels *kernels, const Coefficients *a,
                                  Py_ssize_t width) noexcept nogil:
    """Scratch for a product with `width` columns of X, or rows on the right."""
    if are_sparse(a) and a.on_right:
        return act_on_right_bytes(kernels, width, max(a.rows, a.cols))
    return 0


cdef double multiplying_flops(const Kernels *kernels, const Coefficients *a,
                              Py_ssize_t width) noexcept nogil:
    if not a.present:
        return 0
    if are_sparse(a):
        return sparse_flops(kernels, &a.sparse.first, width)
    if a.on_right:
        return product_flops(kernels, width, a.rows, a.cols)
    return product_flops(kernels, a.rows, a.cols, width)


cdef void multiply(Worker worker, const Coefficient *a, double alpha, Matrix x, double beta,
                   Matrix c, Matrix out) noexcept nogil:
    """out = alpha A x + beta c, or with x A on the right. out may be c, but not x."""
    if not a.present:
        combine(worker, alpha, x, beta, c, out)
    elif is_sparse(a):
        act(worker, product_action(a.sparse, alpha, beta), a.on_right, x, c, out)
    elif a.on_right:
        gemm(worker, alpha, x, a.entries, beta, c, out)
    else:
        gemm(worker, alpha, a.entries, x, beta, c, out)
