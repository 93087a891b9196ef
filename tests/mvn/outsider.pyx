"""An extension from outside hedgerow, which calls each public C function without the GIL."""

from hedgerow.cyext cimport normal
from hedgerow.cyext.normal cimport trivariate


def evaluate(Py_ssize_t n, size_t arguments, size_t results):
    """Seven functions of the rows h1, h2, h3, r12, r13, r23 and p: point by point, then as arrays.

    The arrays come as addresses, since memoryviews would make this several times slower to compile.
    """
    cdef const double* h = <const double*>arguments
    cdef const double* k = h + n
    cdef const double* m = h + 2 * n
    cdef const double* a = h + 3 * n
    cdef const double* b = h + 4 * n
    cdef const double* c = h + 5 * n
    cdef const double* p = h + 6 * n
    cdef double* out = <double*>results
    cdef Py_ssize_t i
    with nogil:
        for i in range(n):
            out[i] = normal.pdf(h[i])
            out[n + i] = normal.cdf(h[i])
            out[2 * n + i] = normal.log_cdf(h[i])
            out[3 * n + i] = normal.quantile(p[i])
            out[4 * n + i] = normal.bivariate(h[i], k[i], a[i])
            out[5 * n + i] = normal.log_bivariate(h[i], k[i], a[i])
            out[6 * n + i] = trivariate(h[i], k[i], m[i], a[i], b[i], c[i])
        normal.pdf_array(n, h, out + 7 * n)
        normal.cdf_array(n, h, out + 8 * n)
        normal.log_cdf_array(n, h, out + 9 * n)
        normal.quantile_array(n, p, out + 10 * n)
        normal.bivariate_array(n, h, k, a, out + 11 * n)
        normal.log_bivariate_array(n, h, k, a, out + 12 * n)
        normal.trivariate_array(n, h, k, m, a, b, c, out + 13 * n)
