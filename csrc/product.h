/* The matrix product. */

/* Blocks are sized so that a panel of b stays in L1 and a block of a in L2. */
#define DEPTH_BLOCK 128
#define ROW_BLOCK 288
#define WHOLE_TILES 24 /* every tile's height divides it */
#define CACHED_BYTES 300000

typedef struct {
    ptrdiff_t rows, depth;
    const char *a, *b, *c;
    char *out;
    ptrdiff_t a_row_stride, a_col_stride, b_stride, c_stride, out_stride;
    real alpha, beta;
    lane_mask mask;
    mx_lookahead *ahead;
    bool is_cold; /* out is unlikely to be in cache */
} product_job;

INLINE void product_tile(panel_shape shape, int rows, ptrdiff_t row, const product_job *job)
{
    const lane_mask mask = job->mask;
    vec sums[MAX_ROWS][MAX_VECTORS];
    if (job->is_cold)
        UNROLL for (int r = 0; r < rows; r++)
            UNROLL for (int v = 0; v < shape.vectors; v++)
                prefetch(job->out, (row + r) * job->out_stride + v * VECTOR_BYTES);
    multiply_tile(shape, rows, job->depth, job->a + row * job->a_row_stride, job->a_row_stride,
                  job->a_col_stride, job->b, job->b_stride, mask, job->ahead, sums);

    if (job->alpha != 1) {
        const vec alpha = splat(job->alpha);
        UNROLL for (int r = 0; r < rows; r++)
            UNROLL for (int v = 0; v < shape.vectors; v++)
                sums[r][v] *= alpha;
    }
    if (job->beta != 0) {
        const vec beta = splat(job->beta);
        const char *c = job->c + row * job->c_stride;
        UNROLL for (int r = 0; r < rows; r++, c += job->c_stride)
            UNROLL for (int v = 0; v < shape.vectors; v++) {
                vec addend = load_if(is_partial(shape, v), c + v * VECTOR_BYTES, mask);
                sums[r][v] = multiply_add(beta, addend, sums[r][v]);
            }
    }
    const ptrdiff_t out_stride = job->out_stride;
    char *out = job->out + row * out_stride;
    UNROLL for (int r = 0; r < rows; r++, out += out_stride)
        UNROLL for (int v = 0; v < shape.vectors; v++)
            store_if(is_partial(shape, v), out + v * VECTOR_BYTES, sums[r][v], mask);
}

INLINE void product_tiles(panel_shape shape, const product_job *job)
{
    FOR_EACH_TILE(product_tile, shape, job->rows, job);
}

DEFINE_PANELS(product_panel, product_tiles, product_job)

/* Runs a job from an aligned, contiguous copy of its panel of b. */
NOINLINE void packed_product_panel(bool is_complex, ptrdiff_t bytes, product_job job)
{
    vec packed[DEPTH_BLOCK * MAX_VECTORS];
    const ptrdiff_t last = (bytes - 1) / VECTOR_BYTES;
    vec *to = packed;
    for (ptrdiff_t k = 0; k < job.depth; k++) {
        const char *from = job.b + k * job.b_stride;
        UNROLL for (int v = 0; v < MAX_VECTORS - 1; v++)
            if (v < last)
                *to++ = load(from + v * VECTOR_BYTES);
        *to++ = load_masked(from + last * VECTOR_BYTES, job.mask);
    }
    job.b = (const char *)packed;
    job.b_stride = (last + 1) * VECTOR_BYTES;
    product_panel(is_complex, bytes, &job);
}

/* Copying pays when b is read often and its rows straddle cache lines or share cache sets. */
INLINE bool worth_packing(const mx_matrix *b, ptrdiff_t rows)
{
    if (rows < 32 || b->rows < 32)
        return false;
    return ((uintptr_t)b->data | (uintptr_t)b->row_stride) % VECTOR_BYTES ||
           (b->row_stride > 256 && b->row_stride % 256 == 0) || b->row_stride > 2048;
}

/* Blocks of about equal size, since a short last one would pay in full for its loads. */
INLINE ptrdiff_t even_block(ptrdiff_t size, ptrdiff_t largest, ptrdiff_t unit)
{
    if (size <= largest)
        return size;
    const ptrdiff_t blocks = (size + largest - 1) / largest;
    return (size + blocks * unit - 1) / (blocks * unit) * unit;
}

INLINE void gemm(bool is_complex, double alpha, const mx_matrix *a, const mx_matrix *b,
                 double beta, const mx_matrix *c, const mx_matrix *out, mx_lookahead *ahead)
{
    const ptrdiff_t width = out->cols * item_bytes(is_complex), depth = a->cols;
    const bool pack = worth_packing(b, out->rows);
    const ptrdiff_t depth_block = even_block(depth, DEPTH_BLOCK, 1);
    const ptrdiff_t row_block = even_block(out->rows, ROW_BLOCK, WHOLE_TILES);

    product_job job;
    job.a_row_stride = a->row_stride;
    job.a_col_stride = a->col_stride;
    job.b_stride = b->row_stride;
    job.out_stride = out->row_stride;
    job.alpha = (real)alpha;
    job.ahead = ahead;
    job.is_cold = ahead || out->rows * width > CACHED_BYTES;
    for (ptrdiff_t i = 0; i < out->rows; i += row_block) {
        job.rows = MIN(row_block, out->rows - i);
        ptrdiff_t k = 0;
        do {
            /* Later blocks of the inner dimension add to what the first one wrote. */
            const mx_matrix *addend = k == 0 && beta != 0 ? c : out;
            job.beta = k == 0 ? (real)beta : 1;
            job.c_stride = addend->row_stride;
            job.depth = MIN(depth_block, depth - k);
            job.a = entry(a, i, k);
            for (ptrdiff_t done = 0, bytes; done < width; done += bytes) {
                bytes = next_panel_bytes(width - done);
                job.b = entry(b, k, 0) + done;
                job.c = entry(addend, i, 0) + done;
                job.out = entry(out, i, 0) + done;
                job.mask = last_vector_mask(bytes);
                if (pack)
                    packed_product_panel(is_complex, bytes, job);
                else
                    product_panel(is_complex, bytes, &job);
            }
            k += depth_block;
        } while (k < depth);
    }
}
