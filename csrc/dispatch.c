/* Run-time choice among the builds of kernels.c. Compiled for the baseline CPU. */
#include "kernels.h"

/* Each build exports its real table followed by its complex one. */
#define DECLARE(isa) extern const mx_kernels mx_##isa##_32[2], mx_##isa##_64[2]
#define TABLE(isa, type) ((type) < MX_FLOAT64 ? &mx_##isa##_32[type] : &mx_##isa##_64[(type) % 2])

DECLARE(portable);
#ifdef MX_X86_KERNELS
DECLARE(avx2);
DECLARE(avx512);
#endif

const mx_kernels *mx_find_kernels(mx_isa isa, mx_type type)
{
#ifdef MX_X86_KERNELS
    /* These built-ins also check that the operating system saves the registers. */
    if (isa == MX_AVX512 && __builtin_cpu_supports("avx512f"))
        return TABLE(avx512, type);
    if (isa == MX_AVX2 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return TABLE(avx2, type);
#endif
    return isa == MX_PORTABLE ? TABLE(portable, type) : NULL;
}
