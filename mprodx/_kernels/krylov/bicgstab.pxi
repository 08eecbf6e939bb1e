# BiCGSTAB: van der Vorst, "Bi-CGSTAB: a fast and smoothly converging variant of Bi-CG for the
# solution of nonsymmetric linear systems", SIAM J. Sci. Stat. Comput. 13 (1992).

from libc.math cimport sqrt
from libc.stdint cimport uint64_t

from ..core.matrix cimport MX_MOST_COLUMNS, Numbers, is_complex, is_single

cdef double SMALLEST_COSINE = 0.7  # Sleijpen and van der Vorst's, which keeps ω away from 0


cdef class BiCGSTAB(Run):
    """A run of the BiCGSTAB method. `more` has the direction p, its image q = AF⁻¹p, and the shadow
    residual r̂."""

    vectors = 3

    cdef Numbers rho
    cdef double[MX_MOST_COLUMNS] shadow_norms

    cdef void start(self, char *p, char *shadow) noexcept nogil:
        """Set the first direction to r, and draw the shadow residual. A random shadow avoids the
        exact breakdowns of sparse right-hand sides."""
        cdef Py_ssize_t i, j, reals = self.blocks.width * (1 + is_complex(self.blocks.kernels))
        cdef uint64_t state = 1
        cdef double value
        for i in range(self.a.order):
            state = state * 6364136223846793005ULL + 1442695040888963407ULL
            value = <double>(state >> 40) / (1 << 23) - 1
            for j in range(i * reals, (i + 1) * reals):
                if is_single(self.blocks.kernels):
                    (<float *>shadow)[j] = <float>value
                else:
                    (<double *>shadow)[j] = value
        for j in range(self.blocks.width):
            self.shadow_norms[j] = sqrt(self.a.order / 3.0)
        combine(self.rows, p, &ONES, self.r)
        self.rows.work.test = shadow

    cdef void step(self) noexcept nogil:
        cdef char *p = self.more[0]
        cdef char *shadow = self.more[2]
        cdef const Numbers *sums = self.blocks.sums
        cdef Numbers alpha, omega
        cdef double[MX_MOST_COLUMNS] squares
        cdef double cosine
        cdef int j
        if self.steps == 0:
            self.start(p, shadow)
        self.a.apply(&self.blocks, self.worker, p, self.z, self.w)
        self.a.finish(&self.blocks, p, self.z, self.w, shadow, NULL)
        for j in range(self.blocks.width):  # ρ = ⟨r̂, r⟩, and α = ρ / ⟨r̂, q⟩
            self.rho.of[j] = self.rho.of[j] if self.steps else sums[0].of[j]
            alpha.of[j] = ratio(self.rho.of[j], sums[1].of[j])
        self.move(self.rows, &alpha)  # x += αF⁻¹p, r −= αq
        for j in range(self.blocks.width):
            squares[j] = sums[1].of[j].real
        self.more[1], self.w = self.w, self.more[1]

        self.a.apply(&self.blocks, self.worker, self.r, self.z, self.w)
        self.a.finish(&self.blocks, self.r, self.z, self.w, self.w, NULL)
        for j in range(self.blocks.width):  # ω = ⟨w, r⟩ / ⟨w, w⟩
            omega.of[j] = ratio(sums[0].of[j], sums[1].of[j])
            cosine = abs(omega.of[j]) * sqrt(sums[1].of[j].real / squares[j])
            if 0 < cosine < SMALLEST_COSINE:
                omega.of[j] *= SMALLEST_COSINE / cosine
        self.move(self.rows, &omega)  # x += ωF⁻¹r, r −= ωw
        self.judge_step(&alpha, &omega)
        self.next_direction(p, self.more[1], shadow, &alpha, &omega)

    cdef void next_direction(self, char *p, char *q, char *shadow, const Numbers *alpha,
                             const Numbers *omega) noexcept nogil:
        """p = r + β(p − ωq). A column whose ρ is lost in rounding restarts, with r as shadow."""
        cdef Numbers beta, back, keeps, restarts
        cdef double complex rho
        cdef double size, noise = self.blocks.kernels.epsilon / sqrt(<double>self.a.order)
        cdef bint is_lost, any_is_lost = False
        cdef int j
        for j in range(self.blocks.width):  # β = (ρ′ / ρ)(α / ω)
            rho, size = self.blocks.sums[2].of[j], sqrt(self.blocks.sums[1].of[j].real)
            beta.of[j] = ratio(rho, self.rho.of[j]) * ratio(alpha.of[j], omega.of[j])
            is_lost = self.is_running(j) and (beta.of[j] == 0
                                              or abs(rho) < noise * size * self.shadow_norms[j])
            keeps.of[j], restarts.of[j] = not is_lost, ratio(is_lost, size)
            if is_lost:
                rho, beta.of[j], self.shadow_norms[j], any_is_lost = size, 0, 1, True
            back.of[j], self.rho.of[j] = -beta.of[j] * omega.of[j], rho
        combine(self.rows, p, &ONES, self.r, &beta, p, &back, q)
        if any_is_lost:
            combine(self.rows, shadow, &keeps, shadow, &restarts, self.r)
