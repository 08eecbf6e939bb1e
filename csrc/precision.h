/* Between this build's precision and single precision. Complex numbers are pairs of reals. */

typedef float single_vec __attribute__((vector_size(LANES * sizeof(float))));

static void to_single(const mx_matrix *a, double negligible, const mx_matrix *out)
{
    const ptrdiff_t reals = a->cols * a->col_stride / REAL_BYTES;
    const real cut = (real)negligible;
    for (ptrdiff_t i = 0; i < a->rows; i++) {
        const char *from = entry(a, i, 0);
        char *to = entry(out, i, 0);
        ptrdiff_t j = 0;
        for (; j + LANES <= reals; j += LANES) {
            const vec v = load(from + j * REAL_BYTES);
            const vec kept = blend(v * v < cut * cut, splat(0), v);
            const single_vec singles = __builtin_convertvector(kept, single_vec);
            memcpy(to + j * sizeof(float), &singles, sizeof singles);
        }
        for (real value; j < reals; j++) {
            memcpy(&value, from + j * REAL_BYTES, sizeof value);
            const float single = fabs(value) < cut ? 0 : (float)value;
            memcpy(to + j * sizeof(float), &single, sizeof single);
        }
    }
}

static void add_widened(const mx_matrix *singles, const mx_matrix *sum)
{
    const ptrdiff_t reals = sum->cols * sum->col_stride / REAL_BYTES;
    for (ptrdiff_t i = 0; i < sum->rows; i++) {
        const float *from = (const float *)entry(singles, i, 0);
        real *to = (real *)entry(sum, i, 0);
        ptrdiff_t j = 0;
        for (single_vec v; j + LANES <= reals; j += LANES) {
            memcpy(&v, from + j, sizeof v);
            store((char *)(to + j), load((char *)(to + j)) + __builtin_convertvector(v, vec));
        }
        for (; j < reals; j++)
            to[j] += from[j];
    }
}
