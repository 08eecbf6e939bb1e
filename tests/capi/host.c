/* A demanding host for libmprodx. It prints nothing, unless a check fails. */
#define _GNU_SOURCE
#include <fenv.h>
#include <libmprodx.h>
#include <locale.h>
#include <math.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) ((condition) || (printf("%s: %s\n", #condition, mprodx_last_error()), exit(1), 0))

enum { N = 40, P = 64, THREADS = 4 };
static double a[N][N][P], zeros[N][N][P], huge[N][N][P], c[N][N][P];

static void *solve(void *unused)
{
    double(*x)[N][P] = malloc(sizeof c);
    CHECK(mprodx_start() == MPRODX_OK);
    CHECK(mprodx_solve(MPRODX_FLOAT64, MPRODX_ROW_MAJOR, N, N, P, a, a, c, x, NULL, NULL) == 0);
    CHECK(fabs(x[3][5][7] - 2) < 1e-14);
    CHECK(mprodx_solve(MPRODX_FLOAT64, 0, N, N, P, zeros, a, c, x, NULL, NULL) == MPRODX_SINGULAR);
    CHECK(mprodx_mprod(MPRODX_FLOAT64, 0, N, N, N, P, huge, huge, x, NULL) == MPRODX_OK);
    free(x);
    return unused;
}

int main(void)
{
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++)
            a[i][j][0] = 2 * (i == j), huge[i][j][0] = 1e200;
    c[3][5][7] = 8;

    struct sigaction before[32], after;
    for (int number = 1; number < 32; number++)
        sigaction(number, NULL, &before[number]);
    fesetround(FE_UPWARD);
    feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
    const int traps = fegetexcept();
    int team = 0;
#pragma omp parallel reduction(+ : team)
    team++; /* OpenMP's threads now trap too */

    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        pthread_create(&threads[i], NULL, solve, NULL);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    for (int i = 0; i < 3; i++)
        solve(NULL);

    CHECK(team > 0 && fegetround() == FE_UPWARD && fegetexcept() == traps);
    CHECK(strcmp(setlocale(LC_ALL, NULL), "C") == 0);
    for (int number = 1; number < 32; number++) {
        sigaction(number, NULL, &after);
        CHECK(after.sa_handler == before[number].sa_handler);
    }
    return 0;
}
