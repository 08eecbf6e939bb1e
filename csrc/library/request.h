/* One call of libmprodx, on its way from calls.c to mprodx/_capi/requests.pyx. */
#ifndef MX_REQUEST_H
#define MX_REQUEST_H

#include "libmprodx.h"

#define MX_MESSAGE_BYTES 1024
#define MX_SERVER_MODULE "mprodx._capi.requests"
#define MX_SERVER_CAPSULE MX_SERVER_MODULE ".server_1" /* the number changes with mx_request */

typedef enum {
    MX_START,
    MX_SET_THREADS,
    MX_MULTIPLY,
    MX_SOLVE,
    MX_CREATE_PLAN,
    MX_USE_PLAN,
    MX_FREE_PLAN
} mx_job;

typedef struct {
    mx_job job;
    int equation, type, order, is_sparse, threads;
    ptrdiff_t m, k, n, p;
    const void *a, *b, *c; /* a and b are mprodx_csr if is_sparse */
    void *x, *plan;
    mprodx_options options;
    mprodx_report *report;
    char *message;
} mx_request;

/* It takes the GIL itself. */
typedef int (*mx_server)(mx_request *request);

/* Starts or joins the interpreter, if need be. NULL, with a message, if that fails. */
mx_server mx_find_server(char *message);

#endif
