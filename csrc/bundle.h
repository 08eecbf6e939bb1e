/* The passes of mx_pass_kind. Each lane, or pair of lanes, is a system of its own. */

#define ROWS_PER_SUM 256 /* then partial sums move to double precision */

typedef struct {
    bool is_complex, is_wide;
} bundle_shape;

INLINE ptrdiff_t row_bytes(bundle_shape shape)
{
    return shape.is_wide ? VECTOR_BYTES : item_bytes(shape.is_complex);
}

INLINE vec get_row(bundle_shape shape, const char *bundle, ptrdiff_t i)
{
    const char *row = bundle + i * row_bytes(shape);
    return shape.is_wide ? load(row) : load_few(1 + shape.is_complex, row);
}

INLINE void put_row(bundle_shape shape, char *bundle, ptrdiff_t i, vec v)
{
    if (shape.is_wide)
        store(bundle + i * row_bytes(shape), v);
    else
        store_few(1 + shape.is_complex, bundle + i * row_bytes(shape), v);
}

INLINE const real *item_at(bundle_shape shape, const char *items, ptrdiff_t k)
{
    return (const real *)(items + k * item_bytes(shape.is_complex));
}

/* Row i of a x. */
INLINE vec row_product(bundle_shape shape, mx_rows a, ptrdiff_t i, const char *x)
{
    vec sum = splat(0), imaginary = splat(0);
    for (ptrdiff_t k = a.starts[i], stop = a.starts[i + 1]; k < stop; k++) {
        const vec row = get_row(shape, x, a.columns[k]);
        sum = multiply_add(splat(item_at(shape, a.values, k)[0]), row, sum);
        if (shape.is_complex)
            imaginary = multiply_add(splat(item_at(shape, a.values, k)[1]), row, imaginary);
    }
    return shape.is_complex ? add_times_i(sum, imaginary) : sum;
}

/* A number for each system, with each of its parts in both of a complex system's lanes. */
typedef struct {
    vec re, im;
} lane_factors;

INLINE lane_factors read_factors(bundle_shape shape, const double *row)
{
    lane_factors f = {splat(0), splat(0)};
    for (int lane = 0; lane < LANES; lane++) {
        f.re[lane] = (real)row[shape.is_complex ? lane & ~1 : lane];
        f.im[lane] = (real)row[lane | 1];
    }
    return f;
}

INLINE vec add_times(bundle_shape shape, vec sum, lane_factors f, vec v)
{
    sum = multiply_add(f.re, v, sum);
    return shape.is_complex ? add_times_i(sum, f.im * v) : sum;
}

typedef struct {
    vec straight, crossed;
} products;

INLINE void accumulate(bundle_shape shape, products *sum, vec a, vec b)
{
    sum->straight = multiply_add(a, b, sum->straight);
    if (shape.is_complex)
        sum->crossed = multiply_add(a, SHUFFLE(b, b, PARTNER_LANE), sum->crossed);
}

INLINE void add_to_sums(bundle_shape shape, mx_sums *sums, int k, products sum)
{
    UNROLL for (int lane = 0; lane < row_bytes(shape) / REAL_BYTES; lane++) {
        sums->straight[k][lane] += sum.straight[lane];
        if (shape.is_complex)
            sums->crossed[k][lane] += sum.crossed[lane];
    }
}

/* The functions below work on copies of the pointers, which their stores cannot alias. */

INLINE void forward(bundle_shape shape, const mx_pass *pass, ptrdiff_t start, ptrdiff_t stop)
{
    const mx_rows lower = pass->level->lower;
    const vec omega = splat((real)pass->omega), kappa = splat((real)pass->kappa);
    char *const r = pass->r, *const y = pass->y;
    for (ptrdiff_t i = start; i < stop; i++)
        put_row(shape, y, i,
                multiply_add(-kappa, row_product(shape, lower, i, y), omega * get_row(shape, r, i)));
}

INLINE void backward(bundle_shape shape, bool smooths, const mx_pass *pass, ptrdiff_t start,
                     ptrdiff_t stop)
{
    const mx_rows lower = pass->level->lower, upper = pass->level->upper;
    const vec omega = splat((real)pass->omega), kappa = splat((real)pass->kappa);
    const bool is_sor = pass->omega == pass->kappa;
    char *const r = pass->r, *const y = pass->y, *const z = pass->z, *const w = pass->w;
    for (ptrdiff_t i = stop - 1; i >= start; i--) {
        vec given = get_row(shape, y, i);
        if (smooths) {
            given += omega * (get_row(shape, r, i) - given - row_product(shape, lower, i, y));
            if (!is_sor)
                given -= (omega - kappa) * row_product(shape, upper, i, y);
        }
        const vec above = row_product(shape, upper, i, z);
        const vec result = multiply_add(-kappa, above, given);
        put_row(shape, z, i, result);
        put_row(shape, w, i, result + above);
    }
}

INLINE void restrict_residual(bundle_shape shape, const mx_pass *pass, ptrdiff_t start,
                              ptrdiff_t stop)
{
    const mx_level a = *pass->level;
    const vec slack = splat((real)(1 / pass->omega - 1));
    const bool is_sor = pass->omega == pass->kappa; /* then r - y - L y is known */
    char *const r = pass->r, *const y = pass->y, *const coarse = pass->coarse;
    for (ptrdiff_t row = start; row < stop; row++) {
        vec sum = splat(0);
        for (ptrdiff_t k = a.members.starts[row]; k < a.members.starts[row + 1]; k++) {
            const ptrdiff_t i = a.members.columns[k];
            const vec own = get_row(shape, y, i);
            const vec rest = is_sor ? slack * own
                                    : get_row(shape, r, i) - own - row_product(shape, a.lower, i, y);
            sum = add_scaled(shape.is_complex, sum, item_at(shape, a.members.values, k),
                             rest - row_product(shape, a.upper, i, y));
        }
        put_row(shape, coarse, row, sum);
    }
}

INLINE void prolong(bundle_shape shape, const mx_pass *pass, ptrdiff_t start, ptrdiff_t stop)
{
    const int *aggregates = pass->level->aggregates;
    const char *stretches = pass->level->stretches, *coarse = pass->coarse;
    char *const y = pass->y;
    for (ptrdiff_t i = start; i < stop; i++) {
        vec correction = get_row(shape, coarse, aggregates[i]);
        if (stretches)
            correction = scaled(shape.is_complex, item_at(shape, stretches, i), correction);
        put_row(shape, y, i, get_row(shape, y, i) + correction);
    }
}

INLINE void finish(bundle_shape shape, const mx_pass *pass, ptrdiff_t start, ptrdiff_t stop,
                   mx_sums *sums)
{
    const mx_rows lower = pass->level->lower;
    const char *weights = pass->is_weighted ? pass->level->weights : NULL, *test = pass->test;
    char *const r = pass->r, *const z = pass->z, *const w = pass->w, *const q = pass->q;
    for (ptrdiff_t i = start; i < stop;) {
        products with_r = {0}, with_w = {0}, with_q = {0};
        for (const ptrdiff_t end = MIN(i + ROWS_PER_SUM, stop); i < end; i++) {
            const vec image = get_row(shape, w, i) + row_product(shape, lower, i, z);
            put_row(shape, w, i, image);
            vec t = get_row(shape, test, i);
            if (weights)
                t = scaled(shape.is_complex, item_at(shape, weights, i), t);
            accumulate(shape, &with_r, t, get_row(shape, r, i));
            accumulate(shape, &with_w, t, image);
            if (q)
                accumulate(shape, &with_q, t, get_row(shape, q, i));
        }
        add_to_sums(shape, sums, 0, with_r);
        add_to_sums(shape, sums, 1, with_w);
        add_to_sums(shape, sums, 2, with_q);
    }
}

INLINE void advance(bundle_shape shape, const mx_pass *pass, ptrdiff_t start, ptrdiff_t stop,
                    mx_sums *sums)
{
    const lane_factors length = read_factors(shape, pass->factors[0]);
    const lane_factors turn = read_factors(shape, pass->factors[1]), back = {-length.re, -length.im};
    const char *weights = pass->level->weights, *test = pass->test, *z = pass->z, *w = pass->w;
    char *const p = pass->p, *const q = pass->q, *const x = pass->x, *const r = pass->r;
    for (ptrdiff_t i = start; i < stop;) {
        products weighted = {0}, plain = {0}, tested = {0};
        for (const ptrdiff_t end = MIN(i + ROWS_PER_SUM, stop); i < end; i++) {
            vec direction = get_row(shape, z, i), image = get_row(shape, w, i);
            if (p) {
                direction = add_times(shape, direction, turn, get_row(shape, p, i));
                image = add_times(shape, image, turn, get_row(shape, q, i));
                put_row(shape, p, i, direction);
                put_row(shape, q, i, image);
            }
            const vec rest = add_times(shape, get_row(shape, r, i), back, image);
            put_row(shape, x, i, add_times(shape, get_row(shape, x, i), length, direction));
            put_row(shape, r, i, rest);
            const vec unscaled = scaled(shape.is_complex, item_at(shape, weights, i), rest);
            weighted.straight = multiply_add(unscaled, unscaled, weighted.straight);
            if (test) {
                plain.straight = multiply_add(rest, rest, plain.straight);
                accumulate(shape, &tested, get_row(shape, test, i), rest);
            }
        }
        add_to_sums(shape, sums, 0, weighted);
        add_to_sums(shape, sums, 1, plain);
        add_to_sums(shape, sums, 2, tested);
    }
}

INLINE void combine_bundles(bundle_shape shape, const mx_pass *pass, ptrdiff_t start,
                            ptrdiff_t stop)
{
    const lane_factors f0 = read_factors(shape, pass->factors[0]);
    const lane_factors f1 = read_factors(shape, pass->factors[1]);
    const lane_factors f2 = read_factors(shape, pass->factors[2]);
    char *const p = pass->p, *const q = pass->q, *const r = pass->r, *const x = pass->x;
    for (ptrdiff_t i = start; i < stop; i++) {
        vec sum = add_times(shape, splat(0), f0, get_row(shape, p, i));
        sum = add_times(shape, sum, f1, get_row(shape, q, i));
        put_row(shape, x, i, add_times(shape, sum, f2, get_row(shape, r, i)));
    }
}

INLINE void run_shaped_pass(bundle_shape shape, const mx_pass *pass, ptrdiff_t start,
                            ptrdiff_t stop, mx_sums *sums)
{
    switch (pass->kind) {
    case MX_FORWARD: forward(shape, pass, start, stop); break;
    case MX_BACKWARD: backward(shape, false, pass, start, stop); break;
    case MX_RESTRICT: restrict_residual(shape, pass, start, stop); break;
    case MX_PROLONG: prolong(shape, pass, start, stop); break;
    case MX_SMOOTH: backward(shape, true, pass, start, stop); break;
    case MX_FINISH: finish(shape, pass, start, stop, sums); break;
    case MX_ADVANCE: advance(shape, pass, start, stop, sums); break;
    case MX_COMBINE: combine_bundles(shape, pass, start, stop); break;
    }
}

INLINE void run_pass(bool is_complex, const mx_pass *pass, ptrdiff_t start, ptrdiff_t stop,
                     mx_sums *sums)
{
    if (pass->is_wide)
        run_shaped_pass((bundle_shape){is_complex, true}, pass, start, stop, sums);
    else
        run_shaped_pass((bundle_shape){is_complex, false}, pass, start, stop, sums);
}
