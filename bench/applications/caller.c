/* caller N reads A, B and C, each N x N x N. It prints the fastest milliseconds of a row-major solve,
 * a column-major one, and one with a plan. Without N, it only starts the library. */
#include <libmprodx.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return 1e3 * t.tv_sec + 1e-6 * t.tv_nsec;
}

int main(int count, char **arguments)
{
    if (mprodx_start() || count < 2)
        return mprodx_start();
    const ptrdiff_t n = atoi(arguments[1]), size = n * n * n;
    double *rows = malloc(7 * size * sizeof *rows), *columns = rows + 3 * size, *x = rows + 6 * size;
    mprodx_plan *plan;
    if (fread(rows, size * sizeof *rows, 3, stdin) != 3
        || mprodx_plan_create(&plan, MPRODX_AXB, MPRODX_FLOAT64, 0, n, n, n, rows, rows + size, 0, 0))
        return 1;
    for (ptrdiff_t at = 0; at < 3 * size; at++)
        columns[at / size * size + at % n * n * n + at / n % n * n + at % size / (n * n)] = rows[at];

    for (int way = 0; way < 3; way++) {
        const double *a = way == MPRODX_COLUMN_MAJOR ? columns : rows, *c = a + 2 * size;
        double best = 1e300;
        for (const double end = now() + 500; now() < end;) {
            const double start = now();
            if (way == 2 ? mprodx_plan_solve(plan, c, x, NULL)
                         : mprodx_solve(MPRODX_FLOAT64, way, n, n, n, a, a + size, c, x, NULL, NULL))
                return 1;
            const double time = now() - start;
            best = time < best ? time : best;
        }
        printf("%g\n", best);
    }
    return 0;
}
