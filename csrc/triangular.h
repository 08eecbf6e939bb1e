/* Forward substitution. Transposed and upper triangles are the same loop on other strides. */

typedef struct {
    ptrdiff_t rows;
    ptrdiff_t solved; /* rows of x above the first one, already final */
    const char *t, *reciprocals;
    char *x;
    ptrdiff_t t_row_stride, t_col_stride, reciprocal_stride, x_stride;
    vec minus_kappa[MAX_VECTORS];
    lane_mask mask;
    mx_lookahead *ahead;
} substitution_job;

INLINE void substitution_tile(panel_shape shape, int rows, ptrdiff_t row,
                              const substitution_job *job)
{
    const lane_mask mask = job->mask;
    const ptrdiff_t first = job->solved + row, x_stride = job->x_stride;
    const ptrdiff_t row_stride = job->t_row_stride, col_stride = job->t_col_stride;
    const char *t = job->t + first * row_stride;
    vec sums[MAX_ROWS][MAX_VECTORS];
    multiply_tile(shape, rows, first, t, row_stride, col_stride, job->x, x_stride, mask,
                  job->ahead, sums);

    t += first * col_stride;
    char *x = job->x + first * x_stride;
    UNROLL for (int r = 0; r < rows; r++, x += x_stride, t += col_stride) {
        UNROLL for (int v = 0; v < shape.vectors; v++) {
            vec given = load_if(is_partial(shape, v), x + v * VECTOR_BYTES, mask);
            sums[r][v] = multiply_add(job->minus_kappa[v], sums[r][v], given);
        }
        if (job->reciprocals) {
            const real *factor =
                (const real *)(job->reciprocals + (first + r) * job->reciprocal_stride);
            UNROLL for (int v = 0; v < shape.vectors; v++)
                sums[r][v] = scaled(shape.is_complex, factor, sums[r][v]);
        }
        UNROLL for (int below = r + 1; below < rows; below++)
            UNROLL for (int v = 0; v < shape.vectors; v++)
                sums[below][v] = add_scaled(shape.is_complex, sums[below][v],
                                            (const real *)(t + below * row_stride), sums[r][v]);
        UNROLL for (int v = 0; v < shape.vectors; v++)
            store_if(is_partial(shape, v), x + v * VECTOR_BYTES, sums[r][v], mask);
    }
}

INLINE void substitution_tiles(panel_shape shape, const substitution_job *job)
{
    FOR_EACH_TILE(substitution_tile, shape, job->rows, job);
}

DEFINE_PANELS(substitution_panel, substitution_tiles, substitution_job)

INLINE void scale_rows(bool is_complex, const mx_matrix *factors, const mx_matrix *x)
{
    const ptrdiff_t width = x->cols * item_bytes(is_complex);
    for (ptrdiff_t i = 0; i < x->rows; i++) {
        const real *factor = (const real *)entry(factors, i, 0);
        char *row = entry(x, i, 0);
        FOR_EACH_VECTOR(width, at, partial, mask, {
            vec v = load_if(partial, row + at, mask);
            store_if(partial, row + at, scaled(is_complex, factor, v), mask);
        });
    }
}

/* forward_substitute, taking the first `solved` rows of x as done. */
INLINE void substitute_from(bool is_complex, ptrdiff_t solved, const mx_matrix *t,
                            const mx_matrix *reciprocals, double kappa, const char *kappas,
                            const mx_matrix *x, mx_lookahead *ahead)
{
    const ptrdiff_t width = x->cols * item_bytes(is_complex);
    substitution_job job;
    job.rows = x->rows - solved;
    job.solved = solved;
    job.ahead = ahead;
    job.t = t->data;
    job.t_row_stride = t->row_stride;
    job.t_col_stride = t->col_stride;
    job.reciprocals = reciprocals->data;
    job.reciprocal_stride = reciprocals->row_stride;
    job.x_stride = x->row_stride;
    for (int v = 0; v < MAX_VECTORS; v++)
        job.minus_kappa[v] = splat((real)-kappa);
    for (ptrdiff_t done = 0, bytes; done < width; done += bytes) {
        bytes = next_panel_bytes(width - done);
        job.x = x->data + done;
        job.mask = last_vector_mask(bytes);
        if (kappas)
            FOR_EACH_VECTOR(bytes, at, partial, mask, {
                job.minus_kappa[at / VECTOR_BYTES] = -load_if(partial, kappas + done + at, mask);
            });
        substitution_panel(is_complex, bytes, &job);
    }
}

INLINE void forward_substitute(bool is_complex, const mx_matrix *t, const mx_matrix *reciprocals,
                               double kappa, const void *kappas, const mx_matrix *x,
                               mx_lookahead *ahead)
{
    if (kappa != 0 || kappas)
        substitute_from(is_complex, 0, t, reciprocals, kappa, kappas, x, ahead);
    else if (reciprocals->data)
        scale_rows(is_complex, reciprocals, x);
}
