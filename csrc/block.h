/* The passes of mx_pass_kind. Each lane, or pair of lanes, is a system of its own. */

#define ROWS_PER_SUM 256 /* then partial sums move to double precision */

/* One column of a block, or a vector's worth of them. */
typedef struct {
    bool is_complex, is_wide;
    ptrdiff_t width, first; /* the block's columns, and the first of those that are worked on */
} strip;

INLINE int strip_columns(strip s)
{
    return s.is_wide ? LANES >> s.is_complex : 1;
}

INLINE vec get_row(strip s, const char *block, ptrdiff_t i)
{
    const char *row = block + (i * s.width + s.first) * item_bytes(s.is_complex);
    return s.is_wide ? load(row) : load_few(1 + s.is_complex, row);
}

INLINE void put_row(strip s, char *block, ptrdiff_t i, vec v)
{
    char *row = block + (i * s.width + s.first) * item_bytes(s.is_complex);
    if (s.is_wide)
        store(row, v);
    else
        store_few(1 + s.is_complex, row, v);
}

INLINE const real *item_at(strip s, const char *items, ptrdiff_t k)
{
    return (const real *)(items + k * item_bytes(s.is_complex));
}

/* Row i of a x. */
INLINE vec row_product(strip s, mx_csr a, ptrdiff_t i, const char *x)
{
    vec sum = splat(0), imaginary = splat(0);
    for (ptrdiff_t k = a.indptr[i], stop = a.indptr[i + 1]; k < stop; k++) {
        const vec row = get_row(s, x, a.indices[k]);
        sum = multiply_add(splat(item_at(s, a.values, k)[0]), row, sum);
        if (s.is_complex)
            imaginary = multiply_add(splat(item_at(s, a.values, k)[1]), row, imaginary);
    }
    return s.is_complex ? add_times_i(sum, imaginary) : sum;
}

/* A number for each system, with each of its parts in both of a complex system's lanes. */
typedef struct {
    vec re, im;
} lane_factors;

INLINE lane_factors read_factors(strip s, const mx_numbers *numbers)
{
    lane_factors f = {splat(0), splat(0)};
    for (int lane = 0; numbers && lane < strip_columns(s) << s.is_complex; lane++) {
        f.re[lane] = (real)__real__ numbers->of[s.first + (lane >> s.is_complex)];
        f.im[lane] = (real)__imag__ numbers->of[s.first + (lane >> s.is_complex)];
    }
    return f;
}

INLINE vec add_times(strip s, vec sum, lane_factors f, vec v)
{
    sum = multiply_add(f.re, v, sum);
    return s.is_complex ? add_times_i(sum, f.im * v) : sum;
}

/* For each real number, its products with the same one of another row, and with its partner. */
typedef struct {
    vec straight, crossed;
} products;

INLINE void accumulate(strip s, products *sum, vec a, vec b)
{
    sum->straight = multiply_add(a, b, sum->straight);
    if (s.is_complex)
        sum->crossed = multiply_add(a, SHUFFLE(b, b, PARTNER_LANE), sum->crossed);
}

INLINE void add_to_sums(strip s, mx_numbers *sums, products sum, bool conjugates)
{
    const double sign = conjugates ? 1 : -1;
    UNROLL for (int j = 0; j < strip_columns(s); j++) {
        __real__ sums->of[s.first + j] += sum.straight[j << s.is_complex];
        if (s.is_complex) {
            __real__ sums->of[s.first + j] += sign * sum.straight[2 * j + 1];
            __imag__ sums->of[s.first + j] += sum.crossed[2 * j] - sign * sum.crossed[2 * j + 1];
        }
    }
}

/* The functions below take a copy of the pass, which their stores cannot alias. */

INLINE void forward(strip s, const mx_pass p, ptrdiff_t start, ptrdiff_t stop)
{
    const vec omega = splat((real)p.omega), kappa = splat((real)p.kappa);
    for (ptrdiff_t i = start; i < stop; i++)
        put_row(s, p.y, i,
                multiply_add(-kappa, row_product(s, p.lower, i, p.y), omega * get_row(s, p.r, i)));
}

INLINE void residual(strip s, const mx_pass p, ptrdiff_t start, ptrdiff_t stop)
{
    const vec slack = splat((real)(1 / p.omega - 1));
    const bool is_sor = p.omega == p.kappa; /* then r - y - L y is known */
    for (ptrdiff_t i = start; i < stop; i++) {
        const vec own = get_row(s, p.y, i);
        const vec rest = is_sor ? slack * own
                                : get_row(s, p.r, i) - own - row_product(s, p.lower, i, p.y);
        put_row(s, p.w, i, rest - row_product(s, p.upper, i, p.y));
    }
}

INLINE void backward(strip s, bool smooths, const mx_pass p, ptrdiff_t start, ptrdiff_t stop)
{
    const vec omega = splat((real)p.omega), kappa = splat((real)p.kappa);
    const bool is_sor = p.omega == p.kappa;
    for (ptrdiff_t i = stop - 1; i >= start; i--) {
        vec given = get_row(s, p.y, i);
        if (smooths) {
            given += omega * (get_row(s, p.r, i) - given - row_product(s, p.lower, i, p.y));
            if (!is_sor)
                given -= (omega - kappa) * row_product(s, p.upper, i, p.y);
        }
        const vec above = row_product(s, p.upper, i, p.z);
        const vec result = multiply_add(-kappa, above, given);
        put_row(s, p.z, i, result);
        put_row(s, p.w, i, result + above);
    }
}

INLINE void transfer(strip s, const mx_pass p, ptrdiff_t start, ptrdiff_t stop)
{
    for (ptrdiff_t i = start; i < stop; i++)
        put_row(s, p.z, i, row_product(s, p.lower, i, p.r) + (p.y ? get_row(s, p.y, i) : splat(0)));
}

INLINE void finish(strip s, const mx_pass p, ptrdiff_t start, ptrdiff_t stop, mx_numbers *sums)
{
    for (ptrdiff_t i = start; i < stop;) {
        products with_r = {0}, with_w = {0}, with_q = {0};
        for (const ptrdiff_t end = MIN(i + ROWS_PER_SUM, stop); i < end; i++) {
            vec image = get_row(s, p.w, i);
            if (p.lower.indptr)
                put_row(s, p.w, i, image += row_product(s, p.lower, i, p.z));
            vec t = get_row(s, p.test, i);
            if (p.weights)
                t = scaled(s.is_complex, item_at(s, p.weights, i), t);
            accumulate(s, &with_r, t, get_row(s, p.r, i));
            accumulate(s, &with_w, t, image);
            if (p.q)
                accumulate(s, &with_q, t, get_row(s, p.q, i));
        }
        add_to_sums(s, sums, with_r, p.conjugates);
        add_to_sums(s, sums + 1, with_w, p.conjugates);
        add_to_sums(s, sums + 2, with_q, p.conjugates);
    }
}

INLINE void advance(strip s, const mx_pass p, ptrdiff_t start, ptrdiff_t stop, mx_numbers *sums)
{
    const lane_factors alpha = read_factors(s, p.factors[0]), back = {-alpha.re, -alpha.im};
    const lane_factors beta = read_factors(s, p.factors[1]);
    for (ptrdiff_t i = start; i < stop;) {
        products weighted = {0}, plain = {0}, tested = {0};
        for (const ptrdiff_t end = MIN(i + ROWS_PER_SUM, stop); i < end; i++) {
            vec direction = get_row(s, p.z, i), image = get_row(s, p.w, i);
            if (p.p) {
                put_row(s, p.p, i, direction = add_times(s, direction, beta, get_row(s, p.p, i)));
                put_row(s, p.q, i, image = add_times(s, image, beta, get_row(s, p.q, i)));
            }
            const vec rest = add_times(s, get_row(s, p.r, i), back, image);
            put_row(s, p.x, i, add_times(s, get_row(s, p.x, i), alpha, direction));
            put_row(s, p.r, i, rest);
            const vec unscaled = scaled(s.is_complex, item_at(s, p.weights, i), rest);
            weighted.straight = multiply_add(unscaled, unscaled, weighted.straight);
            if (p.test) {
                plain.straight = multiply_add(rest, rest, plain.straight);
                accumulate(s, &tested, get_row(s, p.test, i), rest);
            }
        }
        add_to_sums(s, sums, weighted, true);
        add_to_sums(s, sums + 1, plain, true);
        add_to_sums(s, sums + 2, tested, true);
    }
}

INLINE void combine_blocks(strip s, const mx_pass p, ptrdiff_t start, ptrdiff_t stop)
{
    const lane_factors f0 = read_factors(s, p.factors[0]), f1 = read_factors(s, p.factors[1]);
    const lane_factors f2 = read_factors(s, p.factors[2]);
    for (ptrdiff_t i = start; i < stop; i++) {
        vec sum = add_times(s, splat(0), f0, get_row(s, p.p, i));
        sum = add_times(s, sum, f1, get_row(s, p.q, i));
        put_row(s, p.x, i, add_times(s, sum, f2, get_row(s, p.r, i)));
    }
}

INLINE void run_on_strip(strip s, const mx_pass *p, ptrdiff_t start, ptrdiff_t stop,
                         mx_numbers *sums)
{
    switch (p->kind) {
    case MX_FORWARD: forward(s, *p, start, stop); break;
    case MX_BACKWARD: backward(s, false, *p, start, stop); break;
    case MX_RESIDUAL: residual(s, *p, start, stop); break;
    case MX_TRANSFER: transfer(s, *p, start, stop); break;
    case MX_SMOOTH: backward(s, true, *p, start, stop); break;
    case MX_FINISH: finish(s, *p, start, stop, sums); break;
    case MX_ADVANCE: advance(s, *p, start, stop, sums); break;
    case MX_COMBINE: combine_blocks(s, *p, start, stop); break;
    }
}

INLINE void run_pass(bool is_complex, const mx_pass *pass, ptrdiff_t start, ptrdiff_t stop,
                     mx_numbers *sums)
{
    if (pass->width == 1)
        run_on_strip((strip){is_complex, false, 1, 0}, pass, start, stop, sums);
    else
        for (ptrdiff_t j = 0; j < pass->width; j += LANES >> is_complex)
            run_on_strip((strip){is_complex, true, pass->width, j}, pass, start, stop, sums);
}
