"""One year of the dynamic programme for a fund under a yearly rule.

The state is x, the log of the rule's funding ratio over its floor, and y, the log growth of the real
liability against the rule's. The value of a state is g, the log of the certainty equivalent of the final
surplus over the surplus today. With R = Δx - Δy the log real return, q the subsistence level over the real
funding ratio, and p = 1 - γ, Bellman's equation is

    g = max  log E[exp(p (g' + R + log((1 - q exp(-R)) / (1 - q))))] / p.

A portfolio enters only through the mean and variance of Δx and its covariance with Δy. Portfolios come as
paths of straight segments, along which those three are polynomials. One vector holds neighbouring states.
"""

from libc.math cimport INFINITY, sqrt

from hedgerow.cyext._simd cimport (
    LANES,
    any_lane,
    gather,
    less,
    less_equal,
    load_some,
    mask,
    select,
    splat,
    store_some,
    vabs,
    vec,
    vexp,
    vfloor,
    vlog,
    vmax,
    vmin,
    vsqrt,
)


cdef extern from "_stencil.h" nogil:
    void gather_four "hr_gather_four"(const double* table, vec first, vec* out)

cdef enum:
    REACH = 6  # standard deviations that the quadrature covers, and that must keep the surplus above 0
    BATCH = 32  # nodes of the quadrature that are held at once
    CELLS = 4  # of the first search along a segment; half as many where there are many paths
    COARSE = 8  # cells of the first search across paths
    FINE = 32  # and of that in strained states
    COLUMNS = 9  # 3 coefficients of a segment's mean, 3 of its variance, 2 of its covariance, and a count

cdef double TINY = 1e-150
# A log funding ratio this close to a boundary is on it.
cdef double TOUCH = 1e-12
# Values this close are as good as each other.
cdef double FLAT = 1e-10
# Paths whose best values are this close have the same best portfolio.
cdef double TIE = 2e-9
# Above this q the value may have several peaks, along a path and across them.
cdef double STRAINED = 0.7
# A small step, as a share of a cell.
cdef double NUDGE = 1e-4


cdef struct Year:
    double power  # p
    double score  # the rule asks that x + mean - score × deviation ≥ 0
    double threshold  # the least x at which some portfolio does; -inf for no rule
    bint subsists  # whether there is a subsistence level
    double least_kept  # the share of the surplus that a year is taken to leave at worst
    double drift  # of y
    double variance  # of y
    double centre  # of next year's grid in x, where its values may bend or jump
    double beside  # its node i lies beside + core × (exp(stretch × i) - 1) from the centre, on each side
    double core
    double stretch
    double spacing  # of that grid in y


cdef struct Problem:
    Year year
    const double* values
    Py_ssize_t rows, cells
    const double* along
    const double* across
    Py_ssize_t along_count, long_count, across_count
    const double* segments
    Py_ssize_t paths, length


cdef struct State:
    vec x, y, share


cdef struct Segment:
    vec m0, m1, m2, v0, v1, v2, c0, c1


cdef struct Moments:
    vec mean, variance, cross
    vec shared  # the move in y that goes with one standard deviation of that in x


cdef struct Point:
    vec step, value


cdef struct Peak:
    Point point
    mask at_start, at_end  # whether that end is as good, so that the next segment may be better


cdef struct Best:
    Point point
    vec path, place
    vec low, high  # the first and the last path that tie with it


cdef inline vec clip(vec x, double low, double high) noexcept nogil:
    return vmin(vmax(x, splat(low)), splat(high))


cdef inline vec cubic(const double* values, vec first, vec u) noexcept nogil:
    """The cubic through four values from `first`, at `u` cells past the first."""
    cdef vec[4] four
    gather_four(values, first, four)
    cdef vec a = four[0], b = four[1], c = four[2], d = four[3]
    cdef vec third = (d - a) * (1.0 / 6.0) + (b - c) * 0.5
    return a + u * ((b - a) + (u - 1.0) * ((a + c) * 0.5 - b + (u - 2.0) * third))


cdef vec outlook(const Problem* problem, const State* state, const Moments* m) noexcept nogil:
    """The right side of Bellman's equation for one portfolio, less the certain growth of exp(R).

    The factor exp(p R) goes into the measure, which leaves a nearly constant integrand. Two Gauss-Legendre
    panels in the shock to x meet at the centre of the grid, so that neither has the kink inside it.
    """
    cdef Year year = problem.year
    cdef double power = year.power, width = 2 * (problem.cells + 1)
    cdef double per_core = 1 / year.core, per_stretch = 1 / year.stretch, per_spacing = 1 / year.spacing
    cdef bint plane = problem.rows > 1
    cdef vec zero = splat(0.0)
    cdef vec deviation = vsqrt(vmax(m.variance, splat(TINY)))
    cdef vec shared = clip(m.shared, -sqrt(year.variance), sqrt(year.variance))
    cdef vec own = vsqrt(vmax(year.variance - shared * shared, zero))
    cdef vec x_move = m.mean + power * (m.variance - m.cross)
    cdef vec y_move = year.drift + power * (m.cross - year.variance)
    cdef vec gap = state.x + x_move - year.centre
    cdef vec split = clip(-gap / deviation, 2 - REACH, REACH - 2)
    cdef vec far = select(less(split, zero), splat(REACH), splat(-REACH))
    cdef vec per_surplus = splat(1.0) / (1.0 - state.share)
    cdef vec level = state.y * per_spacing + 0.5 * (problem.rows - 1)
    cdef vec row = clip(vfloor(level + 0.5), 1, problem.rows - 2) if plane else zero

    cdef vec total = zero
    cdef vec mass = zero
    cdef vec reference = zero
    cdef vec[BATCH] z, weight, first, place, middle, slope, bend, kept, later
    cdef vec length, offset, below, above, y_step, u, part
    cdef const double* node
    cdef Py_ssize_t batch, count, i, j, k
    # Several short loops over a batch of nodes let the processor overlap them, which one long loop does not.
    for k in range((problem.along_count + BATCH - 1) // BATCH):
        batch = k * BATCH
        count, node = min(<Py_ssize_t>BATCH, problem.along_count - batch), problem.along + 2 * batch
        for i in range(count):
            length = (far if batch + i < problem.long_count else -far) - split
            z[i] = split + length * node[2 * i]
            weight[i] = vabs(length) * node[2 * i + 1] * vexp(-0.5 * z[i] * z[i])
        for i in range(count):
            offset = gap + deviation * z[i]
            u = vmin(vlog(1.0 + (vabs(offset) - year.beside) * per_core) * per_stretch, splat(problem.cells))
            first[i] = clip(vfloor(u) - 1.0, 0, problem.cells - 3)
            place[i] = u - first[i]
            first[i] = first[i] + row * width + select(less(offset, splat(-TOUCH)), zero, splat(width / 2))
        for i in range(count):
            middle[i] = cubic(problem.values, first[i], place[i])
            if plane:
                below = cubic(problem.values, first[i] - width, place[i])
                above = cubic(problem.values, first[i] + width, place[i])
                slope[i], bend[i] = 0.5 * (above - below), 0.5 * (above + below) - middle[i]
        if batch == 0:
            reference = middle[0]
        for j in range(problem.across_count):
            for i in range(count):
                y_step = y_move + shared * z[i] + own * problem.across[2 * j]
                later[i] = middle[i] - reference
                if plane:
                    u = clip(level - row + y_step * per_spacing, -2, 2)
                    later[i] = later[i] + u * (slope[i] + u * bend[i])
                if year.subsists:
                    kept[i] = (1.0 - state.share * vexp(y_step - x_move - deviation * z[i])) * per_surplus
            if year.subsists:
                for i in range(count):
                    later[i] = later[i] + vlog(vmax(kept[i], splat(year.least_kept)))
            for i in range(count):
                part = weight[i] * problem.across[2 * j + 1]
                total = total + part * (vexp(clip(power * later[i], -600, 600)) if power else later[i])
                mass = mass + part
    return reference + (vlog(total / mass) / splat(power) if power else total / mass)


cdef inline Moments moments(const Segment* s, vec t) noexcept nogil:
    cdef Moments m
    m.mean, m.variance, m.cross = s.m0 + t * (s.m1 + t * s.m2), s.v0 + t * (s.v1 + t * s.v2), s.c0 + t * s.c1
    # With no risk in x, the limit along the segment keeps the quadrature's own error from jumping.
    cdef mask risky = less(splat(TINY), m.variance)
    m.shared = select(risky, m.cross, s.c1) / vsqrt(vmax(select(risky, m.variance, s.v2), splat(TINY)))
    return m


cdef inline vec worth(const Problem* problem, const State* state, const Segment* s, vec t) noexcept nogil:
    """The right side of Bellman's equation at the step t along a segment."""
    cdef Moments m = moments(s, t)
    cdef vec real_variance = m.variance - 2.0 * m.cross + problem.year.variance
    cdef vec growth = m.mean - problem.year.drift + 0.5 * problem.year.power * real_variance
    return growth + outlook(problem, state, &m)


cdef vec boundary(const Segment* s, double score, vec slack, double start) noexcept nogil:
    """The step nearest to `start`, 0 or 1, at which slack + mean - score × deviation ≥ 0.

    That margin is concave, so Newton's method closes in from outside. With no such step it ends beyond the
    other end of the segment.
    """
    cdef double inward = 1 - 2 * start
    cdef vec t = splat(start)
    cdef vec deviation, margin, rise, moved
    cdef mask seeking = less_equal(t, t)
    cdef mask lost
    cdef int _
    for _ in range(60):
        deviation = vsqrt(vmax(s.v0 + t * (s.v1 + t * s.v2), splat(TINY)))
        margin = slack + s.m0 + t * (s.m1 + t * s.m2) - score * deviation
        seeking = seeking & less(margin, splat(-TOUCH))
        if not any_lane(seeking):
            return t
        rise = inward * (s.m1 + 2.0 * t * s.m2 - score * (0.5 * s.v1 + t * s.v2) / deviation)
        moved = clip(t - inward * margin / vmax(rise, splat(TINY)), 0, 1)
        lost = less_equal(rise, splat(0.0)) | less_equal(vabs(t - start - inward), splat(0.0))
        t = select(seeking, select(lost, splat(start + 2 * inward), moved), t)
        seeking = seeking & ~lost
    return t


cdef inline Segment in_real_terms(const Year* year, const Segment* s) noexcept nogil:
    cdef Segment real = s[0]
    real.m0 = s.m0 - year.drift
    real.v0 = s.v0 - 2.0 * s.c0 + year.variance
    real.v1 = s.v1 - 2.0 * s.c1
    return real


cdef inline Point either(mask first, Point yes, Point no) noexcept nogil:
    return Point(select(first, yes.step, no.step), select(first, yes.value, no.value))


cdef inline Point refine(
    const Problem* problem,
    const State* state,
    const Segment* s,
    Point a,
    Point b,
    Point c,
    vec probe,
    mask wanted,
) noexcept nogil:
    """The peak between a and c, of which b is the best point so far.

    Each step goes to the peak of the parabola through the three. After one that the parabola foretold badly
    comes a golden section. From an end, the first step is the share `probe` of the way inward. The end is the
    peak if a small step is no better.
    """
    cdef vec left, right, wider, rise, bend, slope, u, gain, miss
    cdef mask at_end, better, onward, foretold, settled, trusted = wanted
    cdef Point new
    cdef int _
    for _ in range(60):
        left, right = b.step - a.step, c.step - b.step
        at_end = less_equal(vmin(left, right), splat(0.0))
        wanted = wanted & less(splat(TOUCH), left + right)
        wanted = wanted & (at_end | less(splat(FLAT), b.value - vmin(a.value, c.value)))
        if not any_lane(wanted):
            break
        rise = (b.value - a.value) / vmax(left, splat(TINY))
        bend = (rise + (b.value - c.value) / vmax(right, splat(TINY))) / vmax(left + right, splat(TINY))
        slope, wider = rise - bend * left, select(less(left, right), right, -left)
        u = select(trusted, 0.5 * slope / vmax(bend, splat(TINY)), 0.382 * wider)
        u = select(at_end, probe * wider, u)
        new = Point(b.step + u, worth(problem, state, s, b.step + u))
        gain = u * (slope - bend * u)
        miss = vabs(new.value - b.value - gain)
        foretold = less_equal(miss, 0.3 * gain + FLAT)

        better, onward = wanted & less(b.value, new.value), less(splat(0.0), u)
        a = either(better, either(onward, b, a), either(wanted & ~onward, new, a))
        c = either(better, either(onward, c, b), either(wanted & onward, new, c))
        b = either(better, new, b)
        settled = ~at_end & trusted & foretold & less(miss, splat(10 * FLAT))
        wanted = wanted & ~settled & ~(at_end & ~better & less_equal(probe, splat(NUDGE)))
        trusted, probe = at_end | foretold | ~trusted, splat(NUDGE)
    return b


cdef Peak search_segment(
    const Problem* problem, const State* state, const Segment* s, mask wanted
) noexcept nogil:
    """Search a grid over the part of a segment that is allowed, and refine its best."""
    cdef vec low = splat(0.0)
    cdef vec high = splat(1.0)
    cdef Segment real
    if problem.year.threshold > -INFINITY:
        low = boundary(s, problem.year.score, state.x, 0)
        high = boundary(s, problem.year.score, state.x, 1)
    if problem.year.subsists:
        real = in_real_terms(&problem.year, s)
        low = vmax(low, boundary(&real, REACH, -vlog(state.share), 0))
        high = vmin(high, boundary(&real, REACH, -vlog(state.share), 1))
    wanted = wanted & less_equal(low, high)
    cdef Peak peak
    peak.point, peak.at_start, peak.at_end = Point(splat(0.0), splat(-INFINITY)), ~wanted, ~wanted
    if not any_lane(wanted):
        return peak
    low = clip(low, 0, 1)
    high = vmax(low, high)

    cdef Point[CELLS + 1] grid
    cdef int i, cells = CELLS if problem.paths == 1 else CELLS // 2
    for i in range(cells + 1):
        grid[i].step = low + (high - low) * (<double>i / cells)
        grid[i].value = worth(problem, state, s, grid[i].step)
    cdef Point a = grid[0], b = grid[0], c = grid[1]
    cdef mask better
    for i in range(1, cells + 1):
        better = less(b.value, grid[i].value)
        a, b = either(better, grid[i - 1], a), either(better, grid[i], b)
        c = either(better, grid[min(i + 1, cells)], c)
    # Where the best is an end, the parabola through it and the next two points may peak before the next.
    cdef mask first = less_equal(b.step, low)
    cdef vec fall = b.value - select(first, grid[1].value, grid[cells - 1].value)
    cdef vec bend = b.value - 2.0 * fall - select(first, grid[2].value, grid[cells - 2].value)
    cdef vec probe = clip(0.5 - fall / vmax(bend, splat(TINY)), NUDGE, 0.5)
    peak.point = either(wanted, refine(problem, state, s, a, b, c, probe, wanted), peak.point)
    peak.at_start = less(peak.point.value - FLAT, grid[0].value)
    peak.at_end = less(peak.point.value - FLAT, grid[cells].value)
    return peak


cdef inline Segment segment_at(const double* segments, vec number) noexcept nogil:
    cdef vec at = number * <double>COLUMNS
    cdef Segment s
    s.m0, s.m1, s.m2 = gather(segments, at), gather(segments + 1, at), gather(segments + 2, at)
    s.v0, s.v1, s.v2 = gather(segments + 3, at), gather(segments + 4, at), gather(segments + 5, at)
    s.c0, s.c1 = gather(segments + 6, at), gather(segments + 7, at)
    return s


cdef void search_path(
    const Problem* problem, const State* state, vec path, mask whole, mask wanted, Best* best
) noexcept nogil:
    """Improve on `best` along a path.

    Unless the `whole` path is to be searched, climb from the place of the best segment so far.
    """
    cdef vec first = path * <double>problem.length
    cdef vec last = gather(problem.segments + COLUMNS - 1, first * <double>COLUMNS) - 1.0
    cdef vec start = select(whole, splat(0.0), vmin(best.place, last))
    cdef vec place = start, most = splat(-INFINITY), before = best.point.value
    cdef mask going = wanted, back = wanted, better
    cdef Segment s
    cdef Peak peak
    cdef double direction = 0
    while any_lane(going):
        s = segment_at(problem.segments, first + select(going, place, start))
        peak = search_segment(problem, state, &s, going)
        most, better = vmax(most, peak.point.value), less(best.point.value, peak.point.value)
        best.point = either(better, peak.point, best.point)
        best.path, best.place = select(better, path, best.path), select(better, place, best.place)
        if not direction:
            back, direction = wanted & peak.at_start, 1
        going = going & (whole | (peak.at_end if direction > 0 else peak.at_start))
        if direction > 0 and not any_lane(going & less(place, last)):
            going, place, direction = back, start, -1
        place = place + direction
        going = going & less_equal(splat(0.0), place) & less_equal(place, last)
    cdef mask tied = less(before - TIE, most)
    better = less(before + TIE, most)
    best.low = select(better | (tied & less(path, best.low)), path, best.low)
    best.high = select(better | (tied & less(best.high, path)), path, best.high)


cdef Best decide(const Problem* problem, const State* state, const double* fallback) noexcept nogil:
    """Search a coarse grid of paths, and then halve the stride around the best.

    Where bounds bind, a run of paths shares one portfolio, and a better one may lie past either end of it.
    """
    cdef Best best
    best.point, best.path, best.place = Point(splat(0.0), splat(-INFINITY)), splat(-1.0), splat(0.0)
    best.low = best.high = best.path
    cdef mask wanted = less_equal(splat(problem.year.threshold - TOUCH), state.x)
    cdef Py_ssize_t i, last = problem.paths - 1, stride = max(last // COARSE, 1)
    for i in range(last // stride + 1):
        search_path(problem, state, splat(i * stride), wanted, wanted, &best)
    cdef mask unmet = less(best.path, splat(0.0)), strained = ~unmet & less(splat(STRAINED), state.share)
    cdef vec[3] paths
    while stride > 1:
        stride //= 2
        if stride * FINE >= last:
            for i in range(last // stride // 2):
                search_path(problem, state, splat((2 * i + 1) * stride), strained, strained, &best)
        paths[0], paths[1] = best.low - <double>stride, best.high + <double>stride
        # Two neighbours may also tie by chance, with a peak between them.
        wanted = less_equal(vabs(best.high - best.low - 2.0 * stride), splat(0.0))
        paths[2] = select(wanted, best.low + <double>stride, splat(-1.0))
        for i in range(3):
            wanted = ~unmet & less_equal(splat(0.0), paths[i]) & less_equal(paths[i], splat(last))
            search_path(problem, state, clip(paths[i], 0, last), strained, wanted, &best)
    if not any_lane(unmet):
        return best

    cdef Segment real, s = segment_at(fallback, splat(0.0))
    cdef vec t = splat(0.0)
    if problem.year.subsists:
        real = in_real_terms(&problem.year, &s)
        t = clip(boundary(&real, REACH, -vlog(state.share), 0), 0, 1)
    best.point = either(unmet, Point(t, worth(problem, state, &s, t)), best.point)
    return best


cdef Moments chosen_moments(const Problem* problem, const Best* best, const double* fallback) noexcept nogil:
    cdef mask unmet = less(best.path, splat(0.0))
    cdef vec number = select(unmet, splat(0.0), best.path * <double>problem.length + best.place)
    cdef Segment found = segment_at(problem.segments, number), safe = segment_at(fallback, splat(0.0))
    cdef Moments m = moments(&found, best.point.step), other = moments(&safe, best.point.step)
    m.mean, m.variance = select(unmet, other.mean, m.mean), select(unmet, other.variance, m.variance)
    m.cross, m.shared = select(unmet, other.cross, m.cross), select(unmet, other.shared, m.shared)
    return m


cdef vec expect(Problem problem, const double* table, const State* state, const Moments* m) noexcept nogil:
    """The plain mean of one of next year's tables, held between 0 and 1."""
    problem.values, problem.year.power, problem.year.subsists = table, 0, False
    return clip(outlook(&problem, state, m), 0, 1)


def step(
    Year year,
    const double[:, :, :, ::1] tables,
    const double[:, ::1] along,
    const double[:, ::1] across,
    const double[:, :, ::1] segments,
    const double[::1] fallback,
    const double[:, ::1] states,
    double[:, ::1] out,
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """Find the best portfolio in the columns from `start` to `stop` of `states`, whose rows are x, y and q.

    `tables` has next year's g and two figures between 0 and 1, each by row of y, side of the centre and node.
    The rows of `out` get g, the means of those figures, and the path, the place in it and the step along
    that segment. Where no segment meets the rule the path is -1: the fund goes along `fallback` as far as it
    must to keep its surplus above 0.

    `along` has the nodes and weights on [0, 1] of the longer panel, then half as many for the shorter, and
    `across` those of the rest of the shock to y. `segments` is by path and place in it, and the last column
    counts those of the path that are in use.
    """
    cdef Problem problem
    problem.year = year
    problem.values, problem.rows, problem.cells = &tables[0, 0, 0, 0], tables.shape[1], tables.shape[3] - 1
    problem.along, problem.along_count = &along[0, 0], along.shape[0]
    problem.long_count = 2 * along.shape[0] // 3
    problem.across, problem.across_count = &across[0, 0], across.shape[0]
    problem.segments, problem.paths, problem.length = &segments[0, 0, 0], segments.shape[0], segments.shape[1]
    cdef Py_ssize_t group, i, k, left
    cdef State state
    cdef Best best
    cdef Moments m
    with nogil:
        for group in range((stop - start + LANES - 1) // LANES):
            i = start + group * LANES
            left = stop - i
            state.x = load_some(&states[0, i], left, states[0, i])
            state.y = load_some(&states[1, i], left, states[1, i])
            state.share = load_some(&states[2, i], left, states[2, i])
            best = decide(&problem, &state, &fallback[0])
            m = chosen_moments(&problem, &best, &fallback[0])
            store_some(&out[0, i], left, best.point.value)
            for k in range(1, 3):
                store_some(&out[k, i], left, expect(problem, &tables[k, 0, 0, 0], &state, &m))
            store_some(&out[3, i], left, best.path)
            store_some(&out[4, i], left, best.place)
            store_some(&out[5, i], left, best.point.step)
