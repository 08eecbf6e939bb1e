/* Sums, norms and diagonals. */

/* Runs `body` at each offset `at` of a row `bytes` long; `partial` is a constant. */
#define FOR_EACH_VECTOR(bytes, at, partial, mask, body)                                            \
    do {                                                                                           \
        const lane_mask mask = first_lanes((size_t)(bytes) % VECTOR_BYTES / REAL_BYTES);           \
        ptrdiff_t at = 0;                                                                          \
        for (; at + VECTOR_BYTES <= (bytes); at += VECTOR_BYTES) {                                 \
            const bool partial = false;                                                            \
            body                                                                                   \
        }                                                                                          \
        if (at < (bytes)) {                                                                        \
            const bool partial = true;                                                             \
            body                                                                                   \
        }                                                                                          \
    } while (0)

INLINE void combine(bool is_complex, double alpha, const mx_matrix *a, double beta,
                    const mx_matrix *b, const mx_matrix *out)
{
    if (beta == 0)
        b = a;
    ptrdiff_t rows = out->rows, width = out->cols * item_bytes(is_complex);
    const ptrdiff_t a_stride = a->row_stride, b_stride = b->row_stride;
    const ptrdiff_t out_stride = out->row_stride;
    if (a_stride == width && b_stride == width && out_stride == width) {
        width *= rows;
        rows = 1;
    }
    const vec a_factor = splat((real)alpha), b_factor = splat((real)beta);
    const char *a_row = a->data, *b_row = b->data;
    char *out_row = out->data;
    for (; rows > 0; rows--, a_row += a_stride, b_row += b_stride, out_row += out_stride)
        FOR_EACH_VECTOR(width, at, partial, mask, {
            vec v = a_factor * load_if(partial, a_row + at, mask);
            if (beta != 0)
                v = multiply_add(b_factor, load_if(partial, b_row + at, mask), v);
            store_if(partial, out_row + at, v, mask);
        });
}

#define REAL_PART(i) ((i) & ~1)
#define IMAGINARY_PART(i) ((i) | 1)

INLINE void hadamard(bool is_complex, double alpha, const mx_matrix *a, const mx_matrix *b,
                     const mx_matrix *out)
{
    const ptrdiff_t width = out->cols * item_bytes(is_complex);
    for (ptrdiff_t i = 0; i < out->rows; i++) {
        const char *a_row = entry(a, i, 0), *b_row = entry(b, i, 0);
        char *out_row = entry(out, i, 0);
        FOR_EACH_VECTOR(width, at, partial, mask, {
            const vec x = load_if(partial, a_row + at, mask);
            const vec y = load_if(partial, b_row + at, mask);
            const vec product = is_complex ? add_times_i(SHUFFLE(x, x, REAL_PART) * y,
                                                         SHUFFLE(x, x, IMAGINARY_PART) * y)
                                           : x * y;
            store_if(partial, out_row + at, splat((real)alpha) * product, mask);
        });
    }
}

/* The slow way: divide by the largest magnitude first. */
NOINLINE double rescaled_norm(const mx_matrix *a, ptrdiff_t reals_per_row)
{
    double largest = 0, sum = 0;
    for (ptrdiff_t i = 0; i < a->rows; i++)
        for (ptrdiff_t j = 0; j < reals_per_row; j++) {
            double size = fabs(((const real *)entry(a, i, 0))[j]);
            largest = size > largest ? size : largest;
        }
    if (largest == 0 || isinf(largest))
        return largest;
    for (ptrdiff_t i = 0; i < a->rows; i++)
        for (ptrdiff_t j = 0; j < reals_per_row; j++) {
            double ratio = ((const real *)entry(a, i, 0))[j] / largest;
            sum += ratio * ratio;
        }
    return largest * sqrt(sum);
}

INLINE double sum_of_lanes(vec v)
{
    real lanes[LANES];
    memcpy(lanes, &v, sizeof v);
    UNROLL for (int half = LANES / 2; half > 0; half /= 2)
        UNROLL for (int i = 0; i < half; i++)
            lanes[i] += lanes[i + half];
    return lanes[0];
}

/* Four sums take turns, to hide latency. */
INLINE vec lane_squares(const char *from, ptrdiff_t bytes)
{
    vec sums[4] = {{0}};
    for (; bytes >= 4 * VECTOR_BYTES; bytes -= 4 * VECTOR_BYTES)
        UNROLL for (int k = 0; k < 4; k++, from += VECTOR_BYTES)
            sums[k] = multiply_add(load(from), load(from), sums[k]);
    FOR_EACH_VECTOR(bytes, at, partial, mask, {
        const vec v = load_if(partial, from + at, mask);
        sums[0] = multiply_add(v, v, sums[0]);
    });
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* Sums move from vectors to a double after this many bytes, which bounds their rounding. */
#define SUM_BLOCK 16384

INLINE double sum_of_squares(const mx_matrix *a, ptrdiff_t rows, ptrdiff_t width)
{
    if (rows == 1 && width <= SUM_BLOCK)
        return sum_of_lanes(lane_squares(a->data, width));
    double total = 0;
    ptrdiff_t pending = 0;
    vec sum = {0};
    for (ptrdiff_t i = 0; i < rows; i++)
        for (ptrdiff_t done = 0; done < width; done += SUM_BLOCK) {
            const ptrdiff_t bytes = MIN(SUM_BLOCK, width - done);
            sum += lane_squares(entry(a, i, 0) + done, bytes);
            if ((pending += bytes) >= SUM_BLOCK) {
                total += sum_of_lanes(sum);
                sum = splat(0);
                pending = 0;
            }
        }
    return total + sum_of_lanes(sum);
}

INLINE double norm(bool is_complex, const mx_matrix *a)
{
    const ptrdiff_t row_bytes = a->cols * item_bytes(is_complex);
    const bool contiguous = a->row_stride == row_bytes;
    const double total = sum_of_squares(a, contiguous ? 1 : a->rows,
                                        contiguous ? a->rows * row_bytes : row_bytes);
    if (total < SMALLEST / (EPSILON * EPSILON) || isinf(total))
        return rescaled_norm(a, row_bytes / REAL_BYTES);
    return sqrt(total);
}

/* Squares are compared, unless the least of them is out of range. */
INLINE double smallest_diagonal(bool is_complex, const mx_matrix *a)
{
    const ptrdiff_t order = MIN(a->rows, a->cols);
    double least = INFINITY;
    for (ptrdiff_t i = 0; i < order; i++) {
        const real *z = (const real *)entry(a, i, i);
        least = MIN(is_complex ? (double)z[0] * z[0] + (double)z[1] * z[1] : fabs(z[0]), least);
    }
    if (!is_complex || (1e-290 < least && least < INFINITY))
        return is_complex ? sqrt(least) : least;
    least = INFINITY;
    for (ptrdiff_t i = 0; i < order; i++) {
        const real *z = (const real *)entry(a, i, i);
        const double size = hypot(z[0], z[1]);
        least = MIN(size, least);
    }
    return least;
}

INLINE void measure(bool is_complex, mx_matrix a, ptrdiff_t count, ptrdiff_t stride, double *norms,
                    double *diagonals)
{
    for (ptrdiff_t s = 0; s < count; s++, a.data += stride) {
        if (norms)
            norms[s] = norm(is_complex, &a);
        if (diagonals)
            diagonals[s] = smallest_diagonal(is_complex, &a);
    }
}

INLINE void reciprocal(bool is_complex, const real *z, real *out)
{
    if (!is_complex) {
        out[0] = 1 / z[0];
        return;
    }
    const real re = z[0], im = z[1], square = re * re + im * im;
    if (square > SMALLEST / EPSILON && square < EPSILON / SMALLEST) {
        out[0] = re / square;
        out[1] = -im / square;
    } else {
        const real size = (real)hypot(re, im);
        out[0] = re / size / size;
        out[1] = -im / size / size;
    }
}

INLINE void invert_diagonal(bool is_complex, const mx_matrix *a, void *out)
{
    for (ptrdiff_t i = 0; i < a->rows; i++)
        reciprocal(is_complex, (const real *)entry(a, i, i),
                   (real *)((char *)out + i * item_bytes(is_complex)));
}

static void shift_diagonal(const mx_matrix *a, double shift)
{
    for (ptrdiff_t i = 0; i < a->rows; i++)
        *(real *)entry(a, i, i) += (real)shift;
}
