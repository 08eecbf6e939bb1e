/* Vectors of complex numbers, with the real and the imaginary parts apart. */

typedef struct {
    vec re, im;
} split;

INLINE split rotated(split z, real re, real im)
{
    return (split){z.re * re - z.im * im, z.re * im + z.im * re};
}

INLINE split plus(split a, split b) { return (split){a.re + b.re, a.im + b.im}; }
INLINE split minus(split a, split b) { return (split){a.re - b.re, a.im - b.im}; }
INLINE split times_i(split z) { return (split){-z.im, z.re}; }
INLINE split conjugate(split z) { return (split){z.re, -z.im}; }
INLINE split times(split z, real factor) { return (split){z.re * factor, z.im * factor}; }

/* Row k of an interleaved matrix, for the lanes that are `at` bytes into a row of reals. Only a
 * row's end is masked, since a masked store is slow on some processors. */
INLINE void write_split(const mx_matrix *pairs, ptrdiff_t k, ptrdiff_t at, split z)
{
    const ptrdiff_t reals = 2 * (pairs->cols - at / REAL_BYTES);
    char *to = entry(pairs, k, 0) + 2 * at;
    const vec lower = SHUFFLE(z.re, z.im, LOWER_REALS), upper = SHUFFLE(z.re, z.im, UPPER_REALS);
    store_if(reals < LANES, to, lower, first_lanes(MIN(reals, LANES)));
    if (reals > LANES)
        store_if(reals < 2 * LANES, to + VECTOR_BYTES, upper, first_lanes(MIN(reals - LANES, LANES)));
}

INLINE split read_split(const mx_matrix *pairs, ptrdiff_t k, ptrdiff_t at)
{
    const ptrdiff_t reals = 2 * (pairs->cols - at / REAL_BYTES);
    const char *from = entry(pairs, k, 0) + 2 * at;
    const vec a = load_if(reals < LANES, from, first_lanes(MIN(reals, LANES)));
    vec b = {0};
    if (reals > LANES)
        b = load_if(reals < 2 * LANES, from + VECTOR_BYTES, first_lanes(MIN(reals - LANES, LANES)));
    return (split){SHUFFLE(a, b, EVEN_LANES), SHUFFLE(a, b, ODD_LANES)};
}
