"""The public C interface to the normal probabilities; normal.pxd describes it."""

from hedgerow.cyext._bivariate cimport two_bivariates
from hedgerow.cyext._normal cimport vnormal_cdf, vnormal_log_cdf, vnormal_pdf, vnormal_quantile
from hedgerow.cyext._orthant cimport vtrivariate
from hedgerow.cyext._simd cimport (
    LANES, equal, less_equal, load_some, mask, select, splat, store_some, vabs, vec, vsqrt,
)
from hedgerow.cyext._tails cimport vlog_bivariate
from libc.math cimport NAN

ctypedef vec (*Univariate)(vec) noexcept nogil
ctypedef void (*Bivariate)(const vec*, const vec*, const vec*, vec*) noexcept nogil  # two vectors at a time


cdef inline mask is_correlation(vec r) noexcept nogil:
    return less_equal(vabs(r), splat(1.0))


cdef inline mask consistent(vec a, vec b, vec c) noexcept nogil:
    """Whether three variables can have these correlations, allowing for rounding."""
    cdef vec leeway = vsqrt((1.0 - a * a) * (1.0 - b * b) + 1e-15 * (2.0 - a * a - b * b)) + 1e-10
    return is_correlation(a) & is_correlation(b) & is_correlation(c) & less_equal(vabs(c - a * b), leeway)


cdef inline vec kept(mask valid, vec x) noexcept nogil:
    return select(valid, x, splat(0.0))


cdef vec density(vec x) noexcept nogil:
    return vnormal_pdf(x)


cdef vec distribution(vec x) noexcept nogil:
    return vnormal_cdf(x)


cdef vec log_distribution(vec x) noexcept nogil:
    return vnormal_log_cdf(x)


cdef vec inverse(vec p) noexcept nogil:
    return select(less_equal(splat(0.0), p) & less_equal(p, splat(1.0)), vnormal_quantile(p), splat(NAN))


cdef void two_log_bivariates(const vec* h, const vec* k, const vec* rho, vec* out) noexcept nogil:
    out[0], out[1] = vlog_bivariate(h[0], k[0], rho[0]), vlog_bivariate(h[1], k[1], rho[1])


cdef void map_one(Univariate function, Py_ssize_t count, const double* x, double* out) noexcept nogil:
    cdef Py_ssize_t block, i
    for block in range((count + LANES - 1) // LANES):
        i = block * LANES
        store_some(out + i, count - i, function(load_some(x + i, count - i, 0.5)))


cdef void map_two(
    Bivariate function, Py_ssize_t count, const double* h, const double* k, const double* rho, double* out
) noexcept nogil:
    cdef vec[2] x, y, r
    cdef mask[2] valid
    cdef Py_ssize_t block, i, j
    for block in range((count + 2 * LANES - 1) // (2 * LANES)):
        for j in range(2):
            i = min((2 * block + j) * LANES, count)
            x[j], y[j] = load_some(h + i, count - i, 0.0), load_some(k + i, count - i, 0.0)
            r[j] = load_some(rho + i, count - i, 0.0)
            valid[j] = equal(x[j], x[j]) & equal(y[j], y[j]) & is_correlation(r[j])
            x[j], y[j], r[j] = kept(valid[j], x[j]), kept(valid[j], y[j]), kept(valid[j], r[j])
        function(x, y, r, x)
        for j in range(2):
            i = min((2 * block + j) * LANES, count)
            store_some(out + i, count - i, select(valid[j], x[j], splat(NAN)))


cdef void pdf_array(Py_ssize_t count, const double* x, double* out) noexcept nogil:
    map_one(density, count, x, out)


cdef void cdf_array(Py_ssize_t count, const double* x, double* out) noexcept nogil:
    map_one(distribution, count, x, out)


cdef void log_cdf_array(Py_ssize_t count, const double* x, double* out) noexcept nogil:
    map_one(log_distribution, count, x, out)


cdef void quantile_array(Py_ssize_t count, const double* p, double* out) noexcept nogil:
    map_one(inverse, count, p, out)


cdef void bivariate_array(
    Py_ssize_t count, const double* h, const double* k, const double* rho, double* out
) noexcept nogil:
    map_two(two_bivariates, count, h, k, rho, out)


cdef void log_bivariate_array(
    Py_ssize_t count, const double* h, const double* k, const double* rho, double* out
) noexcept nogil:
    map_two(two_log_bivariates, count, h, k, rho, out)


cdef void trivariate_array(
    Py_ssize_t count, const double* h1, const double* h2, const double* h3,
    const double* r12, const double* r13, const double* r23, double* out,
) noexcept nogil:
    cdef vec x, y, z, a, b, c
    cdef mask valid
    cdef Py_ssize_t block, i, left
    for block in range((count + LANES - 1) // LANES):
        i = block * LANES
        left = count - i
        x, y, z = load_some(h1 + i, left, 0.0), load_some(h2 + i, left, 0.0), load_some(h3 + i, left, 0.0)
        a, b, c = load_some(r12 + i, left, 0.0), load_some(r13 + i, left, 0.0), load_some(r23 + i, left, 0.0)
        valid = equal(x, x) & equal(y, y) & equal(z, z) & consistent(a, b, c)
        x = vtrivariate(x, y, z, kept(valid, a), kept(valid, b), kept(valid, c), splat(1e-15))
        store_some(out + i, left, select(valid, x, splat(NAN)))


cdef double pdf(double x) noexcept nogil:
    pdf_array(1, &x, &x)
    return x


cdef double cdf(double x) noexcept nogil:
    cdf_array(1, &x, &x)
    return x


cdef double log_cdf(double x) noexcept nogil:
    log_cdf_array(1, &x, &x)
    return x


cdef double quantile(double p) noexcept nogil:
    quantile_array(1, &p, &p)
    return p


cdef double bivariate(double h, double k, double rho) noexcept nogil:
    bivariate_array(1, &h, &k, &rho, &h)
    return h


cdef double log_bivariate(double h, double k, double rho) noexcept nogil:
    log_bivariate_array(1, &h, &k, &rho, &h)
    return h


cdef double trivariate(double h1, double h2, double h3, double r12, double r13, double r23) noexcept nogil:
    trivariate_array(1, &h1, &h2, &h3, &r12, &r13, &r23, &h1)
    return h1
