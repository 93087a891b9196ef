"""E[exp(W) 1{C < 0}] for jointly normal W and C, as logarithms, with a problem in each lane.

A variable is a mean and loadings on independent shocks. The last axis of every array counts rows, and the one
before it sets. An input with one entry on either of them has that entry for all.
"""

cimport cython
from hedgerow.cyext._bivariate cimport vbivariate
from hedgerow.cyext._normal cimport vnormal_log_cdf
from hedgerow.cyext._orthant cimport vtrivariate
from hedgerow.cyext._simd cimport (
    LANES, less, load_some, select, splat, store_some, vabs, vec, vlog, vmax, vmin, vsqrt,
)
from libc.math cimport INFINITY, M_PI, log, sqrt

# The relative error of rounding, and the absolute errors of the two quadratures.
cdef double LOG_ROUNDING = log(1e-15), LOG_BIVARIATE = log(1e-15), LOG_TRIVARIATE = log(1e-14)


cdef inline vec rounding(vec logarithm) noexcept nogil:
    """The log of the relative error that a number takes from its logarithm."""
    return LOG_ROUNDING + vlog(1.0 + vmin(vabs(logarithm), splat(1e300)))


@cython.final
cdef class Moments:
    """Writes each moment and its error, and the standard form from which a caller can do better."""

    cdef const double[:, :, ::1] weight_mean, cut_mean  # (variable, set, row)
    cdef const double[:, :, :, ::1] weight_loadings, cut_loadings  # (shock, variable, set, row)
    cdef double[:, :, ::1] limits, out
    cdef double[:, :, :, ::1] directions
    cdef Py_ssize_t shocks
    cdef Py_ssize_t group, row, left  # the current set, the row in the first lane, and how many remain

    def __init__(self, weight_mean, weight_loadings, cut_mean, cut_loadings, limits, directions, out):
        self.weight_mean, self.weight_loadings = weight_mean, weight_loadings
        self.cut_mean, self.cut_loadings = cut_mean, cut_loadings
        self.limits, self.directions, self.out = limits, directions, out
        self.shocks = self.weight_loadings.shape[0]

    cdef inline vec lanes(self, const double* first, const Py_ssize_t* shape) noexcept nogil:
        """The current entries of an input, from its first one and its numbers of sets and rows."""
        first += shape[1] * self.group if shape[0] > 1 else 0
        return load_some(first + self.row, self.left, 0.0) if shape[1] > 1 else splat(first[0])

    cdef inline vec weight(self, Py_ssize_t shock) noexcept nogil:
        return self.lanes(&self.weight_loadings[shock, 0, 0, 0], &self.weight_loadings.shape[2])

    cdef inline vec cut(self, Py_ssize_t shock, Py_ssize_t i) noexcept nogil:
        return self.lanes(&self.cut_loadings[shock, i, 0, 0], &self.cut_loadings.shape[2])

    cdef inline vec tilted_mean(self, Py_ssize_t i) noexcept nogil:
        """The mean of a cut under the measure with density exp(W) / E[exp(W)]."""
        cdef vec shift = splat(0.0)
        cdef Py_ssize_t shock
        for shock in range(self.shocks):
            shift = shift + self.cut(shock, i) * self.weight(shock)
        return self.lanes(&self.cut_mean[i, 0, 0], &self.cut_mean.shape[1]) + shift

    cdef inline vec with_first(self, Py_ssize_t i) noexcept nogil:
        """The covariance of a cut with the first."""
        cdef vec total = splat(0.0)
        cdef Py_ssize_t shock
        for shock in range(self.shocks):
            total = total + self.cut(shock, i) * self.cut(shock, 0)
        return total

    cdef inline vec limit(self, Py_ssize_t i) noexcept nogil:
        return load_some(&self.limits[i, self.group, self.row], self.left, 0.0)

    cdef inline vec correlation(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        cdef vec total = splat(0.0)
        cdef Py_ssize_t shock
        for shock in range(self.shocks):
            total = total + (
                load_some(&self.directions[shock, i, self.group, self.row], self.left, 0.0)
                * load_some(&self.directions[shock, j, self.group, self.row], self.left, 0.0)
            )
        return vmax(splat(-1.0), vmin(splat(1.0), total))

    cdef inline vec standardise(self, bint edge) noexcept nogil:
        """Set the limits and directions. Return the log of the factor before their probability."""
        cdef vec zero = splat(0.0), scale = zero, slope = zero, first = zero, variance = zero
        cdef vec loading, square, sd, h
        cdef Py_ssize_t i, shock
        for shock in range(self.shocks):
            scale = scale + self.weight(shock) * self.weight(shock)
        scale = 0.5 * scale + self.lanes(&self.weight_mean[0, 0, 0], &self.weight_mean.shape[1])
        if edge:
            first, variance = self.tilted_mean(0), self.with_first(0)
            sd = vmax(vsqrt(variance), splat(1e-300))
            # Any limit beyond this has no density, and its square would overflow.
            h = vmin(vabs(first) / sd, splat(1e100))
            scale = scale - 0.5 * h * h - vlog(sd * sqrt(2.0 * M_PI))
            scale = select(less(zero, variance), scale, splat(-1e200))
            first = select(less(vabs(first), splat(INFINITY)), first, zero)
        for i in range(edge, self.cut_mean.shape[0]):
            if edge:
                slope = self.with_first(i) / select(less(zero, variance), variance, splat(INFINITY))
            square = zero
            for shock in range(self.shocks):
                loading = self.cut(shock, i) - slope * self.cut(shock, 0)
                square = square + loading * loading
            sd = vmax(vsqrt(square), splat(1e-300))
            h = (slope * first - self.tilted_mean(i)) / sd
            store_some(&self.limits[i - edge, self.group, self.row], self.left, h)
            for shock in range(self.shocks):
                loading = (self.cut(shock, i) - slope * self.cut(shock, 0)) / sd
                store_some(&self.directions[shock, i - edge, self.group, self.row], self.left, loading)
        return scale

    cdef inline void solve_lanes(self, bint edge) noexcept nogil:
        cdef Py_ssize_t i, count = self.limits.shape[0]
        cdef vec scale = self.standardise(edge), least = splat(INFINITY), p
        for i in range(count):
            least = vmin(least, self.limit(i))
        cdef vec bound = vnormal_log_cdf(least), found = splat(-INFINITY), error = bound
        if count <= 1:
            found, error = bound, bound + rounding(bound)
        elif count <= 3:
            if count == 2:
                p = vbivariate(self.limit(0), self.limit(1), self.correlation(0, 1))
            else:
                p = vtrivariate(
                    self.limit(0), self.limit(1), self.limit(2),
                    self.correlation(0, 1), self.correlation(0, 2), self.correlation(1, 2), splat(1e-15),
                )
            found = select(less(splat(2.3e-308), p), vmin(vlog(p), bound), found)
            error = vmin(bound, splat(LOG_BIVARIATE if count == 2 else LOG_TRIVARIATE))
        found = found + scale
        error = vmax(error + scale, found + rounding(scale))
        store_some(&self.out[0, self.group, self.row], self.left, found)
        store_some(&self.out[1, self.group, self.row], self.left, error)
        store_some(&self.out[2, self.group, self.row], self.left, scale)
        store_some(&self.out[3, self.group, self.row], self.left, bound)

    def solve(self, bint edge):
        """Fill `out` with the logs of the moment, its error, its factor, and a bound on its probability.

        With more than three cuts the moment is left at 0. With `edge`, the first cut is held at 0, and the
        result is a density in it.
        """
        cdef Py_ssize_t group, block, rows = self.out.shape[2]
        with nogil:
            for group in range(self.out.shape[1]):
                for block in range((rows + LANES - 1) // LANES):
                    self.group, self.row, self.left = group, block * LANES, rows - block * LANES
                    self.solve_lanes(edge)
