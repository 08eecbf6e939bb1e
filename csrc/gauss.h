/* The complex product in three real ones, by Gauss's trick:
 *
 *     re = ar br - ai bi,    im = (ar + ai)(br + bi) - ar br - ai bi. */

#define GAUSS_BLOCK 104 /* rows and depth; with AVX2, the three panels of b then stay in L1 */

typedef struct {
    mx_matrix a, b, c, out; /* a block of a, and the panels that go with it */
    const real *a_sums;
    real beta;
    mx_lookahead *ahead;
} gauss_job;

typedef struct {
    gauss_job job;
    vec b_parts[3][GAUSS_BLOCK * MAX_VECTORS];
} gauss_panel;

INLINE void gauss_tile(panel_shape shape, int rows, ptrdiff_t row, const gauss_panel *panel)
{
    const gauss_job *job = &panel->job;
    const ptrdiff_t depth = job->a.cols;
    vec products[3][MAX_ROWS][MAX_VECTORS];
    for (int part = 0; part < 3; part++) {
        const bool is_sum = part == 2;
        multiply_tile(shape, rows, depth,
                      is_sum ? (const char *)(job->a_sums + row * depth)
                             : entry(&job->a, row, 0) + part * REAL_BYTES,
                      is_sum ? depth * REAL_BYTES : job->a.row_stride,
                      is_sum ? REAL_BYTES : job->a.col_stride, (const char *)panel->b_parts[part],
                      shape.vectors * VECTOR_BYTES, first_lanes(LANES), job->ahead, products[part]);
    }
    const mx_matrix c = job->c, out = job->out;
    const real beta = job->beta;
    for (int r = 0; r < rows; r++)
        UNROLL for (int v = 0; v < shape.vectors; v++) {
            const vec reals = products[0][r][v], imaginaries = products[1][r][v];
            split z = {reals - imaginaries, products[2][r][v] - reals - imaginaries};
            if (beta != 0)
                z = plus(z, times(read_split(&c, row + r, v * VECTOR_BYTES), beta));
            write_split(&out, row + r, v * VECTOR_BYTES, z);
        }
}

INLINE void gauss_tiles(panel_shape shape, const gauss_job *job)
{
    gauss_panel panel;
    panel.job = *job;
    const mx_matrix b = job->b;
    for (ptrdiff_t k = 0; k < b.rows; k++)
        UNROLL for (int v = 0; v < shape.vectors; v++) {
            const split z = read_split(&b, k, v * VECTOR_BYTES);
            panel.b_parts[0][k * shape.vectors + v] = z.re;
            panel.b_parts[1][k * shape.vectors + v] = z.im;
            panel.b_parts[2][k * shape.vectors + v] = z.re + z.im;
        }
    FOR_EACH_TILE(gauss_tile, shape, job->a.rows, &panel);
}

PANEL_FUNCTION(gauss, gauss_tiles, gauss_job, 0, 1, 0)
PANEL_FUNCTION(gauss, gauss_tiles, gauss_job, 0, 2, 0)
PANEL_FUNCTION(gauss, gauss_tiles, gauss_job, 0, 3, 0)
PANEL_FUNCTION(gauss, gauss_tiles, gauss_job, 0, 4, 0)

INLINE mx_matrix block_of(const mx_matrix *a, ptrdiff_t i, ptrdiff_t j, ptrdiff_t rows,
                          ptrdiff_t cols)
{
    return (mx_matrix){entry(a, i, j), MIN(rows, a->rows - i), MIN(cols, a->cols - j),
                       a->row_stride, a->col_stride};
}

/* A row's last vector runs into the next row, which is written after it. */
INLINE void sum_parts(mx_matrix a, real *sums)
{
    for (ptrdiff_t i = 0; i < a.rows; i++)
        for (ptrdiff_t at = 0; at < a.cols * REAL_BYTES; at += VECTOR_BYTES) {
            const split z = read_split(&a, i, at);
            store((char *)(sums + i * a.cols) + at, z.re + z.im);
        }
}

static int gauss_gemm(const mx_matrix *a, const mx_matrix *b, double beta, const mx_matrix *c,
                      const mx_matrix *out, mx_lookahead *ahead)
{
    static void (*const panels[])(const gauss_job *) = {gauss_010, gauss_020, gauss_030, gauss_040};
    const ptrdiff_t rows = even_block(a->rows, GAUSS_BLOCK, 8);
    const ptrdiff_t depth = even_block(a->cols, GAUSS_BLOCK, 1);
    if (a->col_stride != item_bytes(true) || depth == 0)
        return false;
    real *a_sums = malloc((rows * depth + LANES) * sizeof(real)); /* a host's stack may be small */
    if (a_sums == NULL)
        return false;
    gauss_job job = {.a_sums = a_sums, .ahead = ahead};
    for (ptrdiff_t i = 0; i < a->rows; i += rows)
        for (ptrdiff_t k = 0; k < a->cols; k += depth) {
            job.a = block_of(a, i, k, rows, depth);
            job.beta = k ? 1 : (real)beta;
            sum_parts(job.a, a_sums);
            for (ptrdiff_t j = 0, cols; j < out->cols; j += cols) {
                cols = next_panel_bytes((out->cols - j) * REAL_BYTES) / REAL_BYTES;
                job.b = block_of(b, k, j, depth, cols);
                job.out = block_of(out, i, j, rows, cols);
                job.c = k || beta == 0 ? job.out : block_of(c, i, j, rows, cols);
                panels[(cols - 1) / LANES](&job);
            }
        }
    free(a_sums);
    return true;
}
