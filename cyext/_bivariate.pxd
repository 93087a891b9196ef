from hedgerow.cyext._normal cimport cubic
from hedgerow.cyext._simd cimport less, select, splat, vec, vldexp, vmin, vround


# The next two keep only absolute accuracy in Φ, and stay clear of subnormal numbers, which are slow.

cdef inline vec quick_gauss(vec x) noexcept nogil:
    """exp(-x²/2), from generators/fit_normal.py."""
    cdef vec square = vmin(x * x, splat(400.0))
    cdef vec n = vround(square * -0.7213475204444817)
    cdef vec r = square + n * 1.3862943611198906
    cdef vec y = -5.382276450341101e-09 + r * (2.6978864493600803e-10 - r * 1.2258401549783697e-11)
    y = -0.0002604166666664419 + r * (
        2.1701388957013436e-05 + r * (-1.5500992089687885e-06 + r * (9.688087635545971e-08 + r * y))
    )
    y = -0.5 + r * (0.12500000000000014 + r * (-0.02083333333333334 + r * (0.0026041666666608214 + r * y)))
    return select(less(square, splat(400.0)), vldexp(1.0 + r * y, n), splat(0.0))


cdef inline vec quick_scaled_tail(vec x) noexcept nogil:
    """Φ(-x) exp(x²/2) for x ≥ 0, from generators/fit_normal.py."""
    x = vmin(x, splat(20.0))
    cdef vec x4 = (x * x) * (x * x)
    cdef vec top = (
        cubic(x, 0.5, 0.509169936412256, 0.2606090088838548, 0.07973408851235506)
        + x4 * (0.015165552641047221 + x * (0.0016893657410037902 + x * 8.644277489132355e-05))
    )
    cdef vec bottom = (
        cubic(x, 1.0, 1.8162244336273958, 1.4703554523111038, 0.690491394783014)
        + x4 * cubic(x, 0.20413161380342018, 0.03822871887606396, 0.004234720260460526,
                     0.00021667750977605196)
    )
    return top / bottom


cdef inline vec along_edge(vec h, vec k, vec rho) noexcept nogil:
    """k - ρh, without cancellation as |ρ| nears 1."""
    cdef vec sign = select(less(rho, splat(0.0)), splat(-1.0), splat(1.0))
    return (k - sign * h) + (sign - rho) * h


cdef vec vbivariate(vec h, vec k, vec rho) noexcept nogil
cdef void two_bivariates(const vec* h, const vec* k, const vec* rho, vec* out) noexcept nogil
