/* Text, sixteen bytes at a time. Without SSE2 each function does less, or goes byte by byte. */

#include <stddef.h>
#include <stdint.h>

#if defined(__SSE2__) && defined(__GNUC__)
#include <emmintrin.h>
#define HR_SIXTEEN 1
#define HR_LOAD(p) _mm_loadu_si128((const __m128i*)(p))
#define HR_FIND(bytes, c) _mm_cmpeq_epi8(bytes, _mm_set1_epi8(c))
#define HR_UP_TO(bytes, c) _mm_cmpeq_epi8(_mm_min_epu8(bytes, _mm_set1_epi8(c)), bytes)
#endif

static inline int hr_copy_plain(const uint8_t* from, uint8_t* to, int delimiter) {
#ifdef HR_SIXTEEN
    __m128i bytes = HR_LOAD(from);
    _mm_storeu_si128((__m128i*)to, bytes);
    return __builtin_ctz(_mm_movemask_epi8(HR_FIND(bytes, delimiter) | HR_UP_TO(bytes, '"')) | 1 << 16);
#else
    int i = 0;
    for (; i < 16 && from[i] != delimiter && from[i] > '"'; i++) to[i] = from[i];
    return i;
#endif
}

static inline int hr_copy_until(const uint8_t* from, ptrdiff_t n, uint8_t* to, int a, int b) {
    int i = 0;
#ifdef HR_SIXTEEN
    for (; i + 16 <= n; i += 16) {
        __m128i bytes = HR_LOAD(from + i);
        int found = _mm_movemask_epi8(
            HR_FIND(bytes, a) | HR_FIND(bytes, b) | HR_FIND(bytes, '\n') | HR_FIND(bytes, '\r'));
        _mm_storeu_si128((__m128i*)(to + i), bytes);
        if (found) return i + __builtin_ctz(found);
    }
#endif
    for (; i < n && from[i] != a && from[i] != b && from[i] != '\n' && from[i] != '\r'; i++) to[i] = from[i];
    return i;
}

static inline int hr_last_digits(const uint8_t* end, int n, int64_t* digits) {
#ifdef HR_SIXTEEN
    /* The sixteen bytes from place k keep the last k of a vector. */
    static const int64_t keep[4] = {0, 0, -1, -1};
    __m128i v = _mm_sub_epi8(HR_LOAD(end - 16), _mm_set1_epi8('0')) & HR_LOAD((const char*)keep + n);
    int others = _mm_movemask_epi8(HR_UP_TO(v, 9)) ^ 0xFFFF, tail = 0;
    if (others & (others - 1)) return -1;
    if (others) {
        tail = 16 - __builtin_ctz(others);
        __m128i after = HR_LOAD((const char*)keep + tail - 1);
        v = (v & after) | _mm_andnot_si128(after, _mm_slli_si128(v, 1));
    }
    v = _mm_srli_epi16(_mm_mullo_epi16(v, _mm_set1_epi16(10 << 8 | 1)), 8);
    v = _mm_madd_epi16(v, _mm_set1_epi32(1 << 16 | 100));
    v = _mm_madd_epi16(_mm_packs_epi32(v, v), _mm_set1_epi32(1 << 16 | 10000));
    *digits = _mm_cvtsi128_si32(v) * INT64_C(100000000) + _mm_cvtsi128_si32(_mm_srli_epi64(v, 32));
    return tail;
#else
    return -1;
#endif
}
