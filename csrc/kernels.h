/* Serial SIMD kernels on strided matrices: one table per number type and instruction set.
 * Complex numbers are interleaved reals. No kernel allocates, and none touches memory
 * outside the matrices it is given. */
#ifndef MX_KERNELS_H
#define MX_KERNELS_H

#include <stddef.h>

/* A view. Strides are in bytes and may be negative. A matrix is "row-major" when its
 * col_stride is the item size. */
typedef struct {
    char *data;
    ptrdiff_t rows, cols, row_stride, col_stride;
} mx_matrix;

/* Memory that the caller will need next. While a kernel computes, it draws that into cache and
 * crosses it off. The addresses are never read, and need not be valid. */
#define MX_LOOKAHEADS 4
typedef struct {
    mx_matrix stack[MX_LOOKAHEADS]; /* row-major; the last comes first */
    int count;
    ptrdiff_t done; /* bytes of its first row */
} mx_lookahead;

/* Compressed rows: row i has entries indptr[i] to indptr[i + 1] - 1, by rising column.
 * diagonal_at[i] is the first of them on or above the diagonal. */
typedef struct {
    ptrdiff_t rows;
    const ptrdiff_t *indptr, *diagonal_at, *indices;
    const char *values;
} mx_sparse;

/* With F = D + kappa T, where T is the strictly lower or upper part of a: */
typedef enum {
    MX_MULTIPLY,   /* out = alpha a b + beta c; c may be out, and is not read when beta is 0 */
    MX_SUBSTITUTE, /* out = alpha F^-1 b; b may be out */
    MX_SWEEP       /* out = alpha F^-1 b, and then b = b - a out */
} mx_operation;

typedef struct {
    mx_operation operation;
    mx_sparse a;
    double alpha, beta, kappa;
    const char *kappas;      /* if not null, a kappa for each real number of a row of b */
    const char *reciprocals; /* 1 / diag(D), contiguous */
    int lower;
    ptrdiff_t first_row; /* MX_SUBSTITUTE leaves out the rows before it, as it does from a.rows on */
} mx_sparse_action;

/* u = a v - u diag(alphas), and w = w + a^H u. All three are contiguous, with `stride` bytes in a
 * row. alphas has a number for each real number of a row, and so has squares, to which u's are added. */
typedef struct {
    mx_sparse a;
    const char *v, *alphas;
    char *u, *w;
    ptrdiff_t stride;
    double *squares;
} mx_golub_kahan;

/* Compressed rows, in any order within a row. */
typedef struct {
    const int *indptr, *indices;
    const char *values;
} mx_csr;

/* A block is a contiguous matrix with one column, or with whole vectors of them. These are the
 * passes of a preconditioned Krylov method over blocks. A sweep is with A = I + L + U. */
typedef enum {
    MX_FORWARD,  /* y = omega (I + kappa L)^-1 r */
    MX_BACKWARD, /* z = (I + kappa U)^-1 y, and w = z + U z; z may be y */
    MX_RESIDUAL, /* after MX_FORWARD: w = r - A y */
    MX_TRANSFER, /* z = L r + y, for any matrix L; y may be z, or null */
    MX_SMOOTH,   /* z = y + omega (I + kappa U)^-1 (r - A y), and w = z + U z; z may be y if
                  * kappa is omega */
    MX_FINISH,   /* w += L z; sums of W test times r, w and q. L, W and q may be null */
    MX_ADVANCE,  /* p = z + f1 p, q = w + f1 q, x += f0 p, r -= f0 q; with a null p, z and w serve
                  * as they are. Sums of (W r)(W r) and, if test is not null, of r r and test r */
    MX_COMBINE   /* x = f0 p + f1 q + f2 r */
} mx_pass_kind;

#define MX_MOST_LANES 16
#define MX_MOST_COLUMNS 64
typedef struct {
    double _Complex of[MX_MOST_COLUMNS];
} mx_numbers; /* one for each column of a block */

typedef struct {
    mx_pass_kind kind;
    int width;
    int conjugates; /* the first factor in MX_FINISH's sums; MX_ADVANCE always does */
    mx_csr lower, upper;
    const char *weights; /* the diagonal matrix W */
    double omega, kappa;
    char *r, *y, *z, *w, *p, *q, *x, *test;
    const mx_numbers *factors[3]; /* f0, f1 and f2; null is 0 */
} mx_pass;

/* A DFT of tubes with `length` entries, which the kernel sees as `size` complex ones: half as many
 * if they are real and that is whole. Frequency k of those ends in entry places[k].
 *
 * The passes have radices from 2, 3, 4, 5, 7, 8, 11 and 13, whose product is `points`. If that is
 * not `size`, the DFT is Bluestein's convolution: chirp, filter in the passes' order, chirp.
 *
 * A pass of radix r on groups of n entries has n twiddles: exp(-2 pi i j q / n) at j r + q. Those
 * for j = 0 would be ones, and are exp(-2 pi i q / r) instead. */
typedef struct {
    ptrdiff_t length, kept, size, points; /* of real tubes, length / 2 + 1 frequencies are kept */
    const int *radices;
    const ptrdiff_t *places;
    const void *tube_roots; /* exp(-2 pi i k / length) */
    const void *twiddles;   /* one pass's after another's */
    const void *chirp, *filter;
} mx_fourier;

#define MX_TINY 5

/* For each lane, the squares of the Frobenius norms of A, of U in P A = L U, and of A^-1. */
typedef struct {
    double given[MX_MOST_LANES], upper[MX_MOST_LANES], inverse[MX_MOST_LANES];
} mx_batch_squares;

/* A batch holds as many matrices as a vector has real numbers, one to a lane. Each of its entries is
 * a vector, or the real parts' and then the imaginary parts'. An array has a value for each lane. */
typedef struct {
    /* out = alpha a b + c, for any strides. c may be out, or have no data. */
    void (*gemm)(double alpha, const mx_matrix *a, const mx_matrix *b, const mx_matrix *c,
                 const mx_matrix *out);

    /* x = (D + kappa L)^-1 x, for any strides, with D and L the diagonal and the strictly lower part
     * of t. */
    void (*substitute)(const mx_matrix *t, const double *kappas, const mx_matrix *x);

    /* x = a^-1 x or x a^-1, with each lane's own partial pivoting. It overwrites a, and `identity`.
     * All are contiguous. */
    void (*solve)(const mx_matrix *a, int on_right, const mx_matrix *x, const mx_matrix *identity,
                  mx_batch_squares *squares);

    /* For a contiguous batch: the squares of the Frobenius norms, and a product with factors. */
    void (*squares)(const mx_matrix *a, double *squares);
    void (*scale)(const double *factors, const mx_matrix *a);

    void (*add_identity)(const mx_matrix *a);
} mx_batch_kernels;

/* A = P B Q, for A of k <= n rows, with B real and lower bidiagonal. Row x times P^H is x times the
 * first row of `phases`, entry by entry, and then times the reflectors of `left`, last first. For Q,
 * take the second row and `right`. */
typedef struct {
    mx_matrix right;              /* k x n; A on entry */
    mx_matrix left, phases, work; /* k x k, 2 x k and 2 x n; zero on entry */
    double *diagonal, *beside;
} mx_bidiagonal;

/* Two rows p and q become c p + s q and c q - s p. */
typedef struct {
    double cosine, sine;
    int first, second;
} mx_rotation;

/* Matrices here have rows that are padded with zeros to whole vectors, and a norm of about 1. Row j
 * of a matrix of reflectors, v, stands for I - v^H v. */
typedef struct {
    /* a = l Q, where Q is the identity's first rows times the reflectors that a becomes, last first.
     * The upper part of l is left alone. */
    void (*lq)(const mx_matrix *a, const mx_matrix *l);
    void (*bidiagonalise)(const mx_bidiagonal *b);

    /* x = x times each reflector in turn. */
    void (*reflect)(const mx_matrix *reflectors, int last_first, const mx_matrix *x);

    /* Real types only. */
    void (*rotate)(const mx_rotation *rotations, ptrdiff_t count, const mx_matrix *x);
} mx_svd_kernels;

typedef enum { MX_FLOAT32, MX_COMPLEX64, MX_FLOAT64, MX_COMPLEX128 } mx_type;
typedef enum { MX_PORTABLE, MX_AVX2, MX_AVX512 } mx_isa;

typedef struct {
    mx_type type;
    mx_isa isa;
    int itemsize;
    int lanes; /* items in one vector */
    double epsilon;

    /* out = alpha a b + beta c. All but a are row-major. c may be out, and is not read
     * when beta is 0. Here and below, `ahead` may be null. */
    void (*gemm)(double alpha, const mx_matrix *a, const mx_matrix *b, double beta,
                 const mx_matrix *c, const mx_matrix *out, mx_lookahead *ahead);

    /* Complex only: out = a b + beta c in three real products. An entry's error is as small as
     * usual next to its modulus, but not next to its imaginary part. It does nothing, and returns
     * 0, if a is not row-major or has no columns, or if memory is short. */
    int (*gauss_gemm)(const mx_matrix *a, const mx_matrix *b, double beta, const mx_matrix *c,
                      const mx_matrix *out, mx_lookahead *ahead);

    /* x = (D + kappa L)^-1 x for row-major x, with L the strictly lower part of t.
     * `reciprocals` is the column 1 / diag(D), or has no data when D = I. A non-null
     * `kappas` replaces kappa by one value per real number of a row of x. */
    void (*forward_substitute)(const mx_matrix *t, const mx_matrix *reciprocals, double kappa,
                               const void *kappas, const mx_matrix *x, mx_lookahead *ahead);

    /* P a = L U in place, for row-major a with rows >= cols. Step j swaps rows j and
     * pivots[j]. A zero pivot stays on U's diagonal and eliminates nothing. */
    void (*lu)(const mx_matrix *a, int *pivots);

    /* x = a^-1 x for any strides, and the result is |a| |a^-1| in Frobenius norms. If a has more
     * than MX_TINY rows, or that is above the limit, it is 0 and x is untouched. */
    double (*solve_tiny)(const mx_matrix *a, const mx_matrix *x, double limit);

    /* See mx_operation. All are row-major. */
    void (*sparse)(const mx_sparse_action *action, const mx_matrix *b, const mx_matrix *c,
                   const mx_matrix *out);

    void (*golub_kahan)(const mx_golub_kahan *step);

    /* Rows start to stop - 1 of a pass, which adds to three sums. */
    void (*run_pass)(const mx_pass *pass, ptrdiff_t start, ptrdiff_t stop, mx_numbers *sums);

    /* out = a, for any strides. */
    void (*copy)(const mx_matrix *a, const mx_matrix *out);

    /* out = alpha a + beta b, all row-major. b is not read when beta is 0. */
    void (*combine)(double alpha, const mx_matrix *a, double beta, const mx_matrix *b,
                    const mx_matrix *out);

    /* out = alpha a b, entry by entry, all row-major. */
    void (*hadamard)(double alpha, const mx_matrix *a, const mx_matrix *b, const mx_matrix *out);

    /* The Frobenius norm of row-major a, without overflow or underflow on the way. */
    double (*norm)(const mx_matrix *a);

    /* For `count` matrices like a, `stride` bytes apart: those norms, and the least magnitudes on
     * their diagonals. Either result may be null. */
    void (*measure)(const mx_matrix *a, ptrdiff_t count, ptrdiff_t stride, double *norms,
                    double *diagonals);

    /* out[i] = 1 / a[i, i], and a[i, i] += shift. */
    void (*invert_diagonal)(const mx_matrix *a, void *out);
    void (*shift_diagonal)(const mx_matrix *a, double shift);

    /* To single precision, with 0 for negligible parts; out may start where a does.
     * And back: sum += singles. All are row-major. */
    void (*to_single)(const mx_matrix *a, double negligible, const mx_matrix *out);
    void (*add_widened)(const mx_matrix *singles, const mx_matrix *sum);

    /* Real types only. Between complex row i of `pairs` and rows 2i (real parts) and
     * 2i + 1 (imaginary parts) of `parts`, both row-major. */
    void (*interleave)(const mx_matrix *parts, const mx_matrix *pairs);
    void (*deinterleave)(const mx_matrix *pairs, const mx_matrix *parts);

    /* Real types only. Between tubes and their DFTs down the columns of the complex `slices`. The
     * tubes come in strips, one to a lane, which are aligned and get overwritten. A strip has
     * `points` entries, each a vector of real parts and then one of imaginary parts.
     *
     * If an entry of `slices` is two vectors wide, its rows are batches of consecutive frequencies,
     * the last of which is repeated to fill its batch. If `size` is less than `length`, those go up
     * to size / 2 only, and a batch of frequencies k is followed by one of size - k. */
    void (*fourier)(const mx_fourier *plan, int forward, void *strips, const mx_matrix *slices);

    mx_batch_kernels batches;
    mx_svd_kernels svd;
} mx_kernels;

/* The table for a type, or NULL if this build or this CPU lacks the instruction set. */
const mx_kernels *mx_find_kernels(mx_isa isa, mx_type type);

#endif
