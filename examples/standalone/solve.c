/* Solves A*X*B = C once, and then for more right-hand sides with a plan.
 *
 *     cc solve.c $(mprodx config --cflags --libs) -lm && ./a.out
 */
#include <libmprodx.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { M = 30, N = 20, P = 8, TYPE = MPRODX_FLOAT64, ORDER = MPRODX_ROW_MAJOR };
static double a[M][M][P], b[N][N][P], truth[M][N][P], c[M][N][P], x[M][N][P];

static void check(int status)
{
    if (status != MPRODX_OK) {
        fprintf(stderr, "%s\n", mprodx_last_error());
        exit(1);
    }
}

static void fill(void *tensor, int count)
{
    for (int i = 0; i < count; i++)
        ((double *)tensor)[i] = rand() / (double)RAND_MAX - 0.5;
}

static double error(void)
{
    double worst = 0;
    for (int i = 0; i < M * N * P; i++)
        worst = fmax(worst, fabs(((double *)x)[i] - ((double *)truth)[i]));
    return worst;
}

int main(void)
{
    check(mprodx_start());
    fill(a, M * M * P), fill(b, N * N * P), fill(truth, M * N * P);
    for (int i = 0; i < M; i++)
        a[i][i][0] += 40; /* under the DFT, this adds 40 times the identity */
    for (int j = 0; j < N; j++)
        b[j][j][0] += 40;
    check(mprodx_mprod(TYPE, ORDER, M, M, N, P, a, truth, c, NULL));
    check(mprodx_mprod(TYPE, ORDER, M, N, N, P, c, b, c, NULL));

    check(mprodx_solve(TYPE, ORDER, M, N, P, a, b, c, x, NULL, NULL));
    printf("direct: error %.1e\n", error());
    const double direct_error = error();

    mprodx_options options = {.size = sizeof options, .method = "gauss-seidel", .rtol = 1e-12};
    mprodx_plan *plan;
    mprodx_report report;
    check(mprodx_plan_create(&plan, MPRODX_AXB, TYPE, ORDER, M, N, P, a, b, &options, NULL));
    check(mprodx_plan_solve(plan, c, x, &report));
    mprodx_plan_free(plan);
    printf("Gauss-Seidel: %td steps, error %.1e\n", report.iterations, error());
    return !(direct_error < 1e-13 && error() < 1e-10);
}
