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

#else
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

#endif
#endif
