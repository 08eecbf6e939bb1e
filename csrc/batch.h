/* Tiny matrices, one to a lane: see mx_batch_kernels. */

typedef struct {
    vec re, im;
} batched;

INLINE batched get_batched(bool is_complex, const char *from)
{
    return (batched){load(from), is_complex ? load(from + VECTOR_BYTES) : splat(0)};
}

INLINE void put_batched(bool is_complex, char *to, batched z)
{
    store(to, z.re);
    if (is_complex)
        store(to + VECTOR_BYTES, z.im);
}

INLINE batched add_batched_product(bool is_complex, batched sum, batched a, batched b)
{
    sum.re = multiply_add(a.re, b.re, sum.re);
    if (is_complex) {
        sum.im = multiply_add(a.re, b.im, sum.im);
        sum.re = subtract_from(sum.re, a.im, b.im);
        sum.im = multiply_add(a.im, b.re, sum.im);
    }
    return sum;
}

INLINE batched batched_product(bool is_complex, batched a, batched b)
{
    if (is_complex)
        return (batched){multiply_add(-a.im, b.im, a.re * b.re), multiply_add(a.im, b.re, a.re * b.im)};
    return (batched){a.re * b.re, splat(0)};
}

INLINE vec batched_size(bool is_complex, batched z)
{
    const int_vec bits = ~(int_vec)splat(-0.0);
    const vec size = (vec)((int_vec)z.re & bits);
    return is_complex ? size + (vec)((int_vec)z.im & bits) : size;
}

INLINE batched batched_reciprocal(bool is_complex, batched z)
{
    if (!is_complex)
        return (batched){1 / z.re, splat(0)};
    const vec unit = 1 / batched_size(true, z), re = z.re * unit, im = z.im * unit;
    const vec factor = unit / (re * re + im * im);
    return (batched){re * factor, -im * factor};
}

INLINE vec lane_values(const double *values)
{
    vec v;
    UNROLL for (int lane = 0; lane < LANES; lane++)
        v[lane] = (real)values[lane];
    return v;
}

typedef struct {
    mx_matrix a, b, c, out;
    vec alpha;
} batch_product;

INLINE void batch_tile(bool is_complex, int rows, int cols, const batch_product *p, ptrdiff_t i,
                      ptrdiff_t j)
{
    batched sums[4][2];
    UNROLL for (int r = 0; r < rows; r++)
        UNROLL for (int c = 0; c < cols; c++)
            sums[r][c] = (batched){splat(0), splat(0)};
    const char *a = entry(&p->a, i, 0), *b = entry(&p->b, 0, j);
    for (ptrdiff_t k = p->a.cols; k > 0; k--, a += p->a.col_stride, b += p->b.row_stride)
        UNROLL for (int r = 0; r < rows; r++)
            UNROLL for (int c = 0; c < cols; c++)
                sums[r][c] = add_batched_product(is_complex, sums[r][c],
                                                get_batched(is_complex, a + r * p->a.row_stride),
                                                get_batched(is_complex, b + c * p->b.col_stride));
    UNROLL for (int r = 0; r < rows; r++)
        UNROLL for (int c = 0; c < cols; c++) {
            batched z = {splat(0), splat(0)};
            if (p->c.data)
                z = get_batched(is_complex, entry(&p->c, i + r, j + c));
            z.re = multiply_add(p->alpha, sums[r][c].re, z.re);
            z.im = multiply_add(p->alpha, sums[r][c].im, z.im);
            put_batched(is_complex, entry(&p->out, i + r, j + c), z);
        }
}

INLINE void batch_rows(bool is_complex, int rows, const batch_product *p, ptrdiff_t i)
{
    for (ptrdiff_t j = 0; j + 2 <= p->out.cols; j += 2)
        batch_tile(is_complex, rows, 2, p, i, j);
    if (p->out.cols % 2)
        batch_tile(is_complex, rows, 1, p, i, p->out.cols - 1);
}

INLINE void batch_gemm(bool is_complex, double alpha, const mx_matrix *a, const mx_matrix *b,
                      const mx_matrix *c, const mx_matrix *out)
{
    const batch_product p = {*a, *b, *c, *out, splat((real)alpha)};
    ptrdiff_t i = 0;
    for (; !is_complex && i + 4 <= p.out.rows; i += 4)
        batch_rows(false, 4, &p, i);
    for (; i + 2 <= p.out.rows; i += 2)
        batch_rows(is_complex, 2, &p, i);
    if (i < p.out.rows)
        batch_rows(is_complex, 1, &p, i);
}

/* Some entries of row i, from column j on. */
INLINE void substitute_batched(bool is_complex, int cols, const mx_matrix *t, const mx_matrix *x,
                              vec kappa, const batched *reciprocal, ptrdiff_t i, ptrdiff_t j)
{
    batched sums[4];
    UNROLL for (int c = 0; c < cols; c++)
        sums[c] = (batched){splat(0), splat(0)};
    for (ptrdiff_t k = 0; k < i; k++)
        UNROLL for (int c = 0; c < cols; c++)
            sums[c] = add_batched_product(is_complex, sums[c], get_batched(is_complex, entry(t, i, k)),
                                         get_batched(is_complex, entry(x, k, j + c)));
    UNROLL for (int c = 0; c < cols; c++) {
        batched z = get_batched(is_complex, entry(x, i, j + c));
        z = (batched){multiply_add(-kappa, sums[c].re, z.re), multiply_add(-kappa, sums[c].im, z.im)};
        put_batched(is_complex, entry(x, i, j + c),
                   reciprocal ? batched_product(is_complex, z, *reciprocal) : z);
    }
}

typedef enum { GIVEN, ONES, RECIPROCALS } diagonal_kind;

INLINE void batch_substitute(bool is_complex, diagonal_kind kind, mx_matrix t, vec kappa, mx_matrix x)
{
    for (ptrdiff_t i = kind == ONES; i < x.rows; i++) {
        batched inverse = get_batched(is_complex, entry(&t, i, i));
        if (kind == GIVEN)
            inverse = batched_reciprocal(is_complex, inverse);
        ptrdiff_t j = 0;
        for (; j + 4 <= x.cols; j += 4)
            substitute_batched(is_complex, 4, &t, &x, kappa, kind == ONES ? NULL : &inverse, i, j);
        for (; j < x.cols; j++)
            substitute_batched(is_complex, 1, &t, &x, kappa, kind == ONES ? NULL : &inverse, i, j);
    }
}

INLINE void swap_batched_rows(bool is_complex, int_vec lanes, const mx_matrix *a, ptrdiff_t i,
                             ptrdiff_t other)
{
    for (ptrdiff_t j = 0; j < a->cols; j++)
        UNROLL for (int part = 0; part <= is_complex; part++) {
            char *first = entry(a, i, j) + part * VECTOR_BYTES;
            char *second = entry(a, other, j) + part * VECTOR_BYTES;
            const vec u = load(first), v = load(second);
            store(first, blend(lanes, v, u));
            store(second, blend(lanes, u, v));
        }
}

INLINE bool any_lane(int_vec condition)
{
    lane_int any = 0;
    UNROLL for (int lane = 0; lane < LANES; lane++)
        any |= condition[lane];
    return any;
}

/* P a = L U, with the reciprocals of U's diagonal in its place, and x = P x. Returns |U|^2. */
INLINE vec batch_lu(bool is_complex, mx_matrix a, const mx_matrix *x)
{
    vec upper = {0};
    for (ptrdiff_t j = 0; j < a.rows; j++) {
        vec largest = batched_size(is_complex, get_batched(is_complex, entry(&a, j, j)));
        vec best = splat((real)j);
        for (ptrdiff_t i = j + 1; i < a.rows; i++) {
            const vec size = batched_size(is_complex, get_batched(is_complex, entry(&a, i, j)));
            best = blend(size > largest, splat((real)i), best);
            largest = blend(size > largest, size, largest);
        }
        const bool swaps = any_lane(best != (real)j);
        for (ptrdiff_t i = j + 1; swaps && i < a.rows; i++)
            if (any_lane(best == (real)i)) {
                swap_batched_rows(is_complex, best == (real)i, &a, j, i);
                swap_batched_rows(is_complex, best == (real)i, x, j, i);
            }
        for (ptrdiff_t k = j; k < a.cols; k++) {
            const batched u = get_batched(is_complex, entry(&a, j, k));
            upper += u.re * u.re + u.im * u.im;
        }
        const batched inverse = batched_reciprocal(is_complex, get_batched(is_complex, entry(&a, j, j)));
        put_batched(is_complex, entry(&a, j, j), inverse);
        for (ptrdiff_t i = j + 1; i < a.rows; i++) {
            batched l = batched_product(is_complex, get_batched(is_complex, entry(&a, i, j)), inverse);
            put_batched(is_complex, entry(&a, i, j), l);
            l = (batched){-l.re, -l.im};
            for (ptrdiff_t k = j + 1; k < a.cols; k++)
                put_batched(is_complex, entry(&a, i, k),
                           add_batched_product(is_complex, get_batched(is_complex, entry(&a, i, k)), l,
                                              get_batched(is_complex, entry(&a, j, k))));
        }
    }
    return upper;
}

static void batch_squares(const mx_matrix *a, double *squares)
{
    const vec sums = lane_squares(a->data, a->rows * a->cols * a->col_stride);
    UNROLL for (int lane = 0; lane < LANES; lane++)
        squares[lane] = sums[lane];
}

INLINE mx_matrix upside_down(mx_matrix a)
{
    return (mx_matrix){entry(&a, a.rows - 1, 0), a.rows, a.cols, -a.row_stride, a.col_stride};
}

INLINE void batch_solve(bool is_complex, const mx_matrix *a, bool on_right, const mx_matrix *x,
                        const mx_matrix *identity, mx_batch_squares *squares)
{
    const mx_matrix lu = on_right ? transposed(a) : *a;
    const mx_matrix unknowns[] = {*identity, on_right ? transposed(x) : *x};
    const mx_matrix reversed = {entry(&lu, lu.rows - 1, lu.rows - 1), lu.rows, lu.rows,
                                -lu.row_stride, -lu.col_stride};
    batch_squares(a, squares->given);
    const vec upper = batch_lu(is_complex, lu, &unknowns[1]);
    for (int k = 0; k < 2; k++)
        batch_substitute(is_complex, ONES, lu, splat(1), unknowns[k]);
    for (int k = 0; k < 2; k++)
        batch_substitute(is_complex, RECIPROCALS, reversed, splat(1), upside_down(unknowns[k]));
    batch_squares(identity, squares->inverse);
    UNROLL for (int lane = 0; lane < LANES; lane++)
        squares->upper[lane] = upper[lane];
}

static void batch_scale(const double *factors, const mx_matrix *a)
{
    const vec factor = lane_values(factors);
    const char *end = a->data + a->rows * a->cols * a->col_stride;
    for (char *at = a->data; at < end; at += VECTOR_BYTES)
        store(at, factor * load(at));
}

static void batch_add_identity(const mx_matrix *a)
{
    for (ptrdiff_t i = 0; i < a->rows; i++)
        store(entry(a, i, i), load(entry(a, i, i)) + 1);
}
