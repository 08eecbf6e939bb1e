"""Krylov methods on a bundle of columns, each of which is a system of its own.

A Hermitian matrix gets conjugate gradients, and a complex symmetric one the same without
conjugation, which is van der Vorst and Melissen's COCG. Any other gets BiCGSTAB. Those last two
need a fixed preconditioner, which a K-cycle is not. With multigrid, Eisenstat, Elman and
Schultz's generalized conjugate residuals take their place.
"""

from libc.math cimport frexp, ldexp, sqrt
from libc.stdint cimport uint64_t

from ..core.matrix cimport MX_MOST_LANES, Worker, is_complex, is_single, take_bytes
from ..core.numbers cimport imaginary_part, number, real_part, rough_size
from ..core.runtime cimport Scratch, stack_of
from ..iteration.stopping cimport RUNNING, STAGNATED, Rule, Status, StoppingRule, judge
from .cycle cimport (
    COMPLEX_SYMMETRIC, GENERAL, Cycle, Numbers, Symmetry, Tier, advance, bundle_bytes, combine,
    conjugate_step, cycle_bytes, deflect, dot, keep_direction, open_cycle, precondition, ratio,
    square,
)
from .level cimport Level

import numpy as np


cdef enum:
    MOST_DIRECTIONS = 8  # then conjugate residuals start afresh


cdef double SMALLEST_COSINE = 0.7  # Sleijpen and van der Vorst's, which keeps ω away from 0
cdef Numbers ONES, MINUS_ONES
for _column in range(MX_MOST_LANES):
    ONES.of[_column], MINUS_ONES.of[_column] = 1, -1


def bundle_width(dtype):
    """The most columns in a bundle."""
    return stack_of(np.empty((1, 1), dtype)).kernels.lanes


def load_bundle(number[::1] reciprocals, BundleRun run, given):
    """r = c over the pivots, with each column scaled so that its squares stay in range."""
    cdef const number[:, :] c = given
    cdef const number[::1] weights = run.finest.weights
    cdef const int[::1] sources = run.finest.origins
    cdef number *r = <number *>run.cycle.tiers.r
    cdef Py_ssize_t i, j, width = run.cycle.width, count = c.shape[1]
    cdef double[MX_MOST_LANES] plain, weighted
    cdef number[MX_MOST_LANES] factors
    cdef number value
    cdef int exponent, most = 120 if is_single(run.cycle.kernels) else 1000
    with nogil:
        for j in range(width):
            plain[j] = weighted[j] = 0
        for i in range(sources.shape[0]):
            for j in range(width):
                value = r[i * width + j] = c[sources[i], j] * reciprocals[i] if j < count else 0
                plain[j] = max(plain[j], rough_size(value))
                weighted[j] = max(weighted[j], rough_size(value) * rough_size(weights[i]))
        for j in range(width):
            frexp(sqrt(plain[j]) * sqrt(weighted[j]), &exponent)
            run.scales[j] = ldexp(1, min(max(exponent, -most), most))
            factors[j], weighted[j] = <number>(1 / run.scales[j]), 0
        for i in range(sources.shape[0]):
            for j in range(width):
                r[i * width + j] = r[i * width + j] * factors[j]
                value = r[i * width + j] * weights[i]
                weighted[j] += real_part(value) ** 2 + imaginary_part(value) ** 2
    return [sqrt(weighted[j]) for j in range(count)]


def add_bundle(number[:, :] out, BundleRun run):
    cdef const int[::1] sources = run.finest.origins
    cdef const number *x = <number *>run.cycle.tiers.x
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(sources.shape[0]):
            for j in range(out.shape[1]):
                out[sources[i], j] = (out[sources[i], j]
                                      + x[i * run.cycle.width + j] * <number>run.scales[j])


cdef class BundleRun:
    """Solves for the columns of c from zero. The rule judges each one's residual.

    Attributes
    ----------
    statuses, sizes : for each column, how it stands and the norm of its residual.
    """

    cdef list levels
    cdef Level finest
    cdef Scratch scratch
    cdef Cycle cycle
    cdef Rule rule
    cdef char *shadow
    cdef char *directions[MOST_DIRECTIONS]  # negated
    cdef char *images[MOST_DIRECTIONS]
    cdef Numbers[MOST_DIRECTIONS] image_squares
    cdef Numbers curvatures, rho
    cdef double[MX_MOST_LANES] scales, starts, shadow_norms
    cdef double unit
    cdef int[::1] endings
    cdef double[::1] norms
    cdef readonly object statuses, sizes
    cdef readonly Py_ssize_t steps

    def __init__(self, list levels, Symmetry symmetry, double omega, double kappa, c,
                 StoppingRule rule, int threads):
        self.levels, self.finest, self.rule = levels, levels[0], rule.rule
        cdef Cycle *cycle = &self.cycle
        cdef Py_ssize_t order = self.finest.order, count = c.shape[1], j
        cycle.kernels = stack_of(self.finest.weights[np.newaxis]).kernels
        if c.shape[0] != order or not 0 < count <= cycle.kernels.lanes:
            raise ValueError("these columns do not make a bundle")
        cycle.width = 1 if count == 1 else cycle.kernels.lanes
        if symmetry == COMPLEX_SYMMETRIC and len(levels) > 1:
            symmetry = GENERAL  # COCG minimises nothing, so a few steps of it make no coarse solve
        cycle.symmetry, cycle.omega, cycle.kappa, cycle.threads = symmetry, omega, kappa, threads
        cdef Py_ssize_t size = bundle_bytes(cycle, order)
        cdef int kept = MOST_DIRECTIONS if symmetry == GENERAL and len(levels) > 1 else 0
        cdef bint has_shadow = symmetry == GENERAL and not kept
        self.scratch = Scratch(1, cycle_bytes(cycle, levels) + (2 * kept + has_shadow) * size)
        cdef Worker worker = self.scratch.worker(0, cycle.kernels, threads)
        open_cycle(cycle, levels, &worker)
        for j in range(kept):
            self.directions[j] = take_bytes(&worker, size)
            self.images[j] = take_bytes(&worker, size)
        self.shadow = take_bytes(&worker, size) if has_shadow else NULL
        self.unit = abs(self.finest.unit)
        self.norms = self.sizes = np.array(load_bundle(self.finest.reciprocals, self, c))
        self.endings = self.statuses = np.empty(count, np.intc)
        for j in range(count):
            self.starts[j] = self.norms[j] = self.norms[j] * self.scales[j] * self.unit
            self.judge_column(j, RUNNING)

    cdef void judge_column(self, Py_ssize_t j, Status finding) noexcept nogil:
        cdef Rule rule = self.rule
        # Below ε², the recurrence's residual has long left the true one behind.
        rule.tolerance = max(rule.tolerance, self.cycle.kernels.epsilon ** 2 * self.starts[j])
        rule.start = rule.c_norm = self.starts[j]
        self.endings[j] = <int>judge(&rule, self.norms[j], self.steps, finding)

    cdef inline bint is_running(self, Py_ssize_t j) noexcept nogil:
        return j < self.endings.shape[0] and self.endings[j] == <int>RUNNING

    cdef void move(self, Numbers *lengths, Numbers *turns) noexcept nogil:
        cdef int j
        for j in range(self.cycle.width):
            if not self.is_running(j):
                lengths.of[j] = 0
                if turns != NULL:
                    turns.of[j] = 0
        advance(&self.cycle, lengths, turns, self.shadow)

    cdef void judge_step(self, Numbers *lengths, Numbers *more) noexcept nogil:
        """A column that did not move has broken down. A correction starts it afresh."""
        cdef int j
        cdef bint has_moved
        self.steps += 1
        for j in range(self.cycle.width):
            if self.is_running(j):
                self.norms[j] = sqrt(square(&self.cycle, 0, j)) * self.scales[j] * self.unit
                has_moved = lengths.of[j] != 0 or more.of[j] != 0
                self.judge_column(j, RUNNING if has_moved else STAGNATED)

    cdef void conjugate_gradient_step(self) noexcept nogil:
        cdef Numbers lengths, turns
        cdef bint is_first = self.steps == 0
        conjugate_step(&self.cycle, 0, is_first, &self.curvatures, &lengths, &turns)
        self.move(&lengths, NULL if is_first else &turns)
        if is_first:
            keep_direction(self.cycle.tiers)
        self.judge_step(&lengths, &lengths)

    cdef void conjugate_residual_step(self) noexcept nogil:
        cdef Cycle *cycle = &self.cycle
        cdef Tier *tier = cycle.tiers
        cdef Numbers lengths
        cdef double complex overlap
        cdef int i, j, k = self.steps % MOST_DIRECTIONS
        precondition(cycle, 0, tier.r, self.images[0] if k else tier.w, NULL)
        for i in range(k):
            for j in range(cycle.width):
                lengths.of[j] = ratio(dot(cycle, 2 if i else 1, j), self.image_squares[i].of[j])
            deflect(cycle, &lengths, self.directions[i], self.images[i],
                    self.images[i + 1] if i + 1 < k else tier.r)
        for j in range(cycle.width):
            overlap = dot(cycle, 2, j).conjugate() if k else dot(cycle, 0, j)
            self.image_squares[k].of[j] = square(cycle, 1, j)
            lengths.of[j] = ratio(overlap, self.image_squares[k].of[j])
        self.move(&lengths, NULL)
        self.judge_step(&lengths, &lengths)
        combine(cycle, 0, self.directions[k], &MINUS_ONES, tier.z, NULL, NULL, NULL, NULL)
        self.images[k], tier.w = tier.w, self.images[k]

    cdef void start_bicgstab(self) noexcept nogil:
        """A random shadow avoids the exact breakdowns of sparse right-hand sides."""
        cdef Cycle *cycle = &self.cycle
        cdef Py_ssize_t i, j, reals = cycle.width * (1 + is_complex(cycle.kernels))
        cdef uint64_t state = 1
        cdef double value
        for i in range(cycle.tiers.order):
            state = state * 6364136223846793005ULL + 1442695040888963407ULL
            value = <double>(state >> 40) / (1 << 23) - 1
            for j in range(i * reals, (i + 1) * reals):
                if is_single(cycle.kernels):
                    (<float *>self.shadow)[j] = <float>value
                else:
                    (<double *>self.shadow)[j] = value
        for j in range(cycle.width):
            self.shadow_norms[j] = sqrt(cycle.tiers.order / 3.0)
        combine(cycle, 0, cycle.tiers.p, &ONES, cycle.tiers.r, NULL, NULL, NULL, NULL)

    cdef void bicgstab_step(self) noexcept nogil:
        cdef Cycle *cycle = &self.cycle
        cdef Tier *tier = cycle.tiers
        cdef Numbers alphas, omegas
        cdef double[MX_MOST_LANES] squares
        cdef double cosine
        cdef int j
        if self.steps == 0:
            self.start_bicgstab()
        precondition(cycle, 0, tier.p, self.shadow, NULL)
        for j in range(cycle.width):
            self.rho.of[j] = dot(cycle, 0, j) if self.steps == 0 else self.rho.of[j]
            alphas.of[j] = ratio(self.rho.of[j], dot(cycle, 1, j))
        self.move(&alphas, NULL)
        for j in range(cycle.width):
            squares[j] = square(cycle, 1, j)
        tier.q, tier.w = tier.w, tier.q

        precondition(cycle, 0, tier.r, tier.w, NULL)
        for j in range(cycle.width):
            omegas.of[j] = ratio(dot(cycle, 0, j), dot(cycle, 1, j))
            cosine = abs(omegas.of[j]) * sqrt(dot(cycle, 1, j).real / squares[j])
            if 0 < cosine < SMALLEST_COSINE:
                omegas.of[j] *= SMALLEST_COSINE / cosine
        self.move(&omegas, NULL)
        self.judge_step(&alphas, &omegas)
        self.turn_bicgstab(&alphas, &omegas)

    cdef void turn_bicgstab(self, Numbers *alphas, Numbers *omegas) noexcept nogil:
        """p = r + β(p − ωq). A column whose ρ is lost in rounding restarts, with r as shadow."""
        cdef Cycle *cycle = &self.cycle
        cdef Tier *tier = cycle.tiers
        cdef Numbers turns = ONES, backs = ONES, keeps = ONES, restarts = ONES
        cdef double complex rho
        cdef double size, noise = cycle.kernels.epsilon / sqrt(<double>tier.order)
        cdef bint is_lost, any_is_lost = False
        cdef int j
        for j in range(cycle.width):
            rho, size = dot(cycle, 2, j), sqrt(square(cycle, 1, j))
            turns.of[j] = ratio(rho, self.rho.of[j]) * ratio(alphas.of[j], omegas.of[j])
            is_lost = self.is_running(j) and (turns.of[j] == 0
                                              or abs(rho) < noise * size * self.shadow_norms[j])
            keeps.of[j], restarts.of[j] = not is_lost, ratio(is_lost, size)
            if is_lost:
                rho, turns.of[j], self.shadow_norms[j], any_is_lost = size, 0, 1, True
            backs.of[j], self.rho.of[j] = -turns.of[j] * omegas.of[j], rho
        combine(cycle, 0, tier.p, &ONES, tier.r, &turns, tier.p, &backs, tier.q)
        if any_is_lost:
            combine(cycle, 0, self.shadow, &keeps, self.shadow, &restarts, tier.r, NULL, NULL)

    def take_steps(self, Py_ssize_t most):
        """Fewer, if every column ends. Returns `sizes` after each."""
        history = np.empty((most, self.norms.shape[0]))
        cdef double[:, ::1] rows = history
        cdef Py_ssize_t taken = 0, j
        cdef bint any_is_running
        with nogil:
            while taken < most:
                any_is_running = False
                for j in range(self.cycle.width):
                    any_is_running |= self.is_running(j)
                if not any_is_running:
                    break
                if self.shadow != NULL:
                    self.bicgstab_step()
                elif self.cycle.symmetry == GENERAL:
                    self.conjugate_residual_step()
                else:
                    self.conjugate_gradient_step()
                for j in range(rows.shape[1]):
                    rows[taken, j] = self.norms[j]
                taken += 1
        return history[:taken]

    def add_to(self, x):
        """Adds the solutions so far to a matrix like c."""
        if x.shape != (self.finest.order, self.norms.shape[0]) or x.dtype != self.finest.unit.dtype:
            raise ValueError("x does not fit the bundle")
        add_bundle(x, self)
