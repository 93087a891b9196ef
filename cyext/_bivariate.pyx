"""The bivariate normal CDF to rounding error, by one formula for every correlation.

Seen from the origin, each edge of the region {X < h, Y < k} casts a shadow. With q = (k - ρh)/√(1 - ρ²),
the edge X = h shades a mass S(h, q) = Φ(-|h|)/2 + T(|h|, q/|h|), where T is Owen's function, and

    P = 1{h > 0, k > 0} - sign(h) S(h, q) - sign(k) S(k, q').
"""

from hedgerow.cyext._simd cimport less, mask, select, splat, vabs, vec, vmax, vmin, vsqrt


cdef enum:
    TERMS = 28

# From generators/fit_owen.py.
cdef double[TERMS] WEIGHTS = [
    0.15915494309189512, 0.05305164769728684, 0.031830988618055056, 0.02273642043591247,
    0.017683882491533177, 0.014468630460501248, 0.012242682205723443, 0.010610292690718337,
    0.009361856966637265, 0.008375667791736737, 0.007575238993087608, 0.006907638969527003,
    0.006330163565246356, 0.005800831043761001, 0.005272962199041888, 0.004697367043450735,
    0.004035338955466297, 0.0032793794989428578, 0.002468971305569173, 0.001685311787616581,
    0.0010202091841785825, 0.000535057775226115, 0.000236800010015628, 8.562564408132901e-05,
    2.4214644191243757e-05, 5.010914598713374e-06, 6.73603783318173e-07, 4.408106420373255e-08,
]
cdef double[TERMS] RECIPROCALS = [1.0 / (j + 1) for j in range(TERMS)]


cdef struct Edge:
    vec offset  # the shadow is offset + scale * series
    vec scale
    vec square  # a², for the slope a ≤ 1 at which the series is summed
    vec power  # -a² times the Poisson mean


cdef inline Edge edge(vec h, vec q, const vec* gauss, const vec* tail) noexcept nogil:
    """`gauss` and `tail` hold exp(-x²/2) and Φ(-x), for x = |h| and then |q|."""
    cdef vec x = vabs(h), y = vabs(q), zero = splat(0.0)
    cdef vec near = vmin(x, y), slope = near / vmax(x, y)
    cdef vec sign = select(less(q, zero), splat(-1.0), splat(1.0))
    # Past a slope of 1, T(x, y/x) = (Φ(-x) + Φ(-y))/2 - Φ(-x) Φ(-y) - T(y, x/y).
    cdef mask steep = less(x, y)
    cdef Edge result
    result.offset = 0.5 * tail[0] + sign * select(steep, 0.5 * tail[0] + tail[1] * (0.5 - tail[0]), zero)
    result.scale = sign * slope * select(steep, -gauss[1], gauss[0])
    result.square = slope * slope
    result.power = -0.5 * vmin(near * near, splat(400.0))
    return result


cdef inline vec tame(vec h) noexcept nogil:
    """A limit that is finite and on one side of zero."""
    return select(less(vabs(h), splat(1e-30)), splat(1e-30), vmin(splat(40.0), vmax(splat(-40.0), h)))


cdef inline void cast_shadows(int count, const Edge* edges, vec* shadows) noexcept nogil:
    """Sum w_j (-a²)^j λ^i / i! over i ≤ j, by Horner's rule in both at once."""
    cdef vec[4] inner, series
    cdef int i, e
    for e in range(count):
        inner[e] = series[e] = splat(WEIGHTS[TERMS - 1])
    for i in range(TERMS - 2, -1, -1):
        for e in range(count):
            inner[e] = WEIGHTS[i] - edges[e].square * inner[e]
            series[e] = inner[e] + (edges[e].power * RECIPROCALS[i]) * series[e]
    for e in range(count):
        shadows[e] = edges[e].offset + edges[e].scale * series[e]


cdef inline vec unshaded(vec h, vec k, vec tail_h, vec tail_k, const vec* shadows) noexcept nogil:
    cdef vec zero = splat(0.0)
    cdef mask h_above = less(zero, h), k_above = less(zero, k)
    cdef vec total = select(h_above & k_above, splat(1.0), zero) + (
        select(h_above, -shadows[0], shadows[0]) + select(k_above, -shadows[1], shadows[1])
    )
    cdef vec least_margin = vmin(select(h_above, 1.0 - tail_h, tail_h), select(k_above, 1.0 - tail_k, tail_k))
    return vmin(least_margin, vmax(zero, total))


cdef inline void in_stages(int count, const vec* h, const vec* k, const vec* rho, vec* out) noexcept nogil:
    """One vector or two. The formula is a long chain, and two in step keep the processor busier."""
    cdef vec[8] x, gauss, tail  # x is h, q, k and q' for each vector
    cdef Edge[4] edges
    cdef vec[4] shadows
    cdef vec a, b, stretch
    cdef int i
    for i in range(count):
        a, b = tame(h[i]), tame(k[i])
        stretch = splat(1.0) / vmax(splat(1e-60), vsqrt((1.0 - rho[i]) * (1.0 + rho[i])))
        x[4 * i], x[4 * i + 1] = a, along_edge(a, b, rho[i]) * stretch
        x[4 * i + 2], x[4 * i + 3] = b, along_edge(b, a, rho[i]) * stretch
    for i in range(4 * count):
        gauss[i] = quick_gauss(x[i])
    for i in range(4 * count):
        tail[i] = gauss[i] * quick_scaled_tail(vabs(x[i]))
    for i in range(2 * count):
        edges[i] = edge(x[2 * i], x[2 * i + 1], &gauss[2 * i], &tail[2 * i])
    cast_shadows(2 * count, edges, shadows)
    for i in range(count):
        out[i] = unshaded(x[4 * i], x[4 * i + 2], tail[4 * i], tail[4 * i + 2], &shadows[2 * i])


cdef vec vbivariate(vec h, vec k, vec rho) noexcept nogil:
    in_stages(1, &h, &k, &rho, &h)
    return h


cdef void two_bivariates(const vec* h, const vec* k, const vec* rho, vec* out) noexcept nogil:
    in_stages(2, h, k, rho, out)
