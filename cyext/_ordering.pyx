"""Write correlated variables as X = L Z, in an order that suits integration one Z at a time."""

import numpy as np

from hedgerow.cyext._simd cimport LANES, lane, load_some, splat, store_some, vec, vsqrt
from hedgerow.cyext._tails cimport vlog_interval
from libc.math cimport INFINITY, exp, fabs, fmax, fmin, sqrt


cdef class Factorisation:
    """A Cholesky factorisation under way."""

    cdef int n, columns
    cdef double[:, ::1] rest  # the covariance that the columns so far leave over
    cdef double[:, ::1] root
    cdef double[::1] lower, upper  # the limits, less the means given typical values of the Z so far
    cdef double[::1] variance, log_mass
    cdef unsigned char[::1] placed

    def __init__(self, lower, upper, cov):
        self.n, self.columns = len(cov), 0
        self.rest, self.root = np.array(cov), np.zeros((self.n, self.n))
        self.lower, self.upper, self.variance, self.log_mass = np.array([lower, upper, upper, upper])
        self.placed = np.zeros(self.n, np.uint8)

    cdef void eliminate(self, int pivot) noexcept nogil:
        """Add a column for what is left of one variable."""
        cdef double sd = sqrt(self.rest[pivot, pivot]), bound
        cdef int i, j, column = self.columns
        for i in range(self.n):
            if not self.placed[i]:
                bound = sqrt(fmax(self.rest[i, i], 0.0))
                self.root[i, column] = fmax(-bound, fmin(bound, self.rest[i, pivot] / sd))
                self.variance[i] = self.root[i, column]
            else:
                self.variance[i] = 0.0
        for i in range(self.n):
            for j in range(self.n):
                self.rest[i, j] -= self.variance[i] * self.variance[j]
        self.placed[pivot], self.columns = True, column + 1

    cdef int tightest(self) noexcept nogil:
        """The variable least likely to keep within its limits, or -1 if all are placed."""
        cdef int i, block, best = -1
        cdef vec sd
        for i in range(self.n):
            if self.rest[i, i] <= 3e-16 * self.columns:
                self.placed[i] = True
            self.variance[i] = 1.0 if self.placed[i] else self.rest[i, i]
        for block in range((self.n + LANES - 1) // LANES):
            i = block * LANES
            sd = vsqrt(load_some(&self.variance[i], self.n - i, 1.0))
            store_some(&self.log_mass[i], self.n - i, vlog_interval(
                load_some(&self.lower[i], self.n - i, -INFINITY) / sd,
                load_some(&self.upper[i], self.n - i, 0.0) / sd,
            ))
        for i in range(self.n):
            if not self.placed[i] and (best < 0 or self.log_mass[i] < self.log_mass[best] * (1.0 + 1e-9)):
                best = i
        return best

    cdef void condition(self, int pivot) noexcept nogil:
        """Give the newest Z its mean within the pivot's limits."""
        cdef int i, column = self.columns - 1
        cdef double a = self.lower[pivot] / self.root[pivot, column]
        cdef double b = self.upper[pivot] / self.root[pivot, column]
        cdef double log_mass = lane(vlog_interval(splat(a), splat(b)), 0)
        cdef double mean = fmax(a, fmin(b, 0.0))
        if log_mass > -1e4 and b - a > 1e-4:
            mean = 0.3989422804014327 * (exp(-0.5 * a * a - log_mass) - exp(-0.5 * b * b - log_mass))
        for i in range(self.n):
            self.lower[i] -= self.root[i, column] * mean
            self.upper[i] -= self.root[i, column] * mean

    cdef void absorb(self, double steep) noexcept nogil:
        """Let a variable that the newest Z all but fixes bound that Z, by drawing its own noise earlier.

        Left for later, its limit would be a cliff in the integrand.
        """
        cdef int j, last, i = 0
        while i < self.n:
            last = self.columns - 1
            if (
                not self.placed[i]
                and self.rest[i, i] > 3e-16 * self.columns
                and sqrt(self.rest[i, i]) < steep * fabs(self.root[i, last])
            ):
                self.eliminate(i)
                for j in range(self.n):
                    self.root[j, last], self.root[j, last + 1] = self.root[j, last + 1], self.root[j, last]
                i = 0  # that noise may be what fixes an earlier variable
            else:
                i += 1


def factor(lower, upper, cov, double steep):
    """L, with a column for each dimension of X."""
    cdef Factorisation state = Factorisation(lower, upper, cov)
    cdef int pivot
    with nogil:
        pivot = state.tightest()
        while pivot >= 0:
            state.eliminate(pivot)
            state.condition(pivot)
            state.absorb(steep)
            pivot = state.tightest()
    return np.asarray(state.root)[:, :state.columns]
