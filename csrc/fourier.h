/* The DFT of a few tubes at once, one to a lane. Such a strip of tubes is an array of `split`.
 *
 * It is Cooley and Tukey's, in place. Forwards, the frequencies come out in digit-reversed
 * order; backwards, the same passes in reverse take them in that order. Either way the order is
 * undone for free while moving to or from the slices. */

#define LARGEST_RADIX 13
#define L1_BYTES 24576

INLINE void butterfly_of_four(split *z)
{
    const split even = plus(z[0], z[2]), odd = plus(z[1], z[3]);
    const split gap = minus(z[0], z[2]), turned = times_i(minus(z[1], z[3]));
    z[0] = plus(even, odd);
    z[1] = minus(gap, turned);
    z[2] = minus(even, odd);
    z[3] = plus(gap, turned);
}

/* z = its DFT. `roots` are those of this radix. */
INLINE void butterfly(int radix, const real roots[][2], split *z)
{
    const split first = z[0];
    if (radix == 2) {
        z[0] = plus(first, z[1]);
        z[1] = minus(first, z[1]);
    } else if (radix == 4) {
        butterfly_of_four(z);
    } else if (radix == 8) {
        split even[4], odd[4];
        UNROLL for (int q = 0; q < 4; q++) {
            even[q] = plus(z[q], z[q + 4]);
            odd[q] = minus(z[q], z[q + 4]);
        }
        odd[1] = times(minus(odd[1], times_i(odd[1])), roots[1][0]);
        odd[2] = (split){odd[2].im, -odd[2].re};
        odd[3] = times(plus(odd[3], times_i(odd[3])), roots[3][0]);
        butterfly_of_four(even);
        butterfly_of_four(odd);
        UNROLL for (int q = 0; q < 4; q++) {
            z[2 * q] = even[q];
            z[2 * q + 1] = odd[q];
        }
    } else {
        split sums[LARGEST_RADIX], gaps[LARGEST_RADIX];
        UNROLL for (int t = 1; t <= radix / 2; t++) {
            sums[t] = plus(z[t], z[radix - t]);
            gaps[t] = minus(z[t], z[radix - t]);
            z[0] = plus(z[0], sums[t]);
        }
        UNROLL for (int q = 1; q <= radix / 2; q++) {
            split cosines = plus(first, times(sums[1], roots[q][0]));
            split sines = times(gaps[1], roots[q][1]);
            UNROLL for (int t = 2; t <= radix / 2; t++) {
                cosines = plus(cosines, times(sums[t], roots[t * q % radix][0]));
                sines = plus(sines, times(gaps[t], roots[t * q % radix][1]));
            }
            z[q] = plus(cosines, times_i(sines));
            z[radix - q] = minus(cosines, times_i(sines));
        }
    }
}

/* Swapping the real and imaginary parts turns the DFT into its inverse. */
INLINE split swapped_unless(bool forward, split z)
{
    return forward ? z : (split){z.im, z.re};
}

/* The butterfly on every `span`th entry, with its twiddle factors unless those are ones. */
INLINE void twiddled_butterfly(int radix, bool forward, const real roots[][2], bool has_ones,
                               const real twiddles[][2], split *x, ptrdiff_t span)
{
    split z[LARGEST_RADIX];
    UNROLL for (int q = 0; q < radix; q++)
        z[q] = swapped_unless(forward, x[q * span]);
    if (forward)
        butterfly(radix, roots, z);
    UNROLL for (int q = 1; q < radix; q++)
        z[q] = has_ones ? z[q] : rotated(z[q], twiddles[q][0], twiddles[q][1]);
    if (!forward)
        butterfly(radix, roots, z);
    UNROLL for (int q = 0; q < radix; q++)
        x[q * span] = swapped_unless(forward, z[q]);
}

/* One pass over `count` entries, in groups of `length`. */
INLINE void pass(int radix, bool forward, const real table[][2], split *x, ptrdiff_t count,
                 ptrdiff_t length)
{
    const ptrdiff_t span = length / radix;
    real roots[LARGEST_RADIX][2];
    memcpy(roots, table, radix * sizeof *roots);
    for (split *group = x; group < x + count; group += length) {
        twiddled_butterfly(radix, forward, roots, true, table, group, span);
        for (ptrdiff_t j = 1; j < span; j++)
            twiddled_butterfly(radix, forward, roots, false, table + radix * j, group + j, span);
    }
}

#define RADIX_CASE(radix)                                                                          \
    case radix:                                                                                    \
        forward ? pass(radix, true, table, x, count, length)                                       \
                : pass(radix, false, table, x, count, length);                                     \
        break;

NOINLINE void any_pass(int radix, bool forward, const real table[][2], split *x, ptrdiff_t count,
                       ptrdiff_t length)
{
    switch (radix) {
        RADIX_CASE(2) RADIX_CASE(3) RADIX_CASE(4) RADIX_CASE(5) RADIX_CASE(7) RADIX_CASE(8)
        RADIX_CASE(11) RADIX_CASE(13)
    }
}

/* All the passes, on as many groups at a time as fit the first cache. */
static void passes(const int *radices, bool forward, const real table[][2], split *x,
                   ptrdiff_t count, ptrdiff_t length)
{
    if (length == 1)
        return;
    const ptrdiff_t most = MAX(L1_BYTES / (ptrdiff_t)sizeof *x / length, 1) * length;
    for (ptrdiff_t j = 0; j < count; j += most) {
        const ptrdiff_t part = MIN(most, count - j);
        if (forward)
            any_pass(*radices, true, table, x + j, part, length);
        passes(radices + 1, forward, table + length, x + j, part, length / *radices);
        if (!forward)
            any_pass(*radices, false, table, x + j, part, length);
    }
}

/* By the factors, or backwards by their conjugates. */
NOINLINE void rotate_entries(bool forward, split *x, ptrdiff_t count, const real factors[][2])
{
    const real sign = forward ? 1 : -1;
    for (ptrdiff_t j = 0; j < count; j++)
        x[j] = rotated(x[j], factors[j][0], sign * factors[j][1]);
}

static void dft(const mx_fourier *plan, bool forward, split *x, ptrdiff_t strips)
{
    const ptrdiff_t points = plan->points;
    if (points == plan->size) {
        passes(plan->radices, forward, plan->twiddles, x, strips * points, points);
        return;
    }
    for (; strips > 0; strips--, x += points) {
        rotate_entries(forward, x, plan->size, plan->chirp);
        memset(x + plan->size, 0, (points - plan->size) * sizeof *x);
        passes(plan->radices, true, plan->twiddles, x, points, points);
        rotate_entries(forward, x, points, plan->filter);
        passes(plan->radices, false, plan->twiddles, x, points, points);
        rotate_entries(forward, x, plan->size, plan->chirp);
    }
}

/* Frequency k of a transformed strip, as z[0]. A real tube of even length is packed: it was
 * transformed as a complex one of half that, n. Frequencies k and n - k of that give those of its
 * even and its odd entries, and so the tube's own. The second is z[1]. */
INLINE void get_frequency(bool is_packed, const mx_fourier *plan, const split *x, ptrdiff_t k,
                          split *z)
{
    z[0] = x[plan->places[k]];
    if (is_packed) {
        const real *root = (const real *)plan->tube_roots + 2 * k;
        const split a = times(z[0], 0.5);
        const split b = conjugate(times(x[plan->places[k ? plan->size - k : 0]], 0.5));
        const split even = plus(a, b), odd = rotated(times_i(minus(b, a)), root[0], root[1]);
        z[0] = plus(even, odd);
        z[1] = conjugate(minus(even, odd));
    } else if (k == 0 && plan->kept < plan->length) {
        z[0].im = splat(0);
    }
}

/* The reverse, times `scale`. */
INLINE void set_frequency(bool is_packed, const mx_fourier *plan, split *x, ptrdiff_t k, real scale,
                          const split *z)
{
    split a = times(z[0], scale);
    if (is_packed) {
        const real *root = (const real *)plan->tube_roots + 2 * k;
        split b = conjugate(times(z[1], scale));
        if (k == 0)
            a.im = b.im = splat(0);
        const split even = plus(a, b), odd = times_i(rotated(minus(a, b), root[0], -root[1]));
        x[plan->places[k ? plan->size - k : 0]] = conjugate(minus(even, odd));
        a = plus(even, odd);
    } else if (k > 0 && plan->kept < plan->length) {
        x[plan->places[plan->length - k]] = conjugate(a);
    }
    x[plan->places[k]] = a;
}

INLINE void move_slices(bool is_packed, bool forward, mx_fourier plan, split *strips,
                        mx_matrix slices)
{
    const real scale = (real)(1.0 / plan.length);
    for (ptrdiff_t k = 0; k <= (is_packed ? plan.size / 2 : plan.kept - 1); k++) {
        split *x = strips, z[2];
        for (ptrdiff_t at = 0; at < slices.cols * REAL_BYTES; at += VECTOR_BYTES, x += plan.points) {
            if (forward)
                get_frequency(is_packed, &plan, x, k, z);
            UNROLL for (int half = 0; half <= is_packed; half++) {
                /* Slices are far apart, so the processor does not see the next one coming. */
                const ptrdiff_t row = half ? plan.size - k : k, soon = half ? row - 2 : row + 2;
                prefetch(slices.data, soon * slices.row_stride + 2 * at);
                prefetch(slices.data, soon * slices.row_stride + 2 * at + VECTOR_BYTES);
                if (forward)
                    write_split(&slices, row, at, z[half]);
                else
                    z[half] = read_split(&slices, row, at);
            }
            if (!forward)
                set_frequency(is_packed, &plan, x, k, scale, z);
        }
    }
}

/* Between z, with a tube in each lane, and a batch's entries for `tubes` tubes from `at` on, with a
 * frequency in each. */
INLINE void move_square(bool forward, split z[LANES][2], int half, char *at, int tubes)
{
    UNROLL for (int part = 0; part < 2; part++) {
        char *near = (char *)&z[0][half] + part * VECTOR_BYTES, *far = at + part * VECTOR_BYTES;
        if (forward)
            transpose_square(false, LANES, LANES, LANES, tubes, false, near, sizeof *z, far,
                             sizeof(split));
        else
            transpose_square(false, LANES, tubes, LANES, LANES, false, far, sizeof(split), near,
                             sizeof *z);
    }
}

INLINE void move_batches(bool is_packed, bool forward, mx_fourier plan, split *strips,
                         mx_matrix batches)
{
    const real scale = (real)(1.0 / plan.length);
    const ptrdiff_t last = is_packed ? plan.size / 2 : plan.kept - 1;
    for (ptrdiff_t k = 0, row = 0; k <= last; k += LANES, row += 1 + is_packed) {
        split *x = strips, z[LANES][2];
        for (ptrdiff_t tube = 0; tube < batches.cols; tube += LANES, x += plan.points) {
            if (forward)
                UNROLL for (int lane = 0; lane < LANES; lane++)
                    get_frequency(is_packed, &plan, x, MIN(k + lane, last), z[lane]);
            UNROLL for (int half = 0; half <= is_packed; half++) {
                char *at = entry(&batches, row + half, tube);
                UNROLL for (size_t line = 0; line < LANES * sizeof *x; line += 64)
                    prefetch(at, 4 * batches.row_stride + line);
                move_square(forward, z, half, at, (int)MIN(LANES, batches.cols - tube));
            }
            if (!forward)
                UNROLL for (int lane = 0; lane < LANES; lane++)
                    if (k + lane <= last)
                        set_frequency(is_packed, &plan, x, k + lane, scale, z[lane]);
        }
    }
}

INLINE void move_spectrum(bool forward, const mx_fourier *plan, split *x, const mx_matrix *to)
{
    const bool is_packed = plan->size < plan->length;
    if (to->col_stride == sizeof *x)
        is_packed ? move_batches(true, forward, *plan, x, *to)
                  : move_batches(false, forward, *plan, x, *to);
    else
        is_packed ? move_slices(true, forward, *plan, x, *to)
                  : move_slices(false, forward, *plan, x, *to);
}

static void fourier(const mx_fourier *plan, int forward, void *strips, const mx_matrix *slices)
{
    if (!forward)
        move_spectrum(false, plan, strips, slices);
    dft(plan, forward, strips, (slices->cols + LANES - 1) / LANES);
    if (forward)
        move_spectrum(true, plan, strips, slices);
}
