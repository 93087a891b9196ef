"""The cheapest hedge over one period of a wage tree, by the simplex method.

The least cover of payoffs v is the linear programme

    min y[0]  subject to  points[k] · y ≥ v[k] in each state k,

where points[k] is 1 followed by the state's gains on the traded assets. Its dual is the largest mean of
v under a martingale measure. A basis is a set of states that carries such a measure.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy


cdef enum:
    WIDEST = 64  # cash and the assets


cdef enum Leaving:  # how the benefit of a leaver enters a period's value
    NEVER
    IN_ANY_STATE
    IF_DEARER
    IF_CHEAPER


cdef struct Simplex:
    Py_ssize_t states, width
    const double* points
    const Py_ssize_t* priority
    const Py_ssize_t* first_basis
    const double* first_inverse
    double reach  # the largest entry of `points`
    Py_ssize_t basis[WIDEST]
    double inverse[WIDEST * WIDEST]  # row i · points[basis[j]] is 1 if i == j, else 0
    double portfolio[WIDEST]


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(n):
        total += a[j] * b[j]
    return total


cdef void prepare(
    Simplex* s,
    const double[:, ::1] points,
    const Py_ssize_t[::1] priority,
    const Py_ssize_t[::1] basis,
    const double[:, ::1] inverse,
) noexcept nogil:
    cdef Py_ssize_t j
    s.states, s.width = points.shape[0], points.shape[1]
    s.points, s.priority = &points[0, 0], &priority[0]
    s.first_basis, s.first_inverse = &basis[0], &inverse[0, 0]
    s.reach = 0
    for j in range(s.states * s.width):
        s.reach = max(s.reach, fabs(s.points[j]))


cdef inline void replicate(Simplex* s, Py_ssize_t n, const double* payoffs) noexcept nogil:
    """Match the payoffs in the basis states. The second pass mends the rounding in the inverse."""
    cdef Py_ssize_t i, j, _
    cdef double misses[WIDEST]
    for j in range(n):
        s.portfolio[j] = 0
    for _ in range(2):
        for i in range(n):
            misses[i] = payoffs[s.basis[i]] - dot(s.portfolio, s.points + s.basis[i] * n, n)
        for i in range(n):
            for j in range(n):
                s.portfolio[j] += misses[i] * s.inverse[i * n + j]


cdef inline void pivot(Simplex* s, Py_ssize_t n, Py_ssize_t state) noexcept nogil:
    """Bring `state` into the basis, and keep the measure, inverse[:, 0], non-negative."""
    cdef Py_ssize_t i, j, out = -1
    cdef double column[WIDEST]
    cdef double ratio, least = INFINITY
    for i in range(n):
        column[i] = dot(s.inverse + i * n, s.points + state * n, n)
        if column[i] > 1e-10:
            ratio = max(s.inverse[i * n], 0.0) / column[i]
            if out < 0 or ratio < least - 1e-14 or (
                ratio <= least + 1e-14 and s.priority[s.basis[i]] < s.priority[s.basis[out]]
            ):
                out, least = i, ratio
    if out < 0:  # the column sums to 1, so only NaN comes here
        return
    s.basis[out] = state
    for j in range(n):
        s.inverse[out * n + j] /= column[out]
    for i in range(n):
        if i != out:
            for j in range(n):
                s.inverse[i * n + j] -= column[i] * s.inverse[out * n + j]


cdef inline bint iterate(Simplex* s, Py_ssize_t n, const double* payoffs) noexcept nogil:
    """Leave the least cover in `portfolio`. Every solve starts afresh, so ties fall the same way."""
    cdef Py_ssize_t j, k, turn, entering
    cdef double gap, widest, noise
    memcpy(s.basis, s.first_basis, n * sizeof(Py_ssize_t))
    memcpy(s.inverse, s.first_inverse, n * n * sizeof(double))
    for turn in range(100 * (n + s.states)):
        replicate(s, n, payoffs)
        noise = 0
        for j in range(n):
            noise += 1e-14 * s.reach * fabs(s.portfolio[j])
        entering, widest = -1, 0
        for k in range(s.states):
            gap = payoffs[k] - dot(s.portfolio, s.points + k * n, n)
            # The widest gap enters at first; later Bland's rule takes over, which cannot cycle.
            if gap > noise and (
                gap > widest if turn < 10 * n else entering < 0 or s.priority[k] < s.priority[entering]
            ):
                entering = k
            widest = max(widest, gap)
        if entering < 0:
            s.portfolio[0] += widest
            return True
        pivot(s, n, entering)
    return False


cdef bint solve(Simplex* s, const double* payoffs) noexcept nogil:
    # A constant width lets the compiler unroll every loop for the usual single stock.
    return iterate(s, 2, payoffs) if s.width == 2 else iterate(s, s.width, payoffs)


def cover(
    const double[:, ::1] points,
    const Py_ssize_t[::1] priority,
    const Py_ssize_t[::1] basis,
    const double[:, ::1] inverse,
    const double[:, ::1] payoffs,
    double[:, ::1] portfolios,
    Py_ssize_t[::1] last_basis=None,
):
    """Find the least cover of each row of `payoffs`, from a feasible basis. Return whether all solved."""
    cdef Simplex s
    cdef Py_ssize_t row
    cdef bint solved = True
    with nogil:
        prepare(&s, points, priority, basis, inverse)
        for row in range(payoffs.shape[0]):
            solved &= solve(&s, &payoffs[row, 0])
            memcpy(&portfolios[row, 0], s.portfolio, s.width * sizeof(double))
    if last_basis is not None and payoffs.shape[0]:
        memcpy(&last_basis[0], s.basis, s.width * sizeof(Py_ssize_t))
    return solved


def roll_back_linear(
    const double[:, ::1] points,
    const Py_ssize_t[::1] priority,
    const Py_ssize_t[::1] basis,
    const double[:, ::1] inverse,
    const double[::1] growth,
    const double[::1] flows,
    const double[::1] leaving,
    int rule,
    double[::1] values,
):
    """Fill `values` back from its last entry, for a claim proportional to the wage.

    values[t] = flows[t] + cover(growth × values[t + 1]), with leaving[t] brought in as `rule` says. A cover
    scales with its payoffs, so two solves serve every period in which an exit does not cut across them.
    """
    cdef Simplex s
    cdef Py_ssize_t t, k
    cdef double price, dearest, cheapest, lowest = INFINITY, highest = 0, value = values[flows.shape[0]]
    cdef double[::1] payoffs = growth.copy()
    cdef bint solved
    with nogil:
        prepare(&s, points, priority, basis, inverse)
        solved = solve(&s, &growth[0])
        dearest = s.portfolio[0]
        for k in range(s.states):
            payoffs[k] = -growth[k]
            lowest, highest = min(lowest, growth[k]), max(highest, growth[k])
        solved &= solve(&s, &payoffs[0])
        cheapest = -s.portfolio[0]
        for t in range(flows.shape[0] - 1, -1, -1):
            price = value * (dearest if value > 0 else cheapest)
            if rule == IF_CHEAPER:
                price = min(price, leaving[t])
            elif rule == IN_ANY_STATE and (lowest * value < leaving[t]) != (highest * value < leaving[t]):
                for k in range(s.states):
                    payoffs[k] = max(growth[k] * value, leaving[t])
                solved &= solve(&s, &payoffs[0])
                price = s.portfolio[0]
            elif rule != NEVER:
                price = max(price, leaving[t])
            value = values[t] = flows[t] + price
    return solved
