/* Copies that change the layout. */

/* Zipping alternates the lanes of the lower or upper halves of two vectors. */
#define LOWER_REALS(i) ((i) % 2 * LANES + (i) / 2)
#define UPPER_REALS(i) (LOWER_REALS(i) + LANES / 2)
#define EVEN_LANES(i) (2 * (i))
#define ODD_LANES(i) (2 * (i) + 1)

/* Of the runs of w lanes, a's odd ones change places with b's even ones. Unlike zipping, that
 * takes one quick instruction for each vector. */
#define FIRST_TRADED(i, w) ((i) & (w) ? LANES + (i) - (w) : (i))
#define SECOND_TRADED(i, w) ((i) & (w) ? LANES + (i) : ((i) + (w)) % LANES)
#define FIRST_1(i) FIRST_TRADED(i, 1)
#define FIRST_2(i) FIRST_TRADED(i, 2)
#define FIRST_4(i) FIRST_TRADED(i, 4)
#define FIRST_8(i) FIRST_TRADED(i, 8)
#define SECOND_1(i) SECOND_TRADED(i, 1)
#define SECOND_2(i) SECOND_TRADED(i, 2)
#define SECOND_4(i) SECOND_TRADED(i, 4)
#define SECOND_8(i) SECOND_TRADED(i, 8)
#define TRADED(which, a, b, w)                                                                     \
    (w == 1   ? SHUFFLE(a, b, which##_1)                                                           \
     : w == 2 ? SHUFFLE(a, b, which##_2)                                                           \
     : w == 4 ? SHUFFLE(a, b, which##_4)                                                           \
              : SHUFFLE(a, b, which##_8))

/* Transposes up to a square of one vector a side, by trading ever longer runs between its rows.
 * It reads `reads` vectors and writes `writes`. The constant bounds on them let the compiler
 * drop the shuffles that a thin matrix does not need. */
INLINE void transpose_square(bool is_complex, int most_reads, int reads, int most_writes,
                             int writes, bool is_thin, const char *from, ptrdiff_t from_stride,
                             char *to, ptrdiff_t to_stride)
{
    const int parts = is_complex ? 2 : 1, side = LANES / parts;
    vec rows[LANES];
    UNROLL for (int i = 0; i < side; i++) {
        rows[i] = splat(0);
        if (i < most_reads && i < reads)
            rows[i] = load_if(is_thin, from + i * from_stride, first_lanes(writes * parts));
    }
    UNROLL for (int gap = 1; gap < side; gap *= 2)
        UNROLL for (int i = 0; i < side; i++)
            if (!(i & gap)) {
                const vec a = rows[i], b = rows[i | gap];
                rows[i] = TRADED(FIRST, a, b, gap * parts);
                rows[i | gap] = TRADED(SECOND, a, b, gap * parts);
            }
    UNROLL for (int i = 0; i < side; i++)
        if (i < most_writes && i < writes)
            store_if(is_thin, to + i * to_stride, rows[i], first_lanes(reads * parts));
}

/* The last square of each direction overlaps its neighbour, so there are no edges. */
INLINE void transpose(bool is_complex, mx_matrix a, mx_matrix out)
{
    const ptrdiff_t side = is_complex ? LANES / 2 : LANES, band = 16 * side;
    for (ptrdiff_t top = 0; top < out.rows; top += band)
        for (ptrdiff_t j = 0; j < out.cols; j += side)
            for (ptrdiff_t i = top; i < MIN(top + band, out.rows); i += side) {
                const ptrdiff_t row = MIN(i, out.rows - side), col = MIN(j, out.cols - side);
                const char *from = entry(&a, row, col);
                char *to = entry(&out, row, col);
                /* One side is often in main memory, in more streams than the processor follows. */
                UNROLL for (int k = 0; k < side; k++) {
                    prefetch(from, j + side < out.cols ? (k + side) * a.col_stride
                                                       : (k - col) * a.col_stride + band * a.row_stride);
                    prefetch(to, k * out.row_stride + 2 * VECTOR_BYTES);
                }
                transpose_square(is_complex, side, side, side, side, false, from, a.col_stride, to,
                                 out.row_stride);
            }
}

/* Between one vector's worth of rows and a strip in cache, which has their items side by side.
 * After short rows, those that follow them in memory are likely to be next. */
INLINE void transpose_strip(bool is_complex, bool to_strip, mx_matrix rows, mx_matrix strip)
{
    const ptrdiff_t side = is_complex ? LANES / 2 : LANES;
    const ptrdiff_t ahead = rows.row_stride <= 2048 ? side * rows.row_stride : 512;
    for (ptrdiff_t next = 0; next < strip.rows; next += side) {
        const ptrdiff_t i = MIN(next, strip.rows - side);
        char *near = entry(&strip, i, 0), *far = entry(&rows, 0, i);
        UNROLL for (int k = 0; k < side; k++)
            prefetch(far, k * rows.row_stride + ahead);
        if (to_strip)
            transpose_square(is_complex, side, side, side, side, false, far, rows.row_stride, near,
                             strip.row_stride);
        else
            transpose_square(is_complex, side, side, side, side, false, near, strip.row_stride, far,
                             rows.row_stride);
    }
}

/* For fewer rows, or fewer columns, than a vector has items: at most `most`. */
INLINE void transpose_thin(bool is_complex, int most, mx_matrix a, mx_matrix out)
{
    const ptrdiff_t side = is_complex ? LANES / 2 : LANES;
    if (out.rows < side)
        for (ptrdiff_t j = 0; j < out.cols; j += side) {
            const ptrdiff_t col = MIN(j, out.cols - side);
            transpose_square(is_complex, side, side, most, out.rows, true, entry(&a, 0, col),
                             a.col_stride, entry(&out, 0, col), out.row_stride);
        }
    else
        for (ptrdiff_t i = 0; i < out.rows; i += side) {
            const ptrdiff_t row = MIN(i, out.rows - side);
            transpose_square(is_complex, most, out.cols, side, side, true, entry(&a, row, 0),
                             a.col_stride, entry(&out, row, 0), out.row_stride);
        }
}

INLINE void copy_items(bool is_complex, mx_matrix a, mx_matrix out)
{
    for (ptrdiff_t i = 0; i < out.rows; i++)
        for (ptrdiff_t j = 0; j < out.cols; j++)
            memcpy(entry(&out, i, j), entry(&a, i, j), item_bytes(is_complex));
}

INLINE mx_matrix transposed(const mx_matrix *a)
{
    return (mx_matrix){a->data, a->cols, a->rows, a->col_stride, a->row_stride};
}

INLINE void copy(bool is_complex, const mx_matrix *a, const mx_matrix *out)
{
    const ptrdiff_t item = item_bytes(is_complex), side = VECTOR_BYTES / item;
    const ptrdiff_t shorter = MIN(a->rows, a->cols);
    const bool is_turned = out->col_stride == item && a->row_stride == item;
    const bool is_thin = MX_VECTOR_BITS == 512 && is_turned && a->rows + a->cols - shorter >= side;
    if (out->col_stride == item && a->col_stride == item)
        combine(is_complex, 1, a, 0, a, out);
    else if (is_turned && shorter == side && out->cols == side)
        transpose_strip(is_complex, true, transposed(a), *out);
    else if (is_turned && shorter == side)
        transpose_strip(is_complex, false, *out, transposed(a));
    else if (is_turned && shorter >= side)
        transpose(is_complex, *a, *out);
    else if (is_thin && shorter > side / 2)
        transpose_thin(is_complex, side, *a, *out);
    else if (is_thin && shorter > side / 4)
        transpose_thin(is_complex, side / 2, *a, *out);
    else if (is_thin && shorter > 1)
        transpose_thin(is_complex, side / 4, *a, *out);
    else if (a->cols >= a->rows)
        copy_items(is_complex, *a, *out);
    else
        copy_items(is_complex, transposed(a), transposed(out));
}

static void interleave(const mx_matrix *parts, const mx_matrix *pairs)
{
    const ptrdiff_t cols = pairs->cols;
    for (ptrdiff_t i = 0; i < pairs->rows; i++) {
        const real *re = (const real *)entry(parts, 2 * i, 0);
        const real *im = (const real *)entry(parts, 2 * i + 1, 0);
        real *out = (real *)entry(pairs, i, 0);
        ptrdiff_t j = 0;
        for (; j + LANES <= cols; j += LANES) {
            vec a = load((const char *)(re + j)), b = load((const char *)(im + j));
            store((char *)(out + 2 * j), SHUFFLE(a, b, LOWER_REALS));
            store((char *)(out + 2 * j + LANES), SHUFFLE(a, b, UPPER_REALS));
        }
        for (; j < cols; j++) {
            out[2 * j] = re[j];
            out[2 * j + 1] = im[j];
        }
    }
}

static void deinterleave(const mx_matrix *pairs, const mx_matrix *parts)
{
    const ptrdiff_t cols = pairs->cols;
    for (ptrdiff_t i = 0; i < pairs->rows; i++) {
        const real *in = (const real *)entry(pairs, i, 0);
        real *re = (real *)entry(parts, 2 * i, 0), *im = (real *)entry(parts, 2 * i + 1, 0);
        ptrdiff_t j = 0;
        for (; j + LANES <= cols; j += LANES) {
            vec a = load((const char *)(in + 2 * j)), b = load((const char *)(in + 2 * j + LANES));
            store((char *)(re + j), SHUFFLE(a, b, EVEN_LANES));
            store((char *)(im + j), SHUFFLE(a, b, ODD_LANES));
        }
        for (; j < cols; j++) {
            re[j] = in[2 * j];
            im[j] = in[2 * j + 1];
        }
    }
}
