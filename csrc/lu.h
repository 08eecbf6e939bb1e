/* LU with partial pivoting, in Crout's order: each strip of columns, one vector wide, is
 * brought up to date by one product, factored, and its rows of U found by substitution. */

INLINE real magnitude(bool is_complex, const char *item)
{
    const real *z = (const real *)item;
    return (real)(is_complex ? fabs(z[0]) + fabs(z[1]) : fabs(z[0]));
}

INLINE void swap_rows(char *first, char *second, ptrdiff_t bytes)
{
    FOR_EACH_VECTOR(bytes, at, partial, mask, {
        vec held = load_if(partial, first + at, mask);
        store_if(partial, first + at, load_if(partial, second + at, mask), mask);
        store_if(partial, second + at, held, mask);
    });
}

/* The size comes first, in four searches that do not wait for each other. */
INLINE ptrdiff_t find_pivot(bool is_complex, const mx_matrix *a, ptrdiff_t j)
{
    real largest[4] = {0, 0, 0, 0};
    for (ptrdiff_t i = j; i < a->rows; i += 4)
        UNROLL for (int k = 0; k < 4; k++) {
            const real size = magnitude(is_complex, entry(a, MIN(i + k, a->rows - 1), j));
            largest[k] = MAX(size, largest[k]);
        }
    const real size = MAX(MAX(largest[0], largest[1]), MAX(largest[2], largest[3]));
    ptrdiff_t pivot = j;
    while (magnitude(is_complex, entry(a, pivot, j)) < size)
        pivot++;
    return pivot;
}

/* Eliminates below a[j, j] within the strip that starts at column `first`. */
INLINE void eliminate(bool is_complex, bool partial, mx_matrix a, ptrdiff_t first, ptrdiff_t j,
                      lane_mask mask)
{
    const lane_int column = (lane_int)(j - first);
    const int_vec items = is_complex ? LANE_NUMBERS >> 1 : LANE_NUMBERS;
    const int_vec at_pivot = items == column;
    const vec upper = blend(items > column, -load_if(partial, entry(&a, j, first), mask), splat(0));
    const vec i_upper = add_times_i(splat(0), upper);
    real inverse[2] = {0, 0};
    reciprocal(is_complex, (const real *)entry(&a, j, j), inverse);

    for (ptrdiff_t i = j + 1; i < a.rows; i++) {
        const real *z = (const real *)entry(&a, i, j);
        vec row = load_if(partial, entry(&a, i, first), mask);
        const vec multipliers = scaled(is_complex, inverse, row);
        if (is_complex) {
            row = multiply_add(splat(z[0] * inverse[0] - z[1] * inverse[1]), upper, row);
            row = multiply_add(splat(z[0] * inverse[1] + z[1] * inverse[0]), i_upper, row);
        } else {
            row = multiply_add(splat(z[0]) * splat(inverse[0]), upper, row);
        }
        store_if(partial, entry(&a, i, first), blend(at_pivot, multipliers, row), mask);
    }
}

INLINE void lu(bool is_complex, const mx_matrix *matrix, int *pivots)
{
    const mx_matrix a = *matrix, unit_diagonal = {0};
    const ptrdiff_t item = item_bytes(is_complex), strip = VECTOR_BYTES / item;
    for (ptrdiff_t first = 0; first < a.cols; first += strip) {
        const ptrdiff_t end = MIN(first + strip, a.cols);
        if (first > 0) {
            const mx_matrix lower = block(&a, first, 0, a.rows - first, first);
            const mx_matrix upper = block(&a, 0, first, first, end - first);
            const mx_matrix columns = block(&a, first, first, a.rows - first, end - first);
            gemm(is_complex, -1, &lower, &upper, 1, &columns, &columns, NULL);
        }
        const lane_mask mask = last_vector_mask((end - first) * item);
        for (ptrdiff_t j = first; j < end; j++) {
            const ptrdiff_t pivot = find_pivot(is_complex, &a, j);
            pivots[j] = (int)pivot;
            if (pivot != j)
                swap_rows(entry(&a, j, 0), entry(&a, pivot, 0), a.cols * item);
            if (magnitude(is_complex, entry(&a, j, j)) == 0)
                continue;
            if (end - first == strip)
                eliminate(is_complex, false, a, first, j, mask);
            else
                eliminate(is_complex, true, a, first, j, mask);
        }
        const mx_matrix right = block(&a, 0, end, end, a.cols - end);
        substitute_from(is_complex, first, &a, &unit_diagonal, 1, NULL, &right, NULL);
    }
}
