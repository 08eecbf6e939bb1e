/* The register tile that products and triangular solves share.
 *
 * A matrix is cut into panels a few vectors wide, and a panel into tiles a few rows high.
 * Tile shapes are compile-time constants, so a tile's sums stay in registers. */

#if MX_VECTOR_BITS == 512
#define MAX_VECTORS 4
#define ACCUMULATORS 24
#else
#define MAX_VECTORS 3
#define ACCUMULATORS 12
#endif
#define MAX_ROWS 8

typedef struct {
    bool is_complex;
    int vectors;
    bool ragged; /* the last vector is partial */
    int few;     /* if not 0, the whole panel has just this many real numbers */
} panel_shape;

/* A complex row takes two rows of accumulators. */
INLINE int tile_rows(panel_shape shape)
{
    return MIN(MAX_ROWS, ACCUMULATORS / shape.vectors) / (shape.is_complex ? 2 : 1);
}

INLINE bool is_partial(panel_shape shape, int vector)
{
    return shape.ragged && vector == shape.vectors - 1;
}

/* The width of the next panel in bytes. Narrow panels are slow, so the last ones share. */
INLINE ptrdiff_t next_panel_bytes(ptrdiff_t bytes_left)
{
    ptrdiff_t vectors = (bytes_left + VECTOR_BYTES - 1) / VECTOR_BYTES;
    if (vectors <= MAX_VECTORS)
        return bytes_left;
    return (vectors % MAX_VECTORS ? MAX_VECTORS - 1 : MAX_VECTORS) * VECTOR_BYTES;
}

INLINE lane_mask last_vector_mask(ptrdiff_t bytes)
{
    return first_lanes((bytes / REAL_BYTES - 1) % LANES + 1);
}

#define BYTES_AHEAD 32 /* for each step of a tile: about what memory can deliver */

/* Where a tile of this depth should prefetch; or `idle`, which is in cache already. */
INLINE const char *next_lookahead(mx_lookahead *ahead, ptrdiff_t depth, const char *idle)
{
    if (ahead == NULL || ahead->count == 0)
        return idle;
    mx_matrix *region = &ahead->stack[ahead->count - 1];
    const char *start = (const char *)((uintptr_t)region->data + ahead->done);
    if ((ahead->done += depth * BYTES_AHEAD) >= region->cols * region->col_stride) {
        ahead->done = 0;
        region->data = (char *)((uintptr_t)region->data + region->row_stride);
        ahead->count -= --region->rows <= 0;
    }
    return start;
}

/* sums = a b, for `rows` rows of a and `depth` rows of a panel of b. */
INLINE void multiply_tile(panel_shape shape, int rows, ptrdiff_t depth, const char *a,
                          ptrdiff_t a_row_stride, ptrdiff_t a_col_stride, const char *b,
                          ptrdiff_t b_row_stride, lane_mask mask, mx_lookahead *ahead,
                          vec sums[MAX_ROWS][MAX_VECTORS])
{
    const int parts = shape.is_complex ? 2 : 1;
    vec partial[MAX_ROWS][MAX_VECTORS];
    UNROLL for (int r = 0; r < rows * parts; r++)
        UNROLL for (int v = 0; v < shape.vectors; v++)
            partial[r][v] = splat(0);

    const uintptr_t end = (uintptr_t)next_lookahead(ahead, depth, b) + depth * BYTES_AHEAD;
    for (ptrdiff_t left = -depth * BYTES_AHEAD; left < 0;
         left += BYTES_AHEAD, a += a_col_stride, b += b_row_stride) {
        __builtin_prefetch((const char *)(end + left), 0, 2);
        vec b_row[MAX_VECTORS];
        UNROLL for (int v = 0; v < shape.vectors; v++)
            b_row[v] = load_if(is_partial(shape, v), b + v * VECTOR_BYTES, mask);
        UNROLL for (int r = 0; r < rows * parts; r++) {
            vec factor = splat(((const real *)(a + r / parts * a_row_stride))[r % parts]);
            UNROLL for (int v = 0; v < shape.vectors; v++)
                partial[r][v] = multiply_add(factor, b_row[v], partial[r][v]);
        }
    }

    UNROLL for (int r = 0; r < rows; r++)
        UNROLL for (int v = 0; v < shape.vectors; v++)
            sums[r][v] = shape.is_complex ? add_times_i(partial[2 * r][v], partial[2 * r + 1][v])
                                          : partial[r][v];
}

/* Calls tile(shape, height, first_row, job) down a panel, each height a constant. */
#define LAST_TILE(height, tile, shape, row, job)                                                   \
    case height:                                                                                   \
        if (height < tile_rows(shape))                                                             \
            tile(shape, height, row, job);                                                         \
        break;

#define FOR_EACH_TILE(tile, shape, rows, job)                                                      \
    do {                                                                                           \
        ptrdiff_t row = 0;                                                                         \
        for (; row + tile_rows(shape) <= (rows); row += tile_rows(shape))                          \
            tile(shape, tile_rows(shape), row, job);                                               \
        switch ((rows) - row) {                                                                    \
            LAST_TILE(1, tile, shape, row, job)                                                    \
            LAST_TILE(2, tile, shape, row, job)                                                    \
            LAST_TILE(3, tile, shape, row, job)                                                    \
            LAST_TILE(4, tile, shape, row, job)                                                    \
            LAST_TILE(5, tile, shape, row, job)                                                    \
            LAST_TILE(6, tile, shape, row, job)                                                    \
            LAST_TILE(7, tile, shape, row, job)                                                    \
        }                                                                                          \
    } while (0)

/* Defines name(is_complex, bytes, job), which calls run(shape, job) for a panel `bytes` wide
 * through a function compiled for that shape. */
#define PANEL_FUNCTION(name, run, job_type, is_complex, vectors, ragged)                           \
    NOINLINE void name##_##is_complex##vectors##ragged(const job_type *shared)                     \
    {                                                                                              \
        const panel_shape shape = {is_complex, MIN(vectors, MAX_VECTORS), ragged, 0};              \
        if (vectors <= MAX_VECTORS)                                                                \
            run(shape, shared);                                                                    \
    }
#define PANEL_POINTER(name, run, job_type, is_complex, vectors, ragged)                            \
    name##_##is_complex##vectors##ragged,
#define EACH_WIDTH(f, ...)                                                                         \
    f(__VA_ARGS__, 1, 0) f(__VA_ARGS__, 1, 1) f(__VA_ARGS__, 2, 0) f(__VA_ARGS__, 2, 1)            \
    f(__VA_ARGS__, 3, 0) f(__VA_ARGS__, 3, 1) f(__VA_ARGS__, 4, 0) f(__VA_ARGS__, 4, 1)

#define DEFINE_PANELS(name, run, job_type)                                                         \
    EACH_WIDTH(PANEL_FUNCTION, name, run, job_type, 0)                                             \
    EACH_WIDTH(PANEL_FUNCTION, name, run, job_type, 1)                                             \
    INLINE void name(bool is_complex, size_t bytes, const job_type *job)                           \
    {                                                                                              \
        static void (*const panels[2][8])(const job_type *) = {                                    \
            {EACH_WIDTH(PANEL_POINTER, name, run, job_type, 0)},                                   \
            {EACH_WIDTH(PANEL_POINTER, name, run, job_type, 1)}};                                  \
        panels[is_complex][(bytes - 1) / VECTOR_BYTES * 2 + (bytes % VECTOR_BYTES != 0)](job);     \
    }
