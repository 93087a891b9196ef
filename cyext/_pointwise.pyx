"""The array functions of normal.pxd, for Python. Each returns whether all its arguments were valid."""

from hedgerow.cyext cimport normal


cdef bint no_nan(const double[::1] values) noexcept nogil:
    cdef Py_ssize_t i, found = 0
    for i in range(values.shape[0]):
        found += values[i] != values[i]
    return found == 0


def bivariate(const double[::1] h, const double[::1] k, const double[::1] rho, double[::1] out):
    with nogil:
        normal.bivariate_array(out.shape[0], &h[0], &k[0], &rho[0], &out[0])
    return no_nan(out)


def log_bivariate(const double[::1] h, const double[::1] k, const double[::1] rho, double[::1] out):
    with nogil:
        normal.log_bivariate_array(out.shape[0], &h[0], &k[0], &rho[0], &out[0])
    return no_nan(out)


def trivariate(
    const double[::1] h1, const double[::1] h2, const double[::1] h3,
    const double[::1] r12, const double[::1] r13, const double[::1] r23, double[::1] out,
):
    with nogil:
        normal.trivariate_array(out.shape[0], &h1[0], &h2[0], &h3[0], &r12[0], &r13[0], &r23[0], &out[0])
    return no_nan(out)
