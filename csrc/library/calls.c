/* The functions of libmprodx.h. Each fills in a request, and has the package serve it. */
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

#include "request.h"
#include "system.h"

static __thread char last_error[MX_MESSAGE_BYTES];

static atomic_int calls_under_way;
static int is_orphaned;

/* A child has only the thread that forked. The locks that the others held stay taken for ever. */
static void after_fork(void)
{
    is_orphaned |= calls_under_way > 0;
}

__attribute__((constructor)) static void watch_for_forks(void)
{
    mx_after_fork(after_fork);
}

/* A C++ host loads the system's libstdc++, and Python's packages then get no other. */
static void add_remedy(char *message)
{
    const size_t used = strlen(message);
    if (strstr(message, "GLIBCXX_") || strstr(message, "CXXABI_"))
        snprintf(message + used, MX_MESSAGE_BYTES - used,
                 "; this program has loaded an older libstdc++ than Python's packages need: link it "
                 "with -Wl,-rpath,PREFIX/lib for Python's PREFIX, or put that in LD_LIBRARY_PATH");
}

/* Also for the checks of the Fortran module. */
MX_EXPORTED int mprodx_internal_refuse(const char *message)
{
    snprintf(last_error, sizeof last_error, "%s", message);
    return MPRODX_BAD_ARGUMENT;
}

/* The caller's struct may be of an older version, or of a newer one. */
static int copy_options(const mprodx_options *given, mprodx_options *own)
{
    if (given->size < sizeof given->size || given->size > 4096)
        return mprodx_internal_refuse("options.size is not set; it needs to be sizeof options");
    for (size_t i = sizeof *own; i < given->size; i++)
        if (((const char *)given)[i])
            return mprodx_internal_refuse("an option is set that only a newer mprodx has");
    memcpy(own, given, given->size < sizeof *own ? given->size : sizeof *own);
    return MPRODX_OK;
}

/* The host may trap floating-point exceptions, round otherwise, or flush tiny numbers to zero. */
static int submit(mx_request *request, const mprodx_options *options)
{
    if (request->report)
        *request->report = (mprodx_report){-1, 0, 0};
    if (options && copy_options(options, &request->options))
        return MPRODX_BAD_ARGUMENT;
    if (is_orphaned) {
        mprodx_internal_refuse("this process was forked while another thread was inside libmprodx; "
                               "it needs to fork between calls, or to exec");
        return MPRODX_NO_PYTHON;
    }
    request->message = last_error;
    mx_float_mode hosts;
    mx_get_float_mode(&hosts);
    mx_set_float_mode(MX_DEFAULT_FLOAT_MODE);
    calls_under_way++;
    const mx_server serve = mx_find_server(last_error);
    const int status = serve ? serve(request) : MPRODX_NO_PYTHON;
    calls_under_way--;
    if (status != MPRODX_OK)
        add_remedy(last_error);
    mx_set_float_mode(&hosts);
    return status;
}

MX_EXPORTED int mprodx_start(void)
{
    return submit(&(mx_request){.job = MX_START}, NULL);
}

MX_EXPORTED const char *mprodx_last_error(void)
{
    return last_error;
}

MX_EXPORTED int mprodx_set_num_threads(int count)
{
    return submit(&(mx_request){.job = MX_SET_THREADS, .threads = count}, NULL);
}

#define REQUEST(...)                                                                               \
    ((mx_request){.type = type, .order = order, .m = m, .n = n, .p = p, .a = a, .b = b, __VA_ARGS__})

MX_EXPORTED int mprodx_mprod(int type, int order, ptrdiff_t m, ptrdiff_t k, ptrdiff_t n,
                             ptrdiff_t p, const void *a, const void *b, void *out,
                             const mprodx_options *options)
{
    return submit(&REQUEST(.job = MX_MULTIPLY, .k = k, .x = out), options);
}

#define SOLVER(name, which)                                                                        \
    int name(int type, int order, ptrdiff_t m, ptrdiff_t n, ptrdiff_t p, const void *a,            \
             const void *b, const void *c, void *x, const mprodx_options *options,                 \
             mprodx_report *report)                                                                \
    {                                                                                              \
        return submit(&REQUEST(.job = MX_SOLVE, .equation = which, .c = c, .x = x,                 \
                               .report = report), options);                                        \
    }

MX_EXPORTED SOLVER(mprodx_solve, MPRODX_AXB)
MX_EXPORTED SOLVER(mprodx_solve_sylvester, MPRODX_SYLVESTER)
MX_EXPORTED SOLVER(mprodx_solve_stein, MPRODX_STEIN)
static SOLVER(solve_lyapunov, MPRODX_LYAPUNOV)

MX_EXPORTED int mprodx_solve_lyapunov(int type, int order, ptrdiff_t n, ptrdiff_t p, const void *a,
                                      const void *c, void *x, const mprodx_options *options,
                                      mprodx_report *report)
{
    return solve_lyapunov(type, order, n, n, p, a, NULL, c, x, options, report);
}

static int create_plan(mprodx_plan **plan, mx_request *request, const mprodx_options *options)
{
    if (plan == NULL)
        return mprodx_internal_refuse("plan is NULL; it needs a place for the new plan");
    request->job = MX_CREATE_PLAN;
    const int status = submit(request, options);
    *plan = request->plan;
    return status;
}

MX_EXPORTED int mprodx_plan_create(mprodx_plan **plan, int equation, int type, int order,
                                   ptrdiff_t m, ptrdiff_t n, ptrdiff_t p, const void *a, const void *b,
                                   const mprodx_options *options, mprodx_report *report)
{
    return create_plan(plan, &REQUEST(.equation = equation, .report = report), options);
}

MX_EXPORTED int mprodx_plan_create_csr(mprodx_plan **plan, int equation, int type, int order,
                                       ptrdiff_t m, ptrdiff_t n, ptrdiff_t p, const mprodx_csr *a,
                                       const mprodx_csr *b, const mprodx_options *options,
                                       mprodx_report *report)
{
    return create_plan(plan, &REQUEST(.equation = equation, .report = report, .is_sparse = 1),
                       options);
}

MX_EXPORTED int mprodx_plan_solve(const mprodx_plan *plan, const void *c, void *x,
                                  mprodx_report *report)
{
    mx_request request = {.job = MX_USE_PLAN, .plan = (void *)plan, .c = c, .x = x, .report = report};
    return submit(&request, NULL);
}

MX_EXPORTED void mprodx_plan_free(mprodx_plan *plan)
{
    if (plan)
        submit(&(mx_request){.job = MX_FREE_PLAN, .plan = plan}, NULL);
}
