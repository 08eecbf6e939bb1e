/* Householder reflections and plane rotations: the vector work of an SVD.
 *
 * A reflector is a row v with |v|^2 = 2, or 0, and stands for I - v^H v. Reflector j has zeros
 * before column j, and every row is padded with zeros, so loops run over whole vectors. */

#define GROUP 4 /* rows that share each load of a reflector */

typedef real re_im[2];

/* Up to GROUP rows, between two offsets in bytes. */
typedef struct {
    char *data;
    ptrdiff_t stride, from, to;
} row_group;

#define EACH_VECTOR(group, at)                                                                     \
    for (ptrdiff_t at = (group).from; at < (group).to; at += VECTOR_BYTES)

INLINE row_group rows_from(bool is_complex, const mx_matrix *a, ptrdiff_t i, ptrdiff_t j)
{
    const ptrdiff_t item = item_bytes(is_complex);
    return (row_group){entry(a, i, 0), a->row_stride, j * item & -VECTOR_BYTES, a->cols * item};
}

INLINE vec turned_by_i(vec v)
{
    return SHUFFLE(v, v, PARTNER_LANE) * (vec){EACH_LANE(SIGN_OF_I)};
}

INLINE void get_parts(bool is_complex, const char *item, re_im z)
{
    z[0] = ((const real *)item)[0];
    z[1] = is_complex ? ((const real *)item)[1] : 0;
}

INLINE void put_parts(bool is_complex, char *item, double re, double im)
{
    ((real *)item)[0] = (real)re;
    if (is_complex)
        ((real *)item)[1] = (real)im;
}

/* t[i] = x[i] v^H */
INLINE void project(bool is_complex, int rows, row_group x, const char *v, re_im *t)
{
    vec re[GROUP] = {{0}}, im[GROUP] = {{0}};
    EACH_VECTOR(x, at) {
        const vec plain = load(v + at), turned = turned_by_i(plain);
        UNROLL for (int i = 0; i < rows; i++) {
            const vec row = load(x.data + i * x.stride + at);
            re[i] = multiply_add(row, plain, re[i]);
            im[i] = multiply_add(row, turned, im[i]);
        }
    }
    UNROLL for (int i = 0; i < rows; i++) {
        t[i][0] = (real)sum_of_lanes(re[i]);
        t[i][1] = is_complex ? (real)sum_of_lanes(im[i]) : 0;
    }
}

/* x[i] -= t[i] v */
INLINE void subtract_multiples(bool is_complex, int rows, row_group x, re_im *t, const char *v)
{
    EACH_VECTOR(x, at) {
        const vec plain = -load(v + at), turned = turned_by_i(plain);
        UNROLL for (int i = 0; i < rows; i++) {
            vec row = multiply_add(splat(t[i][0]), plain, load(x.data + i * x.stride + at));
            if (is_complex)
                row = multiply_add(splat(t[i][1]), turned, row);
            store(x.data + i * x.stride + at, row);
        }
    }
}

/* sum += t[i] x[i] */
INLINE void add_multiples(bool is_complex, int rows, row_group x, re_im *t, char *sum)
{
    EACH_VECTOR(x, at) {
        vec re = load(sum + at), im = {0};
        UNROLL for (int i = 0; i < rows; i++) {
            const vec row = load(x.data + i * x.stride + at);
            re = multiply_add(splat(t[i][0]), row, re);
            im = multiply_add(splat(t[i][1]), row, im);
        }
        store(sum + at, is_complex ? add_times_i(re, im) : re);
    }
}

INLINE void reflect_group(bool is_complex, int rows, row_group x, const char *v)
{
    re_im t[GROUP];
    project(is_complex, rows, x, v, t);
    subtract_multiples(is_complex, rows, x, t, v);
}

INLINE void reflect(bool is_complex, const mx_matrix *v, int last_first, const mx_matrix *x)
{
    for (ptrdiff_t i = 0; i < x->rows; i += GROUP)
        for (ptrdiff_t step = 0; step < v->rows; step++) {
            const ptrdiff_t j = last_first ? v->rows - 1 - step : step;
            if (i + GROUP <= x->rows)
                reflect_group(is_complex, GROUP, rows_from(is_complex, x, i, j), entry(v, j, 0));
            else
                for (ptrdiff_t k = i; k < x->rows; k++)
                    reflect_group(is_complex, 1, rows_from(is_complex, x, k, j), entry(v, j, 0));
        }
}

/* The size of z, whose phase times `phase` becomes the new `phase`. */
INLINE double take_phase(const re_im z, double phase[2])
{
    const double re = z[0] * phase[0] - z[1] * phase[1], im = z[0] * phase[1] + z[1] * phase[0];
    const double square = re * re + im * im;
    const double size = square > DBL_MIN / DBL_EPSILON ? sqrt(square) : hypot(re, im);
    phase[0] = size >= DBL_MIN ? re / size : 1;
    phase[1] = size >= DBL_MIN ? im / size : 0;
    return size;
}

/* Row j, x, becomes the reflector s (x - head e_j) that takes it to head e_j. The result is s. What
 * x has before column j is dropped. */
INLINE real make_reflector(bool is_complex, const mx_matrix *a, ptrdiff_t j, re_im head)
{
    const row_group x = rows_from(is_complex, a, j, j);
    re_im tail;
    get_parts(is_complex, entry(a, j, j), head);
    memset(x.data, 0, (j + 1) * item_bytes(is_complex));
    project(false, 1, x, x.data, &tail);

    double s = 0, diagonal = 0, phase[2] = {1, 0};
    if (tail[0] > SMALLEST / EPSILON) {
        const double size = take_phase(head, phase), length = sqrt(size * size + tail[0]);
        s = 1 / sqrt(length * (length + size));
        diagonal = s * (length + size);
        put_parts(true, (char *)head, -length * phase[0], -length * phase[1]);
    }
    EACH_VECTOR(x, at)
        store(x.data + at, splat((real)s) * load(x.data + at));
    put_parts(is_complex, entry(a, j, j), diagonal * phase[0], diagonal * phase[1]);
    return (real)s;
}

typedef void (*reflection)(const mx_matrix *v, int last_first, const mx_matrix *x);

INLINE void lq(bool is_complex, reflection apply, const mx_matrix *a, const mx_matrix *l)
{
    for (ptrdiff_t first = 0; first < a->rows; first += GROUP) {
        const ptrdiff_t end = MIN(first + GROUP, a->rows);
        const mx_matrix done = block(a, 0, 0, first, a->cols);
        const mx_matrix group = block(a, first, 0, end - first, a->cols);
        apply(&done, false, &group);
        for (ptrdiff_t j = first; j < end; j++) {
            re_im head;
            memcpy(entry(l, j, 0), entry(a, j, 0), j * item_bytes(is_complex));
            make_reflector(is_complex, a, j, head);
            put_parts(is_complex, entry(l, j, j), head[0], head[1]);
            for (ptrdiff_t i = j + 1; i < end; i++)
                reflect_group(is_complex, 1, rows_from(is_complex, a, i, j), entry(a, j, 0));
        }
    }
}

/* Finishes the reflection from the left of step j - 1 on some rows: x -= u^H y. */
INLINE void catch_up(bool is_complex, int rows, const mx_bidiagonal *b, ptrdiff_t i, ptrdiff_t j)
{
    re_im t[GROUP];
    UNROLL for (int k = 0; k < rows; k++) {
        get_parts(is_complex, entry(&b->left, j, i + k), t[k]);
        t[k][1] = -t[k][1];
    }
    subtract_multiples(is_complex, rows, rows_from(is_complex, &b->right, i, j), t, b->work.data);
}

/* All that step j does to some rows, while they are in cache. Their part of column j, conjugated,
 * starts the next reflector from the left, and z gathers that row's product with the matrix. */
INLINE void reduce_group(bool is_complex, int rows, const mx_bidiagonal *b, ptrdiff_t i,
                         ptrdiff_t j, char *z)
{
    const row_group x = rows_from(is_complex, &b->right, i, j);
    re_im t[GROUP];
    catch_up(is_complex, rows, b, i, j);
    reflect_group(is_complex, rows, x, entry(&b->right, j, 0));
    UNROLL for (int k = 0; k < rows; k++) {
        get_parts(is_complex, entry(&b->right, i + k, j), t[k]);
        t[k][1] = -t[k][1];
        put_parts(is_complex, entry(&b->left, j + 1, i + k), t[k][0], t[k][1]);
    }
    add_multiples(is_complex, rows, x, t, z);
}

INLINE void bidiagonalise(bool is_complex, const mx_bidiagonal *b)
{
    const mx_matrix *a = &b->right;
    char *y = entry(&b->work, 0, 0), *z = entry(&b->work, 1, 0);
    double phase[2] = {1, 0};
    re_im head;
    for (ptrdiff_t j = 0; j < a->rows; j++) {
        catch_up(is_complex, 1, b, j, j);
        make_reflector(is_complex, a, j, head);
        put_parts(is_complex, entry(&b->phases, 0, j), phase[0], phase[1]);
        b->diagonal[j] = take_phase(head, phase);
        put_parts(is_complex, entry(&b->phases, 1, j), phase[0], phase[1]);
        if (j + 1 == a->rows)
            break;

        ptrdiff_t i = j + 1;
        for (; i + GROUP <= a->rows; i += GROUP)
            reduce_group(is_complex, GROUP, b, i, j, z);
        for (; i < a->rows; i++)
            reduce_group(is_complex, 1, b, i, j, z);

        const vec s = splat(make_reflector(is_complex, &b->left, j + 1, head));
        const row_group next = rows_from(is_complex, a, j + 1, j);
        EACH_VECTOR(next, at) {
            store(y + at, s * (load(z + at) - scaled(is_complex, head, load(next.data + at))));
            store(z + at, splat(0));
        }
        b->beside[j] = take_phase(head, phase);
    }
}

#define STRIP 8 /* vectors of each row at a time, so that the rows stay in cache */

/* Within a sweep, each rotation hands its second row to the next one, in registers. */
INLINE void rotate_strip(int vectors, const mx_rotation *r, const mx_rotation *end, char *data,
                         ptrdiff_t stride)
{
    while (r < end) {
        int held = r->first;
        char *first = data + held * stride;
        vec p[STRIP];
        UNROLL for (int k = 0; k < vectors; k++)
            p[k] = load(first + k * VECTOR_BYTES);
        for (; r < end && r->first == held; r++) {
            const vec c = splat((real)r->cosine), s = splat((real)r->sine);
            char *second = data + (held = r->second) * stride;
            UNROLL for (int k = 0; k < vectors; k++) {
                const vec q = load(second + k * VECTOR_BYTES);
                store(first + k * VECTOR_BYTES, multiply_add(c, p[k], s * q));
                p[k] = multiply_add(-s, p[k], c * q);
            }
            first = second;
        }
        UNROLL for (int k = 0; k < vectors; k++)
            store(first + k * VECTOR_BYTES, p[k]);
    }
}

static void rotate(const mx_rotation *rotations, ptrdiff_t count, const mx_matrix *x)
{
    char *data = x->data;
    ptrdiff_t left = (x->cols + LANES - 1) / LANES;
    UNROLL for (int vectors = STRIP; vectors > 0; vectors /= 2)
        for (; left >= vectors; left -= vectors, data += vectors * VECTOR_BYTES)
            rotate_strip(vectors, rotations, rotations + count, data, x->row_stride);
}
