/* Four neighbouring entries of a table for each lane. Loads and a transpose beat four gathers severalfold. */
#ifndef HEDGEROW_STENCIL_H
#define HEDGEROW_STENCIL_H

#include "_simd.h"

HR_INLINE void hr_gather_four(const double *table, hr_vec first, hr_vec *out) {
#if HR_LANES == 8
    int32_t at[8];
    __m512d rows[4];
    _mm256_storeu_si256((__m256i *)at, _mm512_cvttpd_epi32(first));
    for (int i = 0; i < 4; i++)
        rows[i] = _mm512_insertf64x4(
            _mm512_castpd256_pd512(_mm256_loadu_pd(table + at[i])), _mm256_loadu_pd(table + at[i + 4]), 1);
    __m512i near = _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13);
    __m512i far = _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15);
    __m512d even[2] = {_mm512_unpacklo_pd(rows[0], rows[1]), _mm512_unpacklo_pd(rows[2], rows[3])};
    __m512d odd[2] = {_mm512_unpackhi_pd(rows[0], rows[1]), _mm512_unpackhi_pd(rows[2], rows[3])};
    out[0] = _mm512_permutex2var_pd(even[0], near, even[1]);
    out[1] = _mm512_permutex2var_pd(odd[0], near, odd[1]);
    out[2] = _mm512_permutex2var_pd(even[0], far, even[1]);
    out[3] = _mm512_permutex2var_pd(odd[0], far, odd[1]);
#elif HR_LANES == 4
    int32_t at[4];
    _mm_storeu_si128((__m128i *)at, _mm256_cvttpd_epi32(first));
    for (int k = 0; k < 4; k += 2) {
        __m256d rows[2];
        for (int i = 0; i < 2; i++)
            rows[i] = _mm256_insertf128_pd(
                _mm256_castpd128_pd256(_mm_loadu_pd(table + at[i] + k)), _mm_loadu_pd(table + at[i + 2] + k), 1);
        out[k] = _mm256_unpacklo_pd(rows[0], rows[1]);
        out[k + 1] = _mm256_unpackhi_pd(rows[0], rows[1]);
    }
#else
    for (int k = 0; k < 4; k++) out[k] = hr_gather(table + k, first);
#endif
}

#endif
