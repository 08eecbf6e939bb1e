/* Every kernel of csrc/ against plain loops. It needs no Python, so it runs on other processors
 * under an emulator, and each matrix is an allocation of its own, which sanitizers can watch. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

typedef double complex number;
#define EACH(i, j, a) for (ptrdiff_t i = 0; i < (a).rows; i++) for (ptrdiff_t j = 0; j < (a).cols; j++)

static const mx_kernels *k;
static void *allocations[128];
static int allocated, checks, failures;

static void *allocate(size_t size)
{
    return allocations[allocated++] = malloc(size ? size : 1);
}

static number get(mx_matrix a, ptrdiff_t i, ptrdiff_t j)
{
    const char *item = a.data + i * a.row_stride + j * a.col_stride;
    switch (k->type) {
    case MX_FLOAT32: return *(const float *)item;
    case MX_FLOAT64: return *(const double *)item;
    case MX_COMPLEX64: return *(const float complex *)item;
    default: return *(const number *)item;
    }
}

static void set(mx_matrix a, ptrdiff_t i, ptrdiff_t j, number value)
{
    char *item = a.data + i * a.row_stride + j * a.col_stride;
    switch (k->type) {
    case MX_FLOAT32: *(float *)item = creal(value); break;
    case MX_FLOAT64: *(double *)item = creal(value); break;
    case MX_COMPLEX64: *(float complex *)item = value; break;
    default: *(number *)item = value;
    }
}

static mx_matrix noise(ptrdiff_t rows, ptrdiff_t cols)
{
    mx_matrix a = {allocate(rows * cols * k->itemsize), rows, cols, cols * k->itemsize, k->itemsize};
    EACH(i, j, a) set(a, i, j, rand() / (double)RAND_MAX - 0.5 + I * (rand() / (double)RAND_MAX - 0.5));
    return a;
}

static mx_matrix duplicate(mx_matrix a)
{
    mx_matrix copy = noise(a.rows, a.cols);
    EACH(i, j, a) set(copy, i, j, get(a, i, j));
    return copy;
}

static mx_matrix transposed(mx_matrix a)
{
    return (mx_matrix){a.data, a.cols, a.rows, a.col_stride, a.row_stride};
}

static number product(mx_matrix a, mx_matrix b, ptrdiff_t i, ptrdiff_t j)
{
    number sum = 0;
    for (ptrdiff_t d = 0; d < a.cols; d++)
        sum += get(a, i, d) * get(b, d, j);
    return sum;
}

static void expect(const char *name, number found, number expected, ptrdiff_t terms)
{
    checks++;
    if (!(cabs(found - expected) <= 30 * (terms + 1) * k->epsilon) && failures++ < 20)
        printf("%s is off by %g for type %d, set %d\n", name, cabs(found - expected), k->type, k->isa);
}

/* The diagonal, and kappa times one triangle. */
static mx_matrix splitting_of(mx_matrix a, double kappa, int lower)
{
    mx_matrix f = duplicate(a);
    EACH(i, j, a) set(f, i, j, get(a, i, j) * (i == j ? 1 : (j < i) == lower ? kappa : 0));
    return f;
}

static void check_entrywise(ptrdiff_t m, ptrdiff_t n)
{
    mx_matrix a = noise(m, n), b = noise(m, n), out = noise(m, n), turned = transposed(noise(n, m));
    k->copy(&turned, &out);
    EACH(i, j, out) expect("copy", get(out, i, j), get(turned, i, j), 0);
    k->combine(2, &a, -1, &b, &out);
    EACH(i, j, out) expect("combine", get(out, i, j), 2 * get(a, i, j) - get(b, i, j), 1);
    k->hadamard(2, &a, &b, &out);
    EACH(i, j, out) expect("hadamard", get(out, i, j), 2 * get(a, i, j) * get(b, i, j), 1);
    double square = 0;
    EACH(i, j, a) square += pow(cabs(get(a, i, j)), 2);
    expect("norm", k->norm(&a), sqrt(square), m + n);
    double norms[2], diagonals[2], least = INFINITY;
    k->measure(&b, 2, a.data - b.data, norms, diagonals);
    EACH(i, j, a) least = i == j ? fmin(least, cabs(get(a, i, j))) : least;
    expect("measure's norm", norms[1], sqrt(square), m + n);
    expect("measure's diagonal", fmin(diagonals[1], 9), fmin(least, 9), 1);

    const ptrdiff_t single = k->type % 2 ? 8 : 4;
    mx_matrix singles = {allocate(m * n * single), m, n, n * single, single};
    out = duplicate(b);
    k->to_single(&a, 0, &singles);
    k->add_widened(&singles, &out);
    EACH(i, j, out) expect("to_single", get(out, i, j), get(b, i, j) + (float complex)get(a, i, j), 1);
}

static void check_interleaving(ptrdiff_t m, ptrdiff_t n)
{
    mx_matrix parts = noise(2 * m, n), reals = noise(m, 2 * n), back = noise(2 * m, n);
    mx_matrix pairs = {reals.data, m, n, reals.row_stride, 2 * k->itemsize};
    k->interleave(&parts, &pairs);
    EACH(i, j, reals) expect("interleave", get(reals, i, j), get(parts, 2 * i + j % 2, j / 2), 0);
    k->deinterleave(&pairs, &back);
    EACH(i, j, back) expect("deinterleave", get(back, i, j), get(parts, i, j), 0);
}

static void check_product(ptrdiff_t m, ptrdiff_t n)
{
    const ptrdiff_t depth = (3 * m + n) % 150;
    mx_matrix a = m % 2 ? noise(m, depth) : transposed(noise(depth, m));
    mx_matrix b = noise(depth, n), c = noise(m, n), out = noise(m, n);
    k->gemm(2, &a, &b, -1, &c, &out, &(mx_lookahead){{b, c}, 2, 0});
    EACH(i, j, out) expect("gemm", get(out, i, j), 2 * product(a, b, i, j) - get(c, i, j), depth);
    if (k->gauss_gemm == NULL || depth == 0)
        return;
    a = noise(m, depth);
    expect("gauss_gemm's range", k->gauss_gemm(&a, &b, -1, &c, &out, NULL), 1, 0);
    EACH(i, j, out) expect("gauss_gemm", get(out, i, j), product(a, b, i, j) - get(c, i, j), 2 * depth);
}

static void check_lu(ptrdiff_t m, ptrdiff_t n)
{
    mx_matrix a = noise(m + n, n), lu = duplicate(a), lower = noise(m + n, n), upper = noise(n, n);
    int *pivots = allocate(n * sizeof(int));
    k->lu(&lu, pivots);
    EACH(i, j, lower) set(lower, i, j, j < i ? get(lu, i, j) : i == j);
    EACH(i, j, upper) set(upper, i, j, j < i ? 0 : get(lu, i, j));
    EACH(i, j, upper) {
        const number held = get(a, i, j);
        set(a, i, j, get(a, pivots[i], j));
        set(a, pivots[i], j, held);
    }
    EACH(i, j, a) expect("lu", product(lower, upper, i, j), get(a, i, j), n);
    EACH(i, j, lower) expect("pivoting", fmax(cabs(get(lower, i, j)), sqrt(2)), sqrt(2), 1);
}

static void check_tiny_solve(ptrdiff_t m, ptrdiff_t n)
{
    mx_matrix a = noise(m, m), b = noise(m, n), x = duplicate(b);
    EACH(i, j, a) set(a, i, j, get(a, i, j) + (j == (i + 1) % m) * m);
    expect("solve_tiny's range", k->solve_tiny(&a, &x, 1e3) > 0, m > 0 && m <= MX_TINY, 0);
    EACH(i, j, b) expect("solve_tiny", m > MX_TINY ? get(x, i, j) : product(a, x, i, j), get(b, i, j), m);
}

/* Complex tubes of length 120, in passes of 8, 3 and 5. */
static void check_fourier(ptrdiff_t tubes)
{
    enum { P = 120 };
    const int radices[] = {8, 3, 5}, lanes = k->lanes;
    const ptrdiff_t rows = 2 * P * ((tubes + lanes - 1) / lanes), vector = lanes * k->itemsize;
    mx_matrix twiddles = noise(P + 15 + 5, 2), given = noise(rows, lanes), reals = noise(P, 2 * tubes);
    mx_matrix strips = {aligned_alloc(vector, rows * vector), rows, lanes, vector, k->itemsize};
    mx_matrix slices = {reals.data, P, tubes, reals.row_stride, 2 * k->itemsize};
    ptrdiff_t places[P];
    number exact[P];
    for (int j = 0; j < P; j++) {
        exact[j] = cexp(-2 * acos(-1) * I * j / P);
        places[j] = j % 8 * 15 + j / 8 % 3 * 5 + j / 24;
    }
    for (int pass = 0, n = P, at = 0; pass < 3; n /= radices[pass++])
        for (int i = 0, r = radices[pass]; i < n; i++, at++) {
            const number root = exact[(i < r ? n / r : i / r) * (i % r) * (P / n)];
            set(twiddles, at, 0, creal(root)), set(twiddles, at, 1, cimag(root));
        }
    EACH(i, j, given) set(strips, i, j, get(given, i, j));
    const mx_fourier plan = {P, P, P, P, radices, places, NULL, twiddles.data};
    k->fourier(&plan, 1, strips.data, &slices);
    EACH(f, t, slices) {
        number sum = 0;
        for (ptrdiff_t j = 0, row = t / lanes * 2 * P; j < P; j++, row += 2)
            sum += exact[f * j % P] * (get(given, row, t % lanes) + I * get(given, row + 1, t % lanes));
        expect("fourier", get(reals, f, 2 * t) + I * get(reals, f, 2 * t + 1), sum, 5);
    }
    k->fourier(&plan, 0, strips.data, &slices);
    EACH(i, j, given)
        if (i / (2 * P) * lanes + j < tubes)
            expect("inverse fourier", get(strips, i, j), get(given, i, j), 5);
    free(strips.data);
}

static mx_sparse compress(mx_matrix a)
{
    ptrdiff_t *starts = allocate((a.rows + 1) * sizeof *starts), count = 0;
    ptrdiff_t *middles = allocate(a.rows * sizeof *middles);
    EACH(i, j, a) count += get(a, i, j) != 0;
    ptrdiff_t *columns = allocate(count * sizeof *columns);
    mx_matrix values = noise(1, count);
    starts[0] = count = 0;
    EACH(i, j, a) {
        if (i == j)
            middles[i] = count;
        if (get(a, i, j) != 0) {
            set(values, 0, count, get(a, i, j));
            columns[count++] = j;
        }
        starts[i + 1] = count;
    }
    return (mx_sparse){a.rows, starts, middles, columns, values.data};
}

static void check_splittings(ptrdiff_t m, ptrdiff_t n)
{
    mx_matrix a = noise(m, m), b = noise(m, n), reciprocals = noise(m, 1), x = duplicate(b);
    EACH(i, j, a) set(a, i, j, i == j ? get(a, i, j) : rand() % 3 ? 0 : get(a, i, j) / m);
    k->shift_diagonal(&a, 2);
    k->invert_diagonal(&a, reciprocals.data);
    mx_matrix f = splitting_of(a, 0.7, 1);
    k->forward_substitute(&a, &reciprocals, 0.7, NULL, &x, NULL);
    EACH(i, j, b) expect("forward_substitute", product(f, x, i, j), get(b, i, j), m);

    mx_sparse_action action = {MX_MULTIPLY, compress(a), 0.9, -1, 0.7, NULL, reciprocals.data, 0, 0};
    mx_matrix out = noise(m, n);
    k->sparse(&action, &x, &b, &out);
    EACH(i, j, b) expect("multiply", get(out, i, j), 0.9 * product(a, x, i, j) - get(b, i, j), m);
    action.beta = 0;
    for (action.lower = 0; action.lower < 2; action.lower++)
        for (action.operation = MX_SUBSTITUTE; action.operation <= MX_SWEEP; action.operation++) {
            mx_matrix rest = duplicate(b);
            const int sweeps = action.operation == MX_SWEEP;
            f = splitting_of(a, 0.7, action.lower);
            k->sparse(&action, &rest, &x, &x);
            EACH(i, j, b) {
                expect("substitute", product(f, x, i, j), 0.9 * get(b, i, j), m);
                expect("sweep", get(rest, i, j), get(b, i, j) - sweeps * product(a, x, i, j), m);
            }
        }
}

static mx_csr strict_triangle(mx_matrix a, int lower)
{
    int *starts = allocate((a.rows + 1) * sizeof(int)), count = 0;
    int *columns = allocate(a.rows * a.rows * sizeof(int));
    mx_matrix values = noise(1, a.rows * a.rows);
    starts[0] = 0;
    EACH(i, j, a) {
        if ((lower ? j < i : j > i) && get(a, i, j) != 0) {
            columns[count] = j;
            set(values, 0, count++, get(a, i, j));
        }
        starts[i + 1] = count;
    }
    return (mx_csr){starts, columns, values.data};
}

/* A step of a Krylov method, with a coarse level that is the fine one. */
static void check_passes(ptrdiff_t m, int is_wide)
{
    const ptrdiff_t n = is_wide ? k->lanes : 1;
    mx_matrix a = noise(m, m), weights = noise(m, 1), r = noise(m, n), given = duplicate(r);
    mx_matrix y = noise(m, n), z = noise(m, n), w = noise(m, n), x = noise(m, n), coarse = noise(m, n);
    EACH(i, j, a) set(a, i, j, i == j ? 1 : rand() % 3 ? 0 : get(a, i, j) / m);
    int *count = allocate((m + 1) * sizeof(int));
    for (int i = 0; i <= m; i++)
        count[i] = i;
    mx_pass pass = {MX_FORWARD, n, 1, strict_triangle(a, 1), strict_triangle(a, 0), NULL, 0.9, 0.7,
                    .r = r.data, .y = y.data, .z = z.data, .w = w.data, .x = x.data, .test = z.data};
    mx_numbers sums[3] = {0}, lengths;
#define RUN(which) (pass.kind = which, k->run_pass(&pass, 0, m, sums))
    const mx_matrix lower = splitting_of(a, 0.7, 1), upper = splitting_of(a, 0.7, 0);
    RUN(MX_FORWARD);
    EACH(i, j, r) expect("forward", product(lower, y, i, j), 0.9 * get(r, i, j), m);
    RUN(MX_BACKWARD);
    EACH(i, j, r) expect("backward", product(upper, z, i, j), get(y, i, j), m);
    RUN(MX_RESIDUAL);
    EACH(i, j, r) expect("residual", get(w, i, j), get(r, i, j) - product(a, y, i, j), m);
    mx_matrix before = duplicate(y);
    mx_pass transfer = {MX_TRANSFER, n, 1, {count, count, weights.data}, .r = coarse.data,
                        .y = y.data, .z = y.data};
    k->run_pass(&transfer, 0, m, NULL);
    EACH(i, j, r) expect("transfer", get(y, i, j),
                         get(before, i, j) + get(weights, i, 0) * get(coarse, i, j), 2);
    RUN(MX_SMOOTH);
    RUN(MX_FINISH);
    double total = 0;
    EACH(i, j, r) {
        expect("finish", get(w, i, j), product(a, z, i, j), m);
        total += j ? 0 : creal(conj(get(z, i, j)) * get(r, i, j));
    }
    expect("sums", creal(sums[0].of[0]), total, m);
    const number length = k->type % 2 ? 0.5 + 0.25 * I : 0.5;
    for (int j = 0; j < n; j++)
        lengths.of[j] = length;
    pass.factors[0] = &lengths;
    pass.weights = weights.data;
    before = duplicate(x);
    RUN(MX_ADVANCE);
    EACH(i, j, r) {
        expect("advance", get(x, i, j), get(before, i, j) + length * get(z, i, j), 2);
        expect("advance", get(r, i, j), get(given, i, j) - length * get(w, i, j), 2);
    }
}

/* A batch seen as a matrix of real numbers has a row for each part of each entry. */
static mx_matrix noisy_batch(ptrdiff_t rows, ptrdiff_t cols)
{
    const ptrdiff_t width = k->lanes * (1 + k->type % 2), size = width * k->itemsize;
    return (mx_matrix){noise(rows * cols, width).data, rows, cols, cols * size, size};
}

static mx_matrix lane_of(mx_matrix batch, int lane)
{
    const int parts = 1 + k->type % 2, width = k->lanes * parts;
    mx_matrix a = noise(batch.rows, batch.cols);
    EACH(i, j, a) {
        const char *item = batch.data + i * batch.row_stride + j * batch.col_stride;
        double value[2] = {0, 0};
        for (int part = 0; part < parts; part++)
            value[part] = k->type < MX_FLOAT64 ? ((const float *)item)[part * width + lane]
                                               : ((const double *)item)[part * width + lane];
        set(a, i, j, value[0] + I * value[1]);
    }
    return a;
}

static void check_batches(ptrdiff_t m, ptrdiff_t n)
{
    const int lane = (m + n) % (k->lanes * (1 + k->type % 2));
    const mx_matrix a = noisy_batch(m, m), b = noisy_batch(m, n), out = noisy_batch(m, n);
    double values[MX_MOST_LANES], square = 0;
    k->batches.gemm(-2, &a, &b, &b, &out);
    mx_matrix a1 = lane_of(a, lane), b1 = lane_of(b, lane), x = lane_of(out, lane);
    EACH(i, j, x) expect("batch product", get(x, i, j), get(b1, i, j) - 2 * product(a1, b1, i, j), m);
    k->batches.squares(&b, values);
    EACH(i, j, b1) square += pow(cabs(get(b1, i, j)), 2);
    expect("batch squares", values[lane], square, m * n);

    for (int i = 0; i < MX_MOST_LANES; i++)
        values[i] = 0.1 * i;
    k->batches.substitute(&a, values, &b);
    const mx_matrix f = splitting_of(a1, values[lane], 1);
    x = lane_of(b, lane);
    EACH(i, j, x)
        expect("batch substitute", product(f, x, i, j), get(b1, i, j), m * (1 + k->norm(&x)));
}

static void check_batch_solve(ptrdiff_t m, ptrdiff_t n, int on_right)
{
    const int lane = (m + n) % (k->lanes * (1 + k->type % 2));
    const mx_matrix a = noisy_batch(m, m), b = on_right ? noisy_batch(n, m) : noisy_batch(m, n);
    const mx_matrix identity = noisy_batch(m, m), a1 = lane_of(a, lane), b1 = lane_of(b, lane);
    mx_batch_squares squares;
    memset(identity.data, 0, m * identity.row_stride);
    k->batches.add_identity(&identity);
    k->batches.solve(&a, on_right, &b, &identity, &squares);
    const mx_matrix x = lane_of(b, lane), inverse = lane_of(identity, lane);
    EACH(i, j, x)
        expect("batch solve", on_right ? product(x, a1, i, j) : product(a1, x, i, j), get(b1, i, j),
               m * (1 + k->norm(&x)));
    expect("batch solve's norm", sqrt(squares.given[lane]), k->norm(&a1), m * m);
    expect("batch solve's inverse", sqrt(squares.inverse[lane]) / k->norm(&inverse), 1, m);
}

int main(void)
{
    const ptrdiff_t sizes[] = {0, 1, 2, 3, 5, 8, 13, 16, 17, 33, 50, 67};
    const int count = sizeof sizes / sizeof *sizes;
    for (mx_isa isa = MX_PORTABLE; isa <= MX_AVX512; isa++)
        for (mx_type type = MX_FLOAT32; type <= MX_COMPLEX128; type++)
            for (int i = 0; i < count * count && (k = mx_find_kernels(isa, type)); i++) {
                const ptrdiff_t m = sizes[i / count], n = sizes[i % count];
                check_entrywise(m, n);
                check_product(m, n);
                check_lu(m, n);
                check_splittings(m, n);
                check_tiny_solve(m, n);
                if (m < 18 && 0 < n && n < 18)
                    check_batches(m, n);
                if (0 < m && m < 18 && 0 < n && n < 18)
                    check_batch_solve(m, n, n % 2);
                if (n < 2)
                    check_passes(m, n);
                if (type % 2 == 0)
                    check_interleaving(m, n);
                if (type % 2 == 0 && m == n)
                    check_fourier(n);
                while (allocated)
                    free(allocations[--allocated]);
            }
    printf("%d of %d checks failed\n", failures, checks);
    return failures || !checks;
}
