/* A sparse matrix acting on the rows of a dense one, a panel of columns at a time. */

typedef struct {
    mx_sparse a;
    const char *reciprocals, *b, *c;
    char *out;
    ptrdiff_t b_stride, c_stride, out_stride, first_row;
    bool lower;
    real alpha, beta;
    vec kappa[MAX_VECTORS];
    lane_mask mask;
} sparse_job;

typedef struct {
    ptrdiff_t start, stop;
} entries;

INLINE vec load_part(panel_shape shape, int v, const char *row, lane_mask mask)
{
    return shape.few ? load_few(shape.few, row)
                     : load_if(is_partial(shape, v), row + v * VECTOR_BYTES, mask);
}

INLINE void store_part(panel_shape shape, int v, char *row, vec items, lane_mask mask)
{
    if (shape.few)
        store_few(shape.few, row, items);
    else
        store_if(is_partial(shape, v), row + v * VECTOR_BYTES, items, mask);
}

/* The entries of row i that are strictly below, or strictly above, the diagonal. */
INLINE entries triangle_of_row(const mx_sparse *a, ptrdiff_t i, bool lower)
{
    const ptrdiff_t middle = a->diagonal_at[i], stop = a->indptr[i + 1];
    if (lower)
        return (entries){a->indptr[i], middle};
    return (entries){middle + (middle < stop && a->indices[middle] == i), stop};
}

/* sums = the rows of x, weighted by some entries of a. */
INLINE void gather(panel_shape shape, const mx_sparse *a, entries range, const char *x,
                   ptrdiff_t stride, lane_mask mask, vec sums[MAX_VECTORS])
{
    vec imaginary[MAX_VECTORS];
    UNROLL for (int v = 0; v < shape.vectors; v++)
        sums[v] = imaginary[v] = splat(0);
    for (ptrdiff_t k = range.start; k < range.stop; k++) {
        const real *value = (const real *)(a->values + k * item_bytes(shape.is_complex));
        const char *row = x + a->indices[k] * stride;
        UNROLL for (int v = 0; v < shape.vectors; v++) {
            const vec items = load_part(shape, v, row, mask);
            sums[v] = multiply_add(splat(value[0]), items, sums[v]);
            if (shape.is_complex)
                imaginary[v] = multiply_add(splat(value[1]), items, imaginary[v]);
        }
    }
    if (shape.is_complex)
        UNROLL for (int v = 0; v < shape.vectors; v++)
            sums[v] = add_times_i(sums[v], imaginary[v]);
}

INLINE void multiply_rows(panel_shape shape, const sparse_job *shared)
{
    const sparse_job job = *shared; /* a copy that stores cannot alias */
    for (ptrdiff_t i = 0; i < job.a.rows; i++) {
        vec sums[MAX_VECTORS];
        const entries row = {job.a.indptr[i], job.a.indptr[i + 1]};
        gather(shape, &job.a, row, job.b, job.b_stride, job.mask, sums);
        UNROLL for (int v = 0; v < shape.vectors; v++) {
            vec result = splat(job.alpha) * sums[v];
            if (job.beta != 0)
                result += splat(job.beta) * load_part(shape, v, job.c + i * job.c_stride, job.mask);
            store_part(shape, v, job.out + i * job.out_stride, result, job.mask);
        }
    }
}

/* Row i of out = alpha (D + kappa T)^-1 b. Also gives that row of b, and of T out. */
INLINE void substitute_row(panel_shape shape, const sparse_job *job, ptrdiff_t i,
                           vec given[MAX_VECTORS], vec sums[MAX_VECTORS])
{
    gather(shape, &job->a, triangle_of_row(&job->a, i, job->lower), job->out, job->out_stride,
           job->mask, sums);
    const real *reciprocal = (const real *)(job->reciprocals + i * item_bytes(shape.is_complex));
    UNROLL for (int v = 0; v < shape.vectors; v++) {
        given[v] = load_part(shape, v, job->b + i * job->b_stride, job->mask);
        const vec rest = multiply_add(-job->kappa[v], sums[v], splat(job->alpha) * given[v]);
        store_part(shape, v, job->out + i * job->out_stride,
                   scaled(shape.is_complex, reciprocal, rest), job->mask);
    }
}

INLINE void substitute_rows(panel_shape shape, const sparse_job *shared)
{
    const sparse_job job = *shared;
    vec given[MAX_VECTORS], sums[MAX_VECTORS];
    for (ptrdiff_t n = 0; n < job.a.rows - job.first_row; n++)
        substitute_row(shape, &job, job.lower ? job.first_row + n : job.a.rows - 1 - n, given, sums);
}

/* With z = alpha (D + kappa T)^-1 b and U the other triangle,
 *     b - a z = (1 - alpha) b - (1 - kappa) T z - U z,
 * so each entry of a is used once. U z follows as closely as z allows, while it is in cache. */
INLINE void sweep_rows(panel_shape shape, const sparse_job *shared)
{
    const sparse_job job = *shared;
    const ptrdiff_t rows = job.a.rows, direction = job.lower ? 1 : -1;
    ptrdiff_t i = job.lower ? 0 : rows - 1, behind = i;
    vec given[MAX_VECTORS], sums[MAX_VECTORS];
    for (ptrdiff_t n = 0; n < rows; n++, i += direction) {
        substitute_row(shape, &job, i, given, sums);
        UNROLL for (int v = 0; v < shape.vectors; v++)
            store_part(shape, v, (char *)job.b + i * job.b_stride,
                       splat(1 - job.alpha) * given[v] - (1 - job.kappa[v]) * sums[v], job.mask);

        for (; behind != i + direction; behind += direction) {
            const entries rest = triangle_of_row(&job.a, behind, !job.lower);
            if (rest.start < rest.stop && (job.lower ? job.a.indices[rest.stop - 1] > i
                                                     : job.a.indices[rest.start] < i))
                break;
            gather(shape, &job.a, rest, job.out, job.out_stride, job.mask, sums);
            UNROLL for (int v = 0; v < shape.vectors; v++) {
                char *at = (char *)job.b + behind * job.b_stride;
                store_part(shape, v, at, load_part(shape, v, at, job.mask) - sums[v], job.mask);
            }
        }
    }
}

DEFINE_PANELS(multiply_panel, multiply_rows, sparse_job)
DEFINE_PANELS(substitute_panel, substitute_rows, sparse_job)
DEFINE_PANELS(sweep_panel, sweep_rows, sparse_job)

/* Contiguous rows of one or two numbers. Constant strides and sides leave registers for the rest. */
INLINE void act_on_few(panel_shape shape, mx_operation operation, const sparse_job *given)
{
    sparse_job job = *given;
    job.b_stride = job.c_stride = job.out_stride = shape.few * REAL_BYTES;
    if (operation == MX_MULTIPLY) {
        multiply_rows(shape, &job);
        return;
    }
    UNROLL for (int lower = 0; lower < 2; lower++)
        if (given->lower == lower) {
            job.lower = lower;
            if (operation == MX_SUBSTITUTE)
                substitute_rows(shape, &job);
            else
                sweep_rows(shape, &job);
        }
}

INLINE void sparse(bool is_complex, const mx_sparse_action *action, const mx_matrix *b,
                   const mx_matrix *c, const mx_matrix *out)
{
    const ptrdiff_t width = out->cols * item_bytes(is_complex);
    if (action->beta == 0)
        c = out;
    sparse_job job = {
        .a = action->a,
        .reciprocals = action->reciprocals,
        .b_stride = b->row_stride,
        .c_stride = c->row_stride,
        .out_stride = out->row_stride,
        .first_row = action->first_row,
        .lower = action->lower,
        .alpha = (real)action->alpha,
        .beta = (real)action->beta,
    };
    for (ptrdiff_t done = 0, bytes; done < width; done += bytes) {
        bytes = next_panel_bytes(width - done);
        job.b = b->data + done;
        job.c = c->data + done;
        job.out = out->data + done;
        job.mask = last_vector_mask(bytes);
        FOR_EACH_VECTOR(bytes, at, partial, mask, {
            job.kappa[at / VECTOR_BYTES] = action->kappas
                                               ? load_if(partial, action->kappas + done + at, mask)
                                               : splat((real)action->kappa);
        });
        const bool is_packed = job.b_stride == bytes && job.c_stride == bytes
                               && job.out_stride == bytes;
        if (is_packed && bytes == REAL_BYTES && !is_complex)
            act_on_few((panel_shape){false, 1, true, 1}, action->operation, &job);
        else if (is_packed && bytes == 2 * REAL_BYTES)
            act_on_few((panel_shape){is_complex, 1, true, 2}, action->operation, &job);
        else if (action->operation == MX_MULTIPLY)
            multiply_panel(is_complex, bytes, &job);
        else if (action->operation == MX_SUBSTITUTE)
            substitute_panel(is_complex, bytes, &job);
        else
            sweep_panel(is_complex, bytes, &job);
    }
}

/* One vector's worth of columns, which start `offset` bytes into a row. */
INLINE void golub_kahan_panel(bool is_complex, bool partial, const mx_golub_kahan *shared,
                              ptrdiff_t offset, int count)
{
    const mx_golub_kahan g = *shared; /* a copy that stores cannot alias */
    const lane_mask mask = first_lanes(count);
    const vec alphas = load_if(partial, g.alphas + offset, mask);
    for (ptrdiff_t first = 0; first < g.a.rows; first += 256) { /* longer sums need doubles */
        vec squares = splat(0);
        for (ptrdiff_t i = first; i < MIN(first + 256, g.a.rows); i++) {
            char *const own = g.u + i * g.stride + offset;
            vec row = -alphas * load_if(partial, own, mask), imaginary = splat(0);
            for (ptrdiff_t k = g.a.indptr[i]; k < g.a.indptr[i + 1]; k++) {
                const real *value = (const real *)(g.a.values + k * item_bytes(is_complex));
                const vec items = load_if(partial, g.v + g.a.indices[k] * g.stride + offset, mask);
                row = multiply_add(splat(value[0]), items, row);
                if (is_complex)
                    imaginary = multiply_add(splat(value[1]), items, imaginary);
            }
            row = is_complex ? add_times_i(row, imaginary) : row;
            store_if(partial, own, row, mask);
            squares = multiply_add(row, row, squares);
            for (ptrdiff_t k = g.a.indptr[i]; k < g.a.indptr[i + 1]; k++) {
                const real *value = (const real *)(g.a.values + k * item_bytes(is_complex));
                char *const sum = g.w + g.a.indices[k] * g.stride + offset;
                const vec items = multiply_add(splat(value[0]), row, load_if(partial, sum, mask));
                store_if(partial, sum, is_complex ? add_times_i(items, -value[1] * row) : items, mask);
            }
        }
        for (int lane = 0; lane < count; lane++)
            g.squares[offset / REAL_BYTES + lane] += squares[lane];
    }
}

INLINE void golub_kahan(bool is_complex, const mx_golub_kahan *g)
{
    ptrdiff_t offset = 0;
    for (; offset + VECTOR_BYTES <= g->stride; offset += VECTOR_BYTES)
        golub_kahan_panel(is_complex, false, g, offset, LANES);
    if (offset < g->stride)
        golub_kahan_panel(is_complex, true, g, offset, (int)((g->stride - offset) / REAL_BYTES));
}
