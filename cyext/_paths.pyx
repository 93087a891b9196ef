"""Gaussian paths: normal draws, and a linear recursion driven by them.

Paths lie on the last axis of every array, so that one vector holds neighbouring paths.
"""

from cython cimport view
from libc.math cimport M_PI
from libc.stdint cimport uint64_t

from hedgerow.cyext._simd cimport LANES, load, load_some, splat, store, store_some, vec, vlog, vsqrt

cdef extern from "_simd.h" nogil:
    ctypedef uint64_t bits "hr_bits"
    bits to_bits "hr_to_bits"(vec x)
    vec from_bits "hr_from_bits"(bits x)

cdef extern from * nogil:
    """
    #if defined(__GNUC__)
    #define hr_prefetch(p) __builtin_prefetch(p, 1, 2)
    #else
    #define hr_prefetch(p) ((void)(p))
    #endif
    """
    void prefetch "hr_prefetch"(const double* p)

cdef enum:
    STREAMS = 8  # whatever the width of a vector, so that every build draws the same numbers
    TERMS = 11  # of each Taylor series: exact to rounding up to pi / 2

cdef double[2 * TERMS] INVERSE_FACTORIAL
INVERSE_FACTORIAL[0] = 1
for _order in range(1, 2 * TERMS):
    INVERSE_FACTORIAL[_order] = INVERSE_FACTORIAL[_order - 1] / _order


cdef inline void fill_uniform(const uint64_t* seeds, double* out, Py_ssize_t rounds) noexcept nogil:
    """Run LANES generators, each NumPy's SFC64 bit for bit, and keep the top 52 bits of each draw."""
    cdef bits a = to_bits(load(<const double*>seeds))
    cdef bits b = to_bits(load(<const double*>seeds + STREAMS))
    cdef bits c = to_bits(load(<const double*>seeds + 2 * STREAMS))
    cdef bits draw
    cdef uint64_t count, one = 0x3FF0000000000000
    for count in range(<uint64_t>rounds):
        draw = a + b + count
        a = b ^ (b >> 11)
        b = c + (c << 3)
        c = ((c << 24) | (c >> 40)) + draw
        store(out + count * STREAMS, from_bits((draw >> 12) | one) - 1.0)


cdef inline void box_muller(double* squared_radius, double* uniform) noexcept nogil:
    cdef vec radius = vsqrt(load(squared_radius))
    cdef vec half_angle = M_PI * (load(uniform) - 0.5)
    cdef vec square = half_angle * half_angle
    cdef vec cosine = splat(INVERSE_FACTORIAL[2 * TERMS - 2])
    cdef vec sine = splat(INVERSE_FACTORIAL[2 * TERMS - 1])
    cdef int k
    for k in range(TERMS - 2, -1, -1):
        cosine = INVERSE_FACTORIAL[2 * k] - square * cosine
        sine = INVERSE_FACTORIAL[2 * k + 1] - square * sine
    sine = sine * half_angle
    store(squared_radius, radius * (cosine - sine) * (cosine + sine))
    store(uniform, radius * 2.0 * sine * cosine)


cdef void fill_row(
    const uint64_t* seeds, double* row, Py_ssize_t half, const double* wanted, Py_ssize_t count
) noexcept nogil:
    """Fill one row with normals. The arithmetic hides the wait for `count` numbers that are `wanted` next."""
    cdef Py_ssize_t group, p
    for group in range(STREAMS // LANES):
        fill_uniform(seeds + group * LANES, row + group * LANES, 2 * half // STREAMS)
    # Two short loops overlap their iterations better than one long one.
    for group in range(half // LANES):
        p = group * LANES
        if p < count:
            prefetch(wanted + p)
        store(row + p, -2.0 * vlog(1.0 - load(row + p)))
    for group in range(half // LANES):
        p = group * LANES
        if half + p < count:
            prefetch(wanted + half + p)
        box_muller(row + p, row + half + p)


def fill_normal(const uint64_t[:, :, ::1] seeds, double[:, ::1] rows):
    """Fill rows, whose length is a multiple of 16, with standard normals. `seeds` is as (row, 3, 8).

    Eight generators take turns to fill a row with uniforms. Each u in its first half and the partner v in the
    second then become r cos θ and r sin θ, with r = √(-2 log(1 - u)) and θ = 2π (v - ½).
    """
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
            fill_row(&seeds[i, 0, 0], &rows[i, 0], rows.shape[1] // 2, NULL, 0)


cdef inline vec weighted_rows(
    vec total, const double* weights, Py_ssize_t count, const double* rows, Py_ssize_t stride, Py_ssize_t left
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(count):
        total = total + weights[j] * load_some(rows + j * stride, left, 0.0)
    return total


cdef inline void advance(
    const double* transition,
    const double* drift,
    const double* shocks,
    Py_ssize_t size,
    Py_ssize_t sources,
    const double* before,
    const double* normals,
    Py_ssize_t width,
    double* after,
    Py_ssize_t stride,
    Py_ssize_t paths,
) noexcept nogil:
    cdef Py_ssize_t i, group, p
    cdef vec total
    for i in range(size):
        for group in range((paths + LANES - 1) // LANES):
            p = group * LANES
            total = weighted_rows(splat(drift[i]), transition + i * size, size, before + p, stride, paths - p)
            total = weighted_rows(total, shocks + i * sources, sources, normals + p, width, paths - p)
            store_some(after + i * stride + p, paths - p, total)


def step(
    const double[:, :, ::1] transition,
    const double[:, ::1] drift,
    const double[:, :, ::1] shocks,
    const uint64_t[:, :, :, ::1] seeds,
    double[:, ::1] normals,
    double[:, :, ::view.contiguous] states,
):
    """Fill states[k + 1] = transition[k] @ states[k] + drift[k] + shocks[k] @ z, from states[0].

    Each step draws its z into `normals`, as `fill_normal` would from seeds[k], so that z stays in the cache.
    `states` may be a slice along paths of a larger array, and `normals` may have paths to spare.
    """
    cdef Py_ssize_t j, k, size = shocks.shape[1], sources = shocks.shape[2], paths = states.shape[2]
    cdef Py_ssize_t width = normals.shape[1], stride = states.strides[1] // <Py_ssize_t>sizeof(double)
    cdef const double* a
    cdef const double* b
    cdef const double* c
    cdef const double* z
    cdef double* before
    cdef double* after
    with nogil:
        for k in range(drift.shape[0]):
            a, b, c, z = &transition[k, 0, 0], &drift[k, 0], &shocks[k, 0, 0], &normals[0, 0]
            before, after = &states[k, 0, 0], &states[k + 1, 0, 0]
            for j in range(sources):
                fill_row(&seeds[k, j, 0, 0], &normals[j, 0], width // 2, after + j % size * stride, paths)
            # The sizes of the short-rate models are spelled out, so that the compiler unrolls their sums.
            if size == sources == 2:
                advance(a, b, c, 2, 2, before, z, width, after, stride, paths)
            elif size == sources == 3:
                advance(a, b, c, 3, 3, before, z, width, after, stride, paths)
            elif size == sources == 4:
                advance(a, b, c, 4, 4, before, z, width, after, stride, paths)
            else:
                advance(a, b, c, size, sources, before, z, width, after, stride, paths)
