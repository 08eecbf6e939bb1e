/* The vector type and its few operations, for MX_VECTOR_BITS and MX_REAL_BITS. */
#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#if MX_VECTOR_BITS > 128
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
#define NOINLINE static __attribute__((noinline))
#if defined(__SANITIZE_ADDRESS__) /* instrumenting the unrolled code takes many minutes */
#define UNROLL
#elif defined(__clang__)
#define UNROLL _Pragma("clang loop unroll(full)")
#else
#define UNROLL _Pragma("GCC unroll 16")
#endif
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

#if MX_REAL_BITS == 64
typedef double real;
typedef int64_t lane_int;
#define EPSILON DBL_EPSILON
#define SMALLEST DBL_MIN
#define X86(name) name##_pd
#else
typedef float real;
typedef int32_t lane_int;
#define EPSILON FLT_EPSILON
#define SMALLEST FLT_MIN
#define X86(name) name##_ps
#endif

#define LANES (MX_VECTOR_BITS / MX_REAL_BITS)
#define REAL_BYTES ((ptrdiff_t)sizeof(real))
#define VECTOR_BYTES ((ptrdiff_t)MX_VECTOR_BITS / 8)

typedef real vec __attribute__((vector_size(MX_VECTOR_BITS / 8)));
typedef lane_int int_vec __attribute__((vector_size(MX_VECTOR_BITS / 8)));

/* EACH_LANE(f) is the list f(0), f(1), ..., one entry per lane. */
#define LANES_2(f, i) f(i), f(i + 1)
#define LANES_4(f, i) LANES_2(f, i), LANES_2(f, i + 2)
#define LANES_8(f, i) LANES_4(f, i), LANES_4(f, i + 4)
#if LANES == 2
#define EACH_LANE(f) LANES_2(f, 0)
#elif LANES == 4
#define EACH_LANE(f) LANES_4(f, 0)
#elif LANES == 8
#define EACH_LANE(f) LANES_8(f, 0)
#else
#define EACH_LANE(f) LANES_8(f, 0), LANES_8(f, 8)
#endif

/* Lane i of the result is lane source(i) of a followed by b. */
#ifdef __clang__
#define SHUFFLE(a, b, source) __builtin_shufflevector(a, b, EACH_LANE(source))
#else
#define SHUFFLE(a, b, source) __builtin_shuffle(a, b, (int_vec){EACH_LANE(source)})
#endif

#define SAME_LANE(i) (i)
#define PARTNER_LANE(i) ((i) ^ 1)
#define SIGN_OF_I(i) ((i) % 2 ? 1 : -1)
#define LANE_NUMBERS ((int_vec){EACH_LANE(SAME_LANE)})

INLINE vec splat(real x)
{
    return x - (vec){0};
}

INLINE vec load(const char *from)
{
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

INLINE void store(char *to, vec v)
{
    memcpy(to, &v, sizeof v);
}

/* The address need not be valid. */
INLINE void prefetch(const char *base, ptrdiff_t offset)
{
    __builtin_prefetch((const char *)((uintptr_t)base + offset));
}

INLINE vec blend(int_vec condition, vec yes, vec no)
{
    return (vec)((condition & (int_vec)yes) | (~condition & (int_vec)no));
}

/* A lane_mask selects the first few lanes. Masked-off lanes load as 0 and are not stored. */
#if MX_VECTOR_BITS == 512
typedef __mmask16 lane_mask;
#define first_lanes(count) ((lane_mask)((1u << (count)) - 1))
#define load_masked(from, mask) X86(_mm512_maskz_loadu)(mask, from)
#define store_masked(to, v, mask) X86(_mm512_mask_storeu)(to, mask, v)
#define multiply_add(a, b, c) X86(_mm512_fmadd)(a, b, c)
#define subtract_from(c, a, b) X86(_mm512_fnmadd)(a, b, c)
#elif MX_VECTOR_BITS == 256
typedef __m256i lane_mask;
#define first_lanes(count) ((lane_mask)(LANE_NUMBERS < (lane_int)(count)))
#define load_masked(from, mask) X86(_mm256_maskload)((const real *)(from), mask)
#define store_masked(to, v, mask) X86(_mm256_maskstore)((real *)(to), mask, v)
#define multiply_add(a, b, c) X86(_mm256_fmadd)(a, b, c)
#define subtract_from(c, a, b) X86(_mm256_fnmadd)(a, b, c)
#else
typedef int lane_mask;
#define first_lanes(count) ((lane_mask)(count))
#define multiply_add(a, b, c) ((a) * (b) + (c))
#define subtract_from(c, a, b) ((c) - (a) * (b))

INLINE vec load_masked(const char *from, lane_mask count)
{
    if (count == LANES)
        return load(from);
    vec v = {0};
    UNROLL for (int i = 0; i < LANES - 1; i++)
        if (i < count)
            v[i] = ((const real *)from)[i];
    return v;
}

INLINE void store_masked(char *to, vec v, lane_mask count)
{
    if (count == LANES) {
        store(to, v);
        return;
    }
    UNROLL for (int i = 0; i < LANES - 1; i++)
        if (i < count)
            ((real *)to)[i] = v[i];
}
#endif

INLINE vec load_if(bool masked, const char *from, lane_mask mask)
{
    return masked ? (vec)load_masked(from, mask) : load(from);
}

INLINE void store_if(bool masked, char *to, vec v, lane_mask mask)
{
    if (masked)
        store_masked(to, v, mask);
    else
        store(to, v);
}

/* One or two real numbers, in the first lanes. A masked store is slow, and a load has to wait for
 * it to reach the cache. */
typedef real pair __attribute__((vector_size(2 * sizeof(real))));

INLINE vec load_few(int count, const char *from)
{
    if (count == 1)
        return (vec){*(const real *)from};
#if MX_VECTOR_BITS == 512
    return (vec)_mm512_zextsi128_si512(MX_REAL_BITS == 64 ? _mm_loadu_si128((const void *)from)
                                                          : _mm_loadl_epi64((const void *)from));
#elif MX_VECTOR_BITS == 256
    return (vec)_mm256_zextsi128_si256(MX_REAL_BITS == 64 ? _mm_loadu_si128((const void *)from)
                                                          : _mm_loadl_epi64((const void *)from));
#else
    return (vec){((const real *)from)[0], ((const real *)from)[1]};
#endif
}

INLINE void store_few(int count, char *to, vec v)
{
    const pair both = {v[0], v[1]};
    if (count == 1)
        *(real *)to = v[0];
    else
        memcpy(to, &both, sizeof both);
}

/* a + i b, on interleaved complex numbers. */
INLINE vec add_times_i(vec a, vec b)
{
    return multiply_add(SHUFFLE(b, b, PARTNER_LANE), ((vec){EACH_LANE(SIGN_OF_I)}), a);
}

/* sum + factor v, where `factor` points to one real or complex number. */
INLINE vec add_scaled(bool is_complex, vec sum, const real *factor, vec v)
{
    sum = multiply_add(splat(factor[0]), v, sum);
    return is_complex ? add_times_i(sum, splat(factor[1]) * v) : sum;
}

INLINE vec scaled(bool is_complex, const real *factor, vec v)
{
    vec product = splat(factor[0]) * v;
    return is_complex ? add_times_i(product, splat(factor[1]) * v) : product;
}

INLINE ptrdiff_t item_bytes(bool is_complex)
{
    return is_complex ? 2 * REAL_BYTES : REAL_BYTES;
}

INLINE char *entry(const mx_matrix *a, ptrdiff_t i, ptrdiff_t j)
{
    return a->data + i * a->row_stride + j * a->col_stride;
}

INLINE mx_matrix block(const mx_matrix *a, ptrdiff_t i, ptrdiff_t j, ptrdiff_t rows, ptrdiff_t cols)
{
    return (mx_matrix){entry(a, i, j), rows, cols, a->row_stride, a->col_stride};
}
