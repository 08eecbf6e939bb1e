/* The DFT down the columns of a matrix, so that each lane of a vector is a tube of its own.
 *
 * It is Cooley and Tukey's, in place. Forwards, the frequencies come out in digit-reversed
 * order; backwards, the same passes in reverse take them in that order. Either way the order is
 * undone for free while moving to or from the slices. */

#define LARGEST_RADIX 13
#define L1_BYTES 24576
#define ROWS_AHEAD 4

/* Complex row j is at re + j stride and im + j stride. */
typedef struct {
    char *re, *im;
    ptrdiff_t stride, width;
    const real *roots;
    ptrdiff_t root_count;
} split_rows;

INLINE split load_split(const split_rows *x, ptrdiff_t j, ptrdiff_t at)
{
    return (split){load(x->re + j * x->stride + at), load(x->im + j * x->stride + at)};
}

INLINE void store_split(const split_rows *x, ptrdiff_t j, ptrdiff_t at, split z)
{
    store(x->re + j * x->stride + at, z.re);
    store(x->im + j * x->stride + at, z.im);
}

/* z = its DFT. `roots` are those of this radix. */
INLINE void butterfly(int radix, const real roots[][2], split *z)
{
    const split first = z[0];
    if (radix == 2) {
        z[0] = plus(first, z[1]);
        z[1] = minus(first, z[1]);
    } else if (radix == 4) {
        const split even = plus(first, z[2]), odd = plus(z[1], z[3]);
        const split gap = minus(first, z[2]), turned = times_i(minus(z[1], z[3]));
        z[0] = plus(even, odd);
        z[1] = minus(gap, turned);
        z[2] = minus(even, odd);
        z[3] = plus(gap, turned);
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

/* One pass over `count` rows, in groups of `length`. */
INLINE void pass(int radix, bool forward, split_rows x, ptrdiff_t count, ptrdiff_t length)
{
    const ptrdiff_t span = length / radix, step = x.root_count / length;
    real roots[LARGEST_RADIX][2];
    UNROLL for (int q = 0; q < radix; q++)
        memcpy(roots[q], x.roots + 2 * q * span * step, sizeof roots[q]);
    for (ptrdiff_t group = 0; group < count; group += length)
        for (ptrdiff_t j = 0; j < span; j++)
            for (ptrdiff_t at = 0; at < x.width; at += VECTOR_BYTES) {
                split z[LARGEST_RADIX];
                UNROLL for (int q = 0; q < radix; q++)
                    z[q] = load_split(&x, group + j + q * span, at);
                if (forward)
                    butterfly(radix, roots, z);
                if (j > 0)
                    UNROLL for (int q = 1; q < radix; q++)
                        z[q] = rotated(z[q], x.roots[2 * q * j * step], x.roots[2 * q * j * step + 1]);
                if (!forward)
                    butterfly(radix, roots, z);
                UNROLL for (int q = 0; q < radix; q++)
                    store_split(&x, group + j + q * span, at, z[q]);
            }
}

#define RADIX_CASE(radix)                                                                          \
    case radix:                                                                                    \
        forward ? pass(radix, true, x, count, length) : pass(radix, false, x, count, length);      \
        break;

NOINLINE void any_pass(int radix, bool forward, split_rows x, ptrdiff_t count, ptrdiff_t length)
{
    switch (radix) {
        RADIX_CASE(2) RADIX_CASE(3) RADIX_CASE(4) RADIX_CASE(5) RADIX_CASE(7) RADIX_CASE(11)
        RADIX_CASE(13)
    }
}

/* All the passes. Groups are finished one by one until they fit the first cache. */
static void passes(const int *radices, bool forward, split_rows x, ptrdiff_t count,
                   ptrdiff_t length)
{
    if (length == 1)
        return;
    if (forward)
        any_pass(*radices, true, x, count, length);
    const ptrdiff_t span = length / *radices, rows = count * x.stride > L1_BYTES ? span : count;
    split_rows part = x;
    for (ptrdiff_t j = 0; j < count; j += rows, part.re += rows * x.stride, part.im += rows * x.stride)
        passes(radices + 1, forward, part, rows, span);
    if (!forward)
        any_pass(*radices, false, x, count, length);
}

/* Slices are far apart in memory, so the processor does not see the next one coming. */
INLINE void expect_slice(const mx_matrix *slices, ptrdiff_t k, ptrdiff_t at)
{
    prefetch(slices->data, k * slices->row_stride + 2 * at);
    prefetch(slices->data, k * slices->row_stride + 2 * at + VECTOR_BYTES);
}

/* A real tube of even length was transformed as a complex one of half that. Frequencies k and
 * n - k of that give those of its even and its odd entries, and so the tube's own. */
INLINE void unpack_spectrum(const mx_fourier *plan, split_rows x, mx_matrix slices)
{
    const ptrdiff_t n = plan->size;
    const real *roots = plan->tube_roots;
    for (ptrdiff_t k = 0; 2 * k <= n; k++)
        for (ptrdiff_t at = 0; at < x.width; at += VECTOR_BYTES) {
            expect_slice(&slices, k + ROWS_AHEAD, at);
            expect_slice(&slices, n - k - ROWS_AHEAD, at);
            const split a = times(load_split(&x, plan->places[k], at), 0.5);
            const split b = conjugate(times(load_split(&x, plan->places[k ? n - k : 0], at), 0.5));
            const split even = plus(a, b);
            const split odd = rotated(times_i(minus(b, a)), roots[2 * k], roots[2 * k + 1]);
            write_split(&slices, k, at, plus(even, odd));
            write_split(&slices, n - k, at, conjugate(minus(even, odd)));
        }
}

INLINE void pack_spectrum(const mx_fourier *plan, split_rows x, mx_matrix slices)
{
    const ptrdiff_t n = plan->size;
    const real *roots = plan->tube_roots;
    const real scale = (real)(1.0 / plan->length);
    for (ptrdiff_t k = 0; 2 * k <= n; k++)
        for (ptrdiff_t at = 0; at < x.width; at += VECTOR_BYTES) {
            expect_slice(&slices, k + ROWS_AHEAD, at);
            expect_slice(&slices, n - k - ROWS_AHEAD, at);
            split a = times(read_split(&slices, k, at), scale);
            split b = conjugate(times(read_split(&slices, n - k, at), scale));
            if (k == 0)
                a.im = b.im = splat(0);
            const split even = plus(a, b);
            const split odd = times_i(rotated(minus(a, b), roots[2 * k], -roots[2 * k + 1]));
            store_split(&x, plan->places[k ? n - k : 0], at, conjugate(minus(even, odd)));
            store_split(&x, plan->places[k], at, plus(even, odd));
        }
}

INLINE void write_spectrum(const mx_fourier *plan, split_rows x, mx_matrix slices)
{
    for (ptrdiff_t k = 0; k < slices.rows; k++)
        for (ptrdiff_t at = 0; at < x.width; at += VECTOR_BYTES) {
            expect_slice(&slices, k + ROWS_AHEAD, at);
            split z = load_split(&x, plan->places[k], at);
            if (k == 0 && slices.rows < plan->length)
                z.im = splat(0);
            write_split(&slices, k, at, z);
        }
}

INLINE void read_spectrum(const mx_fourier *plan, split_rows x, mx_matrix slices)
{
    const real scale = (real)(1.0 / plan->length);
    for (ptrdiff_t k = 0; k < slices.rows; k++)
        for (ptrdiff_t at = 0; at < x.width; at += VECTOR_BYTES) {
            expect_slice(&slices, k + ROWS_AHEAD, at);
            const split z = times(read_split(&slices, k, at), scale);
            store_split(&x, plan->places[k], at, z);
            if (k > 0 && slices.rows < plan->length)
                store_split(&x, plan->places[plan->length - k], at, conjugate(z));
        }
}

/* Swapping the real and imaginary parts turns the DFT into its inverse. */
INLINE split_rows swapped(split_rows x)
{
    return (split_rows){x.im, x.re, x.stride, x.width, x.roots, x.root_count};
}

NOINLINE void rotate_rows(split_rows x, ptrdiff_t count, const real *factors)
{
    for (ptrdiff_t j = 0; j < count; j++)
        for (ptrdiff_t at = 0; at < x.width; at += VECTOR_BYTES)
            store_split(&x, j, at, rotated(load_split(&x, j, at), factors[2 * j], factors[2 * j + 1]));
}

static void dft(const mx_fourier *plan, bool forward, split_rows x)
{
    if (plan->points == plan->size) {
        passes(plan->radices, forward, x, plan->points, plan->points);
        return;
    }
    rotate_rows(x, plan->size, plan->chirp);
    for (ptrdiff_t j = plan->size; j < plan->points; j++)
        for (ptrdiff_t at = 0; at < x.width; at += VECTOR_BYTES)
            store_split(&x, j, at, (split){splat(0), splat(0)});
    passes(plan->radices, true, x, plan->points, plan->points);
    rotate_rows(x, plan->points, plan->filter);
    passes(plan->radices, false, swapped(x), plan->points, plan->points);
    rotate_rows(x, plan->size, plan->chirp);
}

static void fourier(const mx_fourier *plan, int forward, const mx_matrix *parts,
                    const mx_matrix *slices)
{
    const bool is_packed = plan->size < plan->length;
    const split_rows x = {parts->data, parts->data + parts->row_stride, 2 * parts->row_stride,
                          parts->cols * REAL_BYTES, plan->pass_roots, plan->points};
    if (forward) {
        dft(plan, true, x);
        is_packed ? unpack_spectrum(plan, x, *slices) : write_spectrum(plan, x, *slices);
    } else {
        is_packed ? pack_spectrum(plan, x, *slices) : read_spectrum(plan, x, *slices);
        dft(plan, false, swapped(x));
    }
}
