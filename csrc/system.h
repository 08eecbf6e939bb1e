/* All that the compiled modules ask of the operating system. */
#ifndef MX_SYSTEM_H
#define MX_SYSTEM_H

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <windows.h>

static inline double mx_seconds(void)
{
    LARGE_INTEGER ticks, rate;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&rate);
    return (double)ticks.QuadPart / rate.QuadPart;
}

static inline double mx_thread_seconds(void)
{
    FILETIME unused, kernel, user;
    GetThreadTimes(GetCurrentThread(), &unused, &unused, &kernel, &user);
    const double high = (double)kernel.dwHighDateTime + user.dwHighDateTime;
    return 1e-7 * (0x1p32 * high + kernel.dwLowDateTime + user.dwLowDateTime);
}

#define MX_THREAD_TICK 0.016 /* by which that clock may be behind */
#define mx_after_fork(in_child) ((void)(in_child))
#define MX_EXPORTED __declspec(dllexport)

/* MinGW's fesetenv leaves out the SSE unit, which does nearly all the arithmetic. */
typedef struct {
    unsigned sse;
    unsigned short x87;
} mx_float_mode;

#define MX_DEFAULT_FLOAT_MODE (&(mx_float_mode){0x1f80, 0x37f})

static inline void mx_get_float_mode(mx_float_mode *mode)
{
    __asm__ volatile("stmxcsr %0; fnstcw %1" : "=m"(mode->sse), "=m"(mode->x87));
}

static inline void mx_set_float_mode(const mx_float_mode *mode)
{
    __asm__ volatile("ldmxcsr %0; fnclex; fldcw %1" : : "m"(mode->sse), "m"(mode->x87) : "memory");
}

#ifdef _OPENMP
/* With Win32 threads, GCC frees an ending thread's variables before libgomp has done with them.
   setup.py has the linker send that here, where it is put off until the next thread ends. Windows
   lets only one end at a time. */
static void (*mx_free_variables)(void *);

static void mx_free_variables_later(void *variables)
{
    static void *previous;
    if (previous)
        mx_free_variables(previous);
    previous = variables;
}

int __real___mingwthr_key_dtor(DWORD key, void (*destructor)(void *));

int __wrap___mingwthr_key_dtor(DWORD key, void (*destructor)(void *))
{
    mx_free_variables = destructor;
    return __real___mingwthr_key_dtor(key, mx_free_variables_later);
}
#endif

#else
#include <fenv.h>
#include <pthread.h>
#include <time.h>

static inline double mx_read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

#define mx_seconds() mx_read_clock(CLOCK_MONOTONIC)
#define mx_thread_seconds() mx_read_clock(CLOCK_THREAD_CPUTIME_ID)
#define MX_THREAD_TICK 0.0
#define mx_after_fork(in_child) pthread_atfork(NULL, NULL, in_child)
#define MX_EXPORTED __attribute__((visibility("default")))

typedef fenv_t mx_float_mode;
#define MX_DEFAULT_FLOAT_MODE FE_DFL_ENV
#define mx_get_float_mode fegetenv
#define mx_set_float_mode fesetenv

#endif
#endif
