/* Forks between calls, and then during another thread's. Prints what the second child is told. */
#include <libmprodx.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

static atomic_int is_over;

static int solve(void)
{
    double a = 2, c = 8, x = 0;
    const int status = mprodx_solve(MPRODX_FLOAT64, 0, 1, 1, 1, &a, &a, &c, &x, NULL, NULL);
    return status == MPRODX_OK && x != 2 ? MPRODX_FAILED : status;
}

static void *keep_solving(void *unused)
{
    while (!is_over)
        solve();
    return unused;
}

static int status_in_child(void)
{
    int ending;
    if (fork() == 0) {
        alarm(60);
        const int status = solve();
        if (status != MPRODX_OK)
            fputs(mprodx_last_error(), stderr);
        _exit(status);
    }
    wait(&ending);
    return WIFEXITED(ending) ? WEXITSTATUS(ending) : -1;
}

int main(void)
{
    if (solve() != MPRODX_OK || status_in_child() != MPRODX_OK)
        return 1;
    pthread_t thread;
    pthread_create(&thread, NULL, keep_solving, NULL);
    int status = MPRODX_OK;
    for (int i = 0; i < 1000 && status == MPRODX_OK; i++)
        status = status_in_child();
    is_over = 1;
    pthread_join(thread, NULL);
    return status != MPRODX_NO_PYTHON || solve() != MPRODX_OK;
}
