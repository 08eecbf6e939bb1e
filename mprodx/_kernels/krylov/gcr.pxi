# GCR, which lets F⁻¹ vary: Eisenstat, Elman and Schultz, "Variational iterative methods for
# nonsymmetric systems of linear equations", SIAM J. Numer. Anal. 20 (1983).

from ..core.matrix cimport Numbers


cdef enum:
    RESTART = 8


cdef class GCR(Run):
    """A run of the restarted generalised conjugate residual method. `more` has the negated
    directions −pᵢ, and then their images qᵢ = Apᵢ."""

    vectors = 2 * RESTART

    cdef Numbers[RESTART] squares  # ⟨qᵢ, qᵢ⟩

    cdef void step(self) noexcept nogil:
        cdef char **q = self.more + RESTART
        cdef const Numbers *sums = self.blocks.sums
        cdef Rows rows = self.rows
        cdef Numbers alpha, beta
        cdef int i, j, k = self.steps % RESTART
        self.a.apply(&self.blocks, self.worker, self.r, self.z, self.w)
        self.a.finish(&self.blocks, self.r, self.z, self.w, q[0] if k else self.w, NULL)
        for i in range(k):
            for j in range(self.blocks.width):  # β = ⟨qᵢ, w⟩ / ⟨qᵢ, qᵢ⟩
                beta.of[j] = ratio(sums[2 if i else 1].of[j], self.squares[i].of[j])
            rows.work.test = q[i + 1] if i + 1 < k else self.r
            advance(rows, &beta, self.more[i], q[i], self.z, self.w)  # z −= βpᵢ, w −= βqᵢ
        for j in range(self.blocks.width):  # α = ⟨w, r⟩ / ⟨w, w⟩
            self.squares[k].of[j] = sums[1].of[j].real
            alpha.of[j] = ratio(sums[2].of[j].conjugate() if k else sums[0].of[j],
                                self.squares[k].of[j])
        self.move(self.rows, &alpha)  # x += αz, r −= αw
        self.judge_step(&alpha, &alpha)
        combine(self.rows, self.more[k], &MINUS_ONES, self.z)
        q[k], self.w = self.w, q[k]
