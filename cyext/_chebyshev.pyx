"""Sum Chebyshev series in two variables at many points."""

from hedgerow.cyext._simd cimport (
    LANES, load_some, splat, store, store_some, vabs, vec, vmax, vmin,
)

cdef enum:
    LONGEST = 160
    SHORT = 8  # a series of up to this many terms is tame enough to be continued past -1 and 1
    TILE = 4  # vectors of points in flight, enough to hide the latency of a sum
    WIDTH = TILE * LANES

MOST_TERMS = LONGEST


cdef inline void fill_basis(const double* z, Py_ssize_t left, Py_ssize_t count, double* basis) noexcept nogil:
    cdef vec point, inside, beyond, before, now
    cdef Py_ssize_t k, v
    for v in range(TILE):
        point = load_some(z + v * LANES, left - v * LANES, 0.0)
        inside = point if count <= SHORT else vmin(vmax(point, splat(-1.0)), splat(1.0))
        beyond, before, now = vabs(point - inside), inside, splat(1.0)
        for k in range(count):
            # At either end, T[k] grows outwards by k² times itself.
            store(basis + k * WIDTH + v * LANES, now + now * beyond * <double>(k * k))
            before, now = now, 2.0 * inside * now - before


def evaluate(const double[:, :, ::1] series, const double[:, ::1] z, double[:, ::1] out):
    """Set out[r, p] to Σ series[r, i, j] T[i](z[0, p]) T[j](z[-1, p]), for up to MOST_TERMS of i and of j.

    Along an axis of more than eight terms, the sum follows its tangent past -1 and 1.
    """
    cdef Py_ssize_t tile, p, r, i, j, v, left, rows = series.shape[1], columns = series.shape[2]
    cdef vec first[LONGEST * TILE]
    cdef vec second[LONGEST * TILE]
    cdef vec totals[TILE]
    cdef vec lines[TILE]
    cdef const double* terms
    with nogil:
        for tile in range((z.shape[1] + WIDTH - 1) // WIDTH):
            p = tile * WIDTH
            left = z.shape[1] - p
            fill_basis(&z[0, p], left, rows, <double*>first)
            fill_basis(&z[z.shape[0] - 1, p], left, columns, <double*>second)
            for r in range(series.shape[0]):
                terms = &series[r, 0, 0]
                for v in range(TILE):
                    totals[v] = splat(0.0)
                for j in range(columns):
                    for v in range(TILE):
                        lines[v] = splat(0.0)
                    for i in range(rows):
                        for v in range(TILE):
                            lines[v] += terms[i * columns + j] * first[i * TILE + v]
                    for v in range(TILE):
                        totals[v] += lines[v] * second[j * TILE + v]
                for v in range(min(TILE, (left + LANES - 1) // LANES)):
                    store_some(&out[r, p + v * LANES], left - v * LANES, totals[v])
