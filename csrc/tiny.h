/* Solving with a matrix so small that calls and vectors would cost more than the arithmetic. */

typedef struct {
    real re, im;
} scalar;

INLINE scalar read_scalar(bool is_complex, const char *item)
{
    return (scalar){((const real *)item)[0], is_complex ? ((const real *)item)[1] : 0};
}

INLINE scalar product_of(bool is_complex, scalar a, scalar b)
{
    return is_complex ? (scalar){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}
                      : (scalar){a.re * b.re, 0};
}

INLINE void subtract_product(bool is_complex, scalar *from, scalar a, scalar b)
{
    const scalar product = product_of(is_complex, a, b);
    from->re -= product.re;
    from->im -= product.im;
}

/* lu has the reciprocals of U's diagonal, and x is already permuted. */
INLINE void substitute_tiny(bool is_complex, int n, scalar lu[MX_TINY][MX_TINY], scalar *x)
{
    UNROLL for (int i = 1; i < n; i++)
        UNROLL for (int j = 0; j < i; j++)
            subtract_product(is_complex, &x[i], lu[i][j], x[j]);
    UNROLL for (int i = n - 1; i >= 0; i--) {
        UNROLL for (int j = i + 1; j < n; j++)
            subtract_product(is_complex, &x[i], lu[i][j], x[j]);
        x[i] = product_of(is_complex, x[i], lu[i][i]);
    }
}

INLINE double solve_tiny_of_order(bool is_complex, int n, mx_matrix a, mx_matrix x, double limit)
{
    scalar lu[MX_TINY][MX_TINY], column[MX_TINY];
    int sources[MX_TINY];
    double size = 0, inverse_size = 0;
    UNROLL for (int i = 0; i < n; i++) {
        sources[i] = i;
        UNROLL for (int j = 0; j < n; j++) {
            lu[i][j] = read_scalar(is_complex, entry(&a, i, j));
            size += (double)lu[i][j].re * lu[i][j].re + (double)lu[i][j].im * lu[i][j].im;
        }
    }
    UNROLL for (int j = 0; j < n; j++) {
        UNROLL for (int i = j + 1; i < n; i++)
            if (magnitude(is_complex, (char *)&lu[i][j])
                > magnitude(is_complex, (char *)&lu[j][j])) {
                const int source = sources[i];
                sources[i] = sources[j], sources[j] = source;
                UNROLL for (int k = 0; k < n; k++) {
                    const scalar held = lu[i][k];
                    lu[i][k] = lu[j][k], lu[j][k] = held;
                }
            }
        const real pivot[2] = {lu[j][j].re, lu[j][j].im};
        real inverse[2] = {0, 0};
        reciprocal(is_complex, pivot, inverse);
        lu[j][j] = (scalar){inverse[0], inverse[1]};
        UNROLL for (int i = j + 1; i < n; i++) {
            lu[i][j] = product_of(is_complex, lu[i][j], lu[j][j]);
            UNROLL for (int k = j + 1; k < n; k++)
                subtract_product(is_complex, &lu[i][k], lu[i][j], lu[j][k]);
        }
    }

    for (int j = 0; j < n; j++) {
        UNROLL for (int i = 0; i < n; i++)
            column[i] = (scalar){i == j, 0};
        substitute_tiny(is_complex, n, lu, column);
        UNROLL for (int i = 0; i < n; i++)
            inverse_size += (double)column[i].re * column[i].re
                            + (double)column[i].im * column[i].im;
    }
    if (!(size > 1e-200 && size < 1e200 && size * inverse_size < limit * limit))
        return 0;

    for (ptrdiff_t j = 0; j < x.cols; j++) {
        UNROLL for (int i = 0; i < n; i++)
            column[i] = read_scalar(is_complex, entry(&x, sources[i], j));
        substitute_tiny(is_complex, n, lu, column);
        UNROLL for (int i = 0; i < n; i++)
            memcpy(entry(&x, i, j), &column[i], item_bytes(is_complex));
    }
    return sqrt(size * inverse_size);
}

INLINE double solve_tiny(bool is_complex, const mx_matrix *a, const mx_matrix *x, double limit)
{
    switch (a->rows) {
    case 1: return solve_tiny_of_order(is_complex, 1, *a, *x, limit);
    case 2: return solve_tiny_of_order(is_complex, 2, *a, *x, limit);
    case 3: return solve_tiny_of_order(is_complex, 3, *a, *x, limit);
    case 4: return solve_tiny_of_order(is_complex, 4, *a, *x, limit);
    case 5: return solve_tiny_of_order(is_complex, 5, *a, *x, limit);
    default: return 0;
    }
}
