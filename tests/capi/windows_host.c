/* A demanding host for libmprodx.dll, which `.ci/platforms windows` runs. */
#include <libmprodx.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <windows.h>
#include <xmmintrin.h>

#define CHECK(condition) ((condition) || (printf("%s: %s\n", #condition, mprodx_last_error()), exit(1), 0))

enum { N = 40, P = 64, THREADS = 4, TYPE = MPRODX_FLOAT64 };
enum { TRAPS = _MM_MASK_INVALID | _MM_MASK_DIV_ZERO | _MM_MASK_OVERFLOW };
enum { MODE = (_MM_MASK_MASK & ~TRAPS) | _MM_ROUND_UP | _MM_FLUSH_ZERO_ON };
static double a[N][N][P], zeros[N][N][P], huge[N][N][P], c[N][N][P];

static DWORD WINAPI solve(void *unused)
{
    double(*x)[N][P] = malloc(sizeof c);
    _mm_setcsr(MODE);
    CHECK(mprodx_solve(TYPE, MPRODX_ROW_MAJOR, N, N, P, a, a, c, x, NULL, NULL) == MPRODX_OK);
    CHECK(fabs(x[3][5][7] - 2) < 1e-14);
    CHECK(mprodx_solve(TYPE, 0, N, N, P, zeros, a, c, x, NULL, NULL) == MPRODX_SINGULAR);
    CHECK(mprodx_mprod(TYPE, 0, N, N, N, P, huge, huge, x, NULL) == MPRODX_OK);
    CHECK(mprodx_mprod(TYPE, 0, 1, 1, 1, 1, &(double){1e-160}, &(double){1e-160}, x, NULL) == 0);
    CHECK(x[0][0][0] > 0); /* it was not flushed to zero */
    CHECK((_mm_getcsr() & ~_MM_EXCEPT_MASK) == MODE);
    free(x);
    return unused != NULL;
}

int main(void)
{
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++)
            a[i][j][0] = 2 * (i == j), huge[i][j][0] = 1e200;
    c[3][5][7] = 8;

    HANDLE threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        threads[i] = CreateThread(NULL, 0, solve, NULL, 0, NULL);
    CHECK(WaitForMultipleObjects(THREADS, threads, TRUE, INFINITE) == WAIT_OBJECT_0);
    solve(NULL);

    /* Python would set its handler in the Universal C Runtime, which need not be this program's. */
    __typeof__(&signal) universal = (void *)GetProcAddress(GetModuleHandleA("ucrtbase"), "signal");
    CHECK(universal(SIGINT, SIG_DFL) == SIG_DFL);
    return 0;
}
