# Conjugate gradients: Hestenes and Stiefel, "Methods of conjugate gradients for solving linear
# systems", J. Res. Nat. Bur. Standards 49 (1952).
#
# Each direction is made conjugate to the last one explicitly, so F⁻¹ may vary: Notay, "Flexible
# conjugate gradients", SIAM J. Sci. Comput. 22 (2000). For a complex symmetric A, products without
# conjugation give COCG: van der Vorst and Melissen, IEEE Trans. Magn. 26 (1990).

from ..core.matrix cimport Numbers, Worker


cdef void find_direction(Preconditioned a, Blocks *blocks, Worker worker, char *r, char *z, char *w,
                         char *q, Numbers *curvature, Numbers *alpha, Numbers *beta) noexcept nogil:
    """z = F⁻¹r and w = Az, and the step α along z + βp, where q = Ap is NULL at first.

    Without symmetry, w takes z's place in the products, and it is the residual that is minimised.
    """
    cdef double complex overlap
    cdef int j
    a.apply(blocks, worker, r, z, w)
    a.finish(blocks, r, z, w, w if blocks.symmetry == GENERAL else z, q)
    for j in range(blocks.width):
        overlap = blocks.sums[2].of[j]  # ⟨z, q⟩
        beta.of[j] = 0 if q == NULL else -ratio(  # β = −⟨q, z⟩ / ⟨p, q⟩
            overlap if blocks.symmetry == COMPLEX_SYMMETRIC else overlap.conjugate(),
            curvature.of[j])
        curvature.of[j] = blocks.sums[1].of[j] + beta.of[j] * overlap  # ⟨p, q⟩ = ⟨z, w + βq⟩
        alpha.of[j] = ratio(blocks.sums[0].of[j], curvature.of[j])  # α = ⟨z, r⟩ / ⟨p, q⟩


cdef class ConjugateGradients(Run):
    vectors = 2

    cdef Numbers curvature

    cdef Symmetry symmetry_for(self, Preconditioned a) noexcept:
        return a.symmetry

    cdef void step(self) noexcept nogil:
        cdef Rows rows = self.rows
        cdef Numbers alpha, beta
        cdef int j
        if self.steps:
            rows.work.p, rows.work.q, rows.work.factors[1] = self.more[0], self.more[1], &beta
        find_direction(self.a, &self.blocks, self.worker, self.r, self.z, self.w, rows.work.q,
                       &self.curvature, &alpha, &beta)
        for j in range(self.blocks.width):
            beta.of[j] = beta.of[j] if self.is_running(j) else 0
        self.move(rows, &alpha)  # p = z + βp, q = w + βq, x += αp, r −= αq
        if not self.steps:  # p = z, q = w
            self.more[0], self.more[1], self.z, self.w = self.z, self.w, self.more[0], self.more[1]
        self.judge_step(&alpha, &alpha)
