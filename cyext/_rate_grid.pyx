"""Carry account-weighted probabilities forward on a grid of one or two standard normal coordinates.

Nodes lie row by row, evenly spaced about 0; one factor has one row. Only those in the inscribed disc carry
mass. Each node holds a vector with one lane for each of several curves, which share the grid.
`valuation/_rate_grid.py` states the method.
"""

import numpy as np

from libc.math cimport ceil, exp, sqrt
from libc.string cimport memset

from hedgerow.cyext._normal cimport vscaled_tail
from hedgerow.cyext._simd cimport (
    LANES, any_lane, less, load, mask, ramp, select, splat, store, store_some, vabs, vec, vexp, vfloor,
    vmax, vsqrt,
)

CURVES = LANES

cdef enum:
    POINTS = 8  # nodes in an interpolation stencil

# The five-point Gauss-Hermite rule, exact for the polynomials of a nine-node stencil.
cdef double[5] HERMITE_NODES = [
    -2.8569700138728056, -1.3556261799742659, 0.0, 1.3556261799742659, 2.8569700138728056
]
cdef double[5] HERMITE_WEIGHTS = [
    0.011257411327720689, 0.22207592200561265, 0.5333333333333333, 0.22207592200561265, 0.011257411327720689
]
cdef double[9] INVERSE_FACTORIALS = [
    1.0, 1.0, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040, 1.0 / 40320
]


cdef inline void lagrange(vec x, int count, double* weights) noexcept nogil:
    """The weights that interpolate at x from the nodes 0 to count - 1, a vector for each node."""
    cdef vec below = splat(1.0), above = splat(1.0)
    cdef int i
    for i in range(count):
        store(weights + i * LANES, below * (INVERSE_FACTORIALS[i] * INVERSE_FACTORIALS[count - 1 - i]))
        below *= x - <double>i
    for i in range(count - 1, -1, -1):
        store(weights + i * LANES, load(weights + i * LANES) * above)
        above *= <double>i - x


cdef inline void stencils(vec x, double* out) noexcept nogil:
    """The weights of the POINTS nodes around each x, and then the first of those nodes."""
    cdef vec first = vfloor(x) - <double>(POINTS // 2 - 1)
    lagrange(x - first, POINTS, out)
    store(out + POINTS * LANES, first)


cdef Py_ssize_t gaussian_taps(double variance, double* taps) noexcept nogil:
    """Fill a stencil that adds Gaussian noise, and return its reach. The variance is in squared nodes."""
    cdef Py_ssize_t i, q, reach = 4
    cdef double total = -1.0
    cdef double weights[9 * LANES]
    if variance > 1.2:
        reach = <Py_ssize_t>ceil(7.0 * sqrt(variance))
        for i in range(reach + 1):
            taps[i] = exp(-0.5 * i * i / variance)
            total += 2.0 * taps[i]
        # Scaled by their own sum, since even a trace of mass lost at each date adds up.
        for i in range(reach + 1):
            taps[i] /= total
        return reach
    # Too narrow to sample: match its first nine moments.
    memset(taps, 0, 5 * sizeof(double))
    for q in range(5):
        lagrange(splat(4.0 + sqrt(variance) * HERMITE_NODES[q]), 9, weights)
        for i in range(5):
            taps[i] += HERMITE_WEIGHTS[q] * weights[(4 + i) * LANES]
    return reach


cdef void blur_line(
    double* line, Py_ssize_t n, Py_ssize_t step, const double* taps, Py_ssize_t reach, double* spare
) noexcept nogil:
    """Blur n nodes in place, by way of a copy with zeros at both ends. n is a multiple of 4."""
    cdef double* copy = spare + reach * LANES
    cdef const double* at
    cdef Py_ssize_t block, i, k
    cdef vec sums[4]
    memset(spare, 0, reach * LANES * sizeof(double))
    memset(copy + n * LANES, 0, reach * LANES * sizeof(double))
    for i in range(n):
        store(copy + i * LANES, load(line + i * step))
    for block in range(n // 4):
        at = copy + 4 * block * LANES
        for i in range(4):
            sums[i] = taps[0] * load(at + i * LANES)
        for k in range(1, reach + 1):
            for i in range(4):
                sums[i] += taps[k] * (load(at + (i - k) * LANES) + load(at + (i + k) * LANES))
        for i in range(4):
            store(line + (4 * block + i) * step, sums[i])


cdef inline vec soft_ramp(vec gap, vec width) noexcept nogil:
    """max(gap, 0), smoothed by a kernel whose moments 1 to 7 vanish, so that nodes integrate it well."""
    cdef vec sharp = vmax(gap, splat(0.0))
    cdef mask near = less(vabs(gap), 9.0 * width)
    if not any_lane(near):
        return sharp
    cdef vec z = vabs(gap) / width
    cdef vec z2 = z * z
    cdef vec bump = (15.0 + z2 * (12.0 - z2)) * (0.3989422804014327 / 48.0) - z * vscaled_tail(z)
    return select(near, sharp + width * vexp(-0.5 * z2) * bump, sharp)


cdef aligned_zeros(Py_ssize_t count):
    """A vector that straddles two cache lines costs twice as much to load."""
    cdef double[::1] room = np.zeros(count + 8)
    return room[-(<size_t>&room[0] // sizeof(double)) % 8:][:count]


cdef class Grid:
    """The masses at one fixing date, which `advance` takes through later ones."""

    cdef Py_ssize_t rows, columns
    cdef double spacing, margin, low, high
    cdef bint par, exponential, has_floor, has_cap
    cdef const double[:, ::1] loadings
    cdef const double[::1] coupons
    cdef const Py_ssize_t[::1] gaps
    cdef double[::1] masses, rate, across, down, discounted, taps, weights, spare
    cdef double* mass
    cdef double* moved
    cdef double width[LANES]

    def __init__(
        self,
        int factors,
        Py_ssize_t nodes,
        double spacing,
        const double[:, ::1] loadings,
        const double[::1] coupons,
        bint par,
        bint exponential,
        double margin,
        double low,
        double high,
    ):
        """`nodes` is a multiple of 4. `loadings` and `coupons` have a row for each date of the index bond."""
        self.rows, self.columns, self.spacing = nodes if factors == 2 else 1, nodes, spacing
        self.loadings, self.coupons, self.par, self.exponential = loadings, coupons, par, exponential
        self.margin, self.low, self.high = margin, low, high
        self.has_floor, self.has_cap = np.isfinite(low), np.isfinite(high)
        # How many nodes at each end of a row, or of a column, lie outside the disc.
        heights = np.arange(self.rows) - 0.5 * (self.rows - 1)
        self.gaps = 2 * ((0.5 * nodes - np.sqrt(0.25 * nodes**2 - heights**2)) // 2).astype(np.intp)
        cdef Py_ssize_t size = self.rows * nodes * LANES
        self.masses, self.rate = aligned_zeros(2 * size), aligned_zeros(size)
        self.mass, self.moved = &self.masses[0], &self.masses[size]
        self.across, self.down = np.empty((2, len(coupons) * nodes))
        self.discounted = aligned_zeros(2 * len(coupons) * LANES)
        self.taps = np.empty(int(7 / spacing) + 8)
        self.spare = aligned_zeros((nodes + 2 * len(self.taps)) * LANES)
        self.weights = aligned_zeros(2 * (POINTS + 1) * LANES)
        # The first step forgets where the mass stood, so any node will do.
        store(self.mass + (self.rows // 2 * nodes + nodes // 2) * LANES, splat(1.0))

    def advance(
        self,
        const double[:, ::1] tilts,
        const double[:, :, ::1] moves,
        const double[:, ::1] noises,
        const double[:, :, ::1] frames,
        const double[:, :, ::1] log_forwards,
        const double[::1] accruals,
        const Py_ssize_t[::1] first_payout,
        const double[:, ::1] payout_tilts,
        const double[::1] payout_accruals,
        double[:, ::1] expected,
    ):
        """At each date: step to it, read the index, value the payouts fixed there, and credit the period."""
        cdef Py_ssize_t date, p
        with nogil:
            for date in range(accruals.shape[0]):
                self.scatter(&tilts[date, 0], &moves[date, 0, 0])
                self.blur(&noises[date, 0])
                self.read_index(&frames[date, 0, 0], &log_forwards[date, 0, 0])
                self.limit_index()
                for p in range(first_payout[date], first_payout[date + 1]):
                    # A payout after a whole period shares that period's credit.
                    if payout_accruals[p] != accruals[date]:
                        self.expect(&payout_tilts[p, 0], payout_accruals[p], &expected[p, 0])
                self.credit(accruals[date])
                for p in range(first_payout[date], first_payout[date + 1]):
                    if payout_accruals[p] == accruals[date]:
                        self.expect(&payout_tilts[p, 0], 0.0, &expected[p, 0])

    cdef inline void tilt_line(self, double slope, Py_ssize_t n, double* out) noexcept nogil:
        """exp(-slope z - slope² / 2) at the nodes z of one axis. Its normal expectation is 1."""
        cdef Py_ssize_t block
        cdef vec z
        if n == 1:
            out[0] = 1.0  # the missing second factor
            return
        for block in range((n + LANES - 1) // LANES):
            z = (ramp() + (block * LANES - 0.5 * (n - 1))) * self.spacing
            store_some(out + block * LANES, n - block * LANES, vexp(-slope * (z + 0.5 * slope)))

    cdef void scatter(self, const double* tilt, const double* move) noexcept nogil:
        """Discount each mass, and share it among the nodes around its image, move × (z + tilt)."""
        cdef Py_ssize_t rows = self.rows, columns = self.columns, row, column, k, i, j
        cdef int height = POINTS if rows > 1 else 1
        cdef double w, left, top = 0.0
        cdef double* along = &self.weights[0]
        cdef double* between = along + (POINTS + 1) * LANES
        cdef double* target
        cdef vec u, mass, share
        cdef vec shares[POINTS]
        self.tilt_line(tilt[0], columns, &self.across[0])
        self.tilt_line(tilt[1], rows, &self.down[0])
        memset(self.moved, 0, rows * columns * LANES * sizeof(double))
        store(between, splat(1.0))
        for row in range(rows):
            w = row - 0.5 * (rows - 1) + tilt[1] / self.spacing
            for column in range(self.gaps[row], columns - self.gaps[row]):
                k = (column - self.gaps[row]) % LANES
                if k == 0:
                    u = ramp() + (column - 0.5 * (columns - 1) + tilt[0] / self.spacing)
                    stencils(move[0] * u + (move[1] * w + 0.5 * (columns - 1)), along)
                    if rows > 1:
                        stencils(move[2] * u + (move[3] * w + 0.5 * (rows - 1)), between)
                left, top = along[POINTS * LANES + k], between[POINTS * LANES + k]
                if not (0 <= left <= columns - POINTS and 0 <= top <= rows - height):
                    continue  # the grid is wide enough for the mass at its edge to be negligible
                mass = load(self.mass + (row * columns + column) * LANES)
                mass = mass * (self.across[column] * self.down[row])
                for i in range(POINTS):
                    shares[i] = mass * along[i * LANES + k]
                for j in range(height):
                    target = self.moved + ((<Py_ssize_t>top + j) * columns + <Py_ssize_t>left) * LANES
                    share = splat(between[j * LANES + k])
                    for i in range(POINTS):
                        store(target + i * LANES, load(target + i * LANES) + share * shares[i])
        self.mass, self.moved = self.moved, self.mass

    cdef void blur(self, const double* noise) noexcept nogil:
        """Add independent noise along each axis."""
        cdef Py_ssize_t n = self.columns, axis, i, reach, along, apart
        cdef double* line
        cdef double* taps = &self.taps[0]
        for axis in range(2 if self.rows > 1 else 1):
            reach = gaussian_taps(noise[axis] / self.spacing**2, taps)
            along, apart = (n * LANES if axis else LANES), (LANES if axis else n * LANES)
            for i in range(self.rows):
                line = self.mass + i * apart + self.gaps[i] * along
                blur_line(line, n - 2 * self.gaps[i], along, taps, reach, &self.spare[0])

    cdef void read_index(self, const double* frame, const double* log_forwards) noexcept nogil:
        """Fill `rate` with the index plus margin, and `width` with its change from node to node."""
        cdef Py_ssize_t rows = self.rows, columns = self.columns, j, row, column
        cdef double u = 0.0, w = 0.0, shift
        cdef vec spot
        for j in range(self.coupons.shape[0]):
            u = frame[0] * self.loadings[j, 0] + frame[2] * self.loadings[j, 1]
            w = frame[1] * self.loadings[j, 0] + frame[3] * self.loadings[j, 1]
            if self.par:
                self.tilt_line(u, columns, &self.across[j * columns])
                self.tilt_line(w, rows, &self.down[j * rows])
                store(&self.discounted[j * LANES], self.coupons[j] * vexp(load(log_forwards + j * LANES)))
        for row in range(rows):
            if self.par:
                self.read_par_row(row)
                continue
            for column in range(self.gaps[row], columns - self.gaps[row]):
                shift = self.spacing * (u * (column - 0.5 * (columns - 1)) + w * (row - 0.5 * (rows - 1)))
                spot = (shift + 0.5 * (u * u + w * w) - load(log_forwards)) / splat(self.coupons[0])
                store(&self.rate[(row * columns + column) * LANES], self.margin + spot)
        cdef double* centre = &self.rate[(rows // 2 * columns + columns // 2) * LANES]
        cdef vec sideways = load(centre) - load(centre - LANES)
        cdef vec upwards = load(centre) - load(centre - (columns * LANES if rows > 1 else 0))
        store(self.width, 0.9 * vsqrt(sideways * sideways + upwards * upwards) + 1e-30)

    cdef inline void read_par_row(self, Py_ssize_t row) noexcept nogil:
        """A bond's price is a row's factor times a column's, so annuities need no exponentials."""
        cdef Py_ssize_t columns = self.columns, dates = self.coupons.shape[0], block, start, i, j
        cdef double* priced = &self.discounted[dates * LANES]
        cdef double* across
        cdef vec annuities[4]
        cdef vec coupon
        for j in range(dates):
            store(priced + j * LANES, load(&self.discounted[j * LANES]) * self.down[j * self.rows + row])
        cdef vec principal = load(priced + (dates - 1) * LANES) / splat(self.coupons[dates - 1])
        for block in range((columns - 2 * self.gaps[row]) // 4):
            start = self.gaps[row] + 4 * block
            for i in range(4):
                annuities[i] = splat(0.0)
            for j in range(dates):
                coupon, across = load(priced + j * LANES), &self.across[j * columns + start]
                for i in range(4):
                    annuities[i] += coupon * across[i]
            across = &self.across[(dates - 1) * columns + start]
            for i in range(4):
                store(
                    &self.rate[(row * columns + start + i) * LANES],
                    self.margin + (1.0 - principal * across[i]) / annuities[i],
                )

    cdef inline vec limited(
        self, vec x, double least, double most, vec below, vec above
    ) noexcept nogil:
        """x after the floor and the cap, whose corners are smoothed over the widths `below` and `above`."""
        cdef vec result = x
        if self.has_floor:
            result += soft_ramp(least - x, below)
        if self.has_cap:
            result -= soft_ramp(x - most, above)
        return result

    cdef void limit_index(self) noexcept nogil:
        """Simple interest is linear in the rate, so its limits can be applied once for every accrual."""
        if self.exponential or not (self.has_floor or self.has_cap):
            return
        cdef Py_ssize_t row, column
        cdef vec width = load(self.width)
        cdef double* rate
        for row in range(self.rows):
            for column in range(self.gaps[row], self.columns - self.gaps[row]):
                rate = &self.rate[(row * self.columns + column) * LANES]
                store(rate, self.limited(load(rate), self.low, self.high, width, width))

    cdef inline vec growth(self, Py_ssize_t node, double accrual, double least, double most) noexcept nogil:
        """A period's growth at a node. Compounded, it is `least` at the floor and `most` at the cap."""
        cdef vec interest = accrual * load(&self.rate[node * LANES])
        if not self.exponential:
            return 1.0 + interest
        cdef vec width = accrual * load(self.width)
        return self.limited(vexp(interest), least, most, width * least, width * most)

    cdef void credit(self, double accrual) noexcept nogil:
        if accrual == 0.0:
            return
        cdef double least = exp(self.low * accrual), most = exp(self.high * accrual)
        cdef Py_ssize_t row, node
        cdef double* mass
        for row in range(self.rows):
            for node in range(row * self.columns + self.gaps[row], (row + 1) * self.columns - self.gaps[row]):
                mass = self.mass + node * LANES
                store(mass, load(mass) * self.growth(node, accrual, least, most))

    cdef void expect(self, const double* tilt, double accrual, double* out) noexcept nogil:
        """The total mass after one more period of `accrual`, discounted by `tilt`."""
        cdef double least = exp(self.low * accrual), most = exp(self.high * accrual)
        cdef Py_ssize_t row, column, node
        cdef vec total = splat(0.0), line, mass
        self.tilt_line(tilt[0], self.columns, &self.across[0])
        self.tilt_line(tilt[1], self.rows, &self.down[0])
        for row in range(self.rows):
            line = splat(0.0)
            for column in range(self.gaps[row], self.columns - self.gaps[row]):
                node = row * self.columns + column
                mass = load(self.mass + node * LANES)
                if accrual != 0.0:
                    mass *= self.growth(node, accrual, least, most)
                line += mass * self.across[column]
            total += line * self.down[row]
        store(out, total)
