"""Value members' guarantees from a simulated table, and total them along the paths.

For each horizon h, the table has a column for each strike exp(lows[h] + j steps[h]), and then three more: an
account that no guarantee reaches, an account that one replaces on every path, and a sure payment of 1.
"""

from libc.math cimport exp

from hedgerow.cyext._simd cimport (
    LANES, any_lane, gather, less, load, load_some, splat, store, store_some, vec,
    vexp, vfloor, vlog, vmax, vmin,
)

cdef enum:
    SPAN = 256  # paths at a time


cdef struct Row:
    double low
    double step
    double inverse_step
    Py_ssize_t strikes
    const double* table
    double* holdings


cdef inline void point_at(
    Row* row, double low, double step, const double* table, double* holdings
) noexcept nogil:
    row.low, row.step, row.inverse_step, row.table, row.holdings = low, step, 1.0 / step, table, holdings


cdef inline double pay(
    const Row* row, double chance, double balance, double log_balance, double log_guarantee, double* fall
) noexcept nogil:
    """Split a payout of max(account, guarantee) among the columns. Return its value, and add up its fall."""
    cdef double place = (log_guarantee - log_balance - row.low) * row.inverse_step
    cdef double first = chance * balance, second = 0.0, share
    cdef Py_ssize_t column = row.strikes  # also for a place of NaN: neither a balance nor a guarantee
    if place >= row.strikes - 1:
        column, second = row.strikes + 1, chance * exp(log_guarantee)
    elif place > 0.0:
        column = <Py_ssize_t>place
        share = place - column
        second = first * share * (1.0 - 0.5 * (1.0 - share) * row.step)  # linear in the strike itself
        first -= second
    row.holdings[column] += first
    row.holdings[column + 1] += second
    fall[0] += first * row.table[2 * column + 1] + second * row.table[2 * column + 3]
    return first * row.table[2 * column] + second * row.table[2 * column + 2]


def value_guarantees(
    const double[::1] balances,
    const double[:, ::1] logs,
    double floor_growth,
    const double[::1] horizons,
    const Py_ssize_t[::1] whole_years,
    const Py_ssize_t[::1] panels,
    const double[:, ::1] staying,
    const double[::1] mesh,
    const Py_ssize_t[::1] year_ends,
    const double[::1] log_forwards,
    const double[::1] inverse_discounts,
    const double[::1] lows,
    const double[::1] steps,
    const double[:, :, ::1] table,
    double[:, ::1] results,
    double[:, ::1] holdings,
    double[:, ::1] by_year,
):
    """Fill `results` with each member's sums of the table's two figures, and add to the plan's totals.

    The rows of `logs` are the log balances, pay credits and floor balances; the last grows by `floor_growth`
    a year. A leaver is paid at mesh[year_ends[k]]. A retirement between mesh[panels[i]] and the next horizon
    is shared between the two, at the same ratio of guarantee to forward account. `by_year` gets each year's
    expected payout and its value.
    """
    cdef Py_ssize_t i, k, h, span, first, last, longest, years, year
    cdef double chance, value, total, least, later, forward
    cdef Row row
    row.strikes = table.shape[1] - 3
    with nogil:
        for span in range((balances.shape[0] + SPAN - 1) // SPAN):
            first, longest = span * SPAN, 0
            last = min(first + SPAN, balances.shape[0])
            for i in range(first, last):
                years, results[0, i], results[1, i], h = whole_years[i], 0.0, 0.0, panels[i]
                longest, year = max(longest, years), years + (horizons[i] > 0.0)
                later = (horizons[i] - mesh[h]) / (mesh[h + 1] - mesh[h])
                forward = log_forwards[h] + later * (log_forwards[h + 1] - log_forwards[h])
                least = max(logs[1, i], logs[2, i] + floor_growth * horizons[i]) - forward
                for k in range(h, h + 2):
                    chance = staying[i, years] * (later if k > h else 1.0 - later)
                    point_at(&row, lows[k], steps[k], &table[k, 0, 0], &holdings[k, 0])
                    value = pay(
                        &row, chance, balances[i], logs[0, i], least + log_forwards[k], &results[1, i]
                    )
                    results[0, i] += value
                    by_year[year, 0] += value * inverse_discounts[k]
                    by_year[year, 1] += value
            # A year at a time, so that its row of the table stays in the cache.
            for k in range(1, longest + 1):
                h, total = year_ends[k], 0.0
                point_at(&row, lows[h], steps[h], &table[h, 0, 0], &holdings[h, 0])
                for i in range(first, last):
                    if k <= whole_years[i]:
                        chance = staying[i, k - 1] - staying[i, k]
                        least = max(logs[1, i], logs[2, i] + floor_growth * k)
                        value = pay(&row, chance, balances[i], logs[0, i], least, &results[1, i])
                        results[0, i] += value
                        total += value
                by_year[k, 0] += total * inverse_discounts[h]
                by_year[k, 1] += total


cdef inline vec strikes_below(vec account, double low, double per_step, double strikes) noexcept nogil:
    cdef vec place = (vlog(vmax(account, splat(1e-300))) - low) * per_step + 1.0
    return vfloor(vmin(vmax(place, splat(0.0)), splat(strikes)))


def tally(
    const double[:, :, :] accounts,
    const double[:, :, :] plain,
    const double[:, ::1] discounts,
    const double[::1] lows,
    const double[::1] steps,
    double[:, :, :, ::1] sums,
):
    """Add D, D F and D F₀ to sums[h, curve, number of strikes below F], along each path.

    F, F₀ and D are `accounts`, `plain` and `discounts`. Paths are contiguous in both arrays of accounts.
    """
    cdef Py_ssize_t h, curve, span, first, count, group, p, paths = discounts.shape[1]
    cdef double places[SPAN]
    cdef double* cell
    cdef double discount
    cdef vec account
    with nogil:
        for h in range(accounts.shape[0]):
            for curve in range(accounts.shape[1]):
                for span in range((paths + SPAN - 1) // SPAN):
                    first = span * SPAN
                    count = min(SPAN, paths - first)
                    for group in range((count + LANES - 1) // LANES):
                        p = group * LANES
                        account = load_some(&accounts[h, curve, first + p], count - p, 1.0)
                        store(places + p, strikes_below(account, lows[h], 1.0 / steps[h], sums.shape[2] - 1))
                    for p in range(first, first + count):
                        cell, discount = &sums[h, curve, <Py_ssize_t>places[p - first], 0], discounts[h, p]
                        cell[0] += discount
                        cell[1] += discount * accounts[h, curve, p]
                        cell[2] += discount * plain[h, curve, p]


def add_payouts(
    const double[:, :, :] accounts,
    const double[:, :, :] plain,
    const double[:, ::1] discounts,
    const double[:, ::1] scales,
    const double[::1] lows,
    const double[::1] steps,
    const double[:, ::1] levels,
    const double[:, ::1] slopes,
    const double[::1] plain_slopes,
    double[:, ::1] totals,
):
    """Add to totals[curve, path] each horizon's payout times discounts[h, path] × scales[h, curve].

    With j strikes below the account F, the payout is levels[h, j] + slopes[h, j] F + plain_slopes[h] × the
    plain account. Most curves barely move F, so the first curve's j is tried before a new one is looked up.
    """
    cdef Py_ssize_t h, curve, span, first, count, group, p, left, paths = totals.shape[1]
    cdef double strikes = levels.shape[1] - 1, per_step, scale, plain_slope, ratio
    cdef double[SPAN] above, first_levels, first_slopes
    cdef vec account, place, payout, top
    cdef const double* own
    cdef const double* other
    cdef double* total
    with nogil:
        for h in range(accounts.shape[0]):
            per_step, ratio, plain_slope = 1.0 / steps[h], exp(-steps[h]), plain_slopes[h]
            for span in range((paths + SPAN - 1) // SPAN):
                first = span * SPAN
                count = min(SPAN, paths - first)
                for curve in range(accounts.shape[1]):
                    own, other = &accounts[h, curve, first], &plain[h, curve, first]
                    total, scale = &totals[curve, first], scales[h, curve]
                    for group in range((count + LANES - 1) // LANES):
                        p = group * LANES
                        left = count - p
                        account = load_some(own + p, left, 1.0)
                        if curve == 0:
                            place = strikes_below(account, lows[h], per_step, strikes)
                            store(above + p, vexp(lows[h] + steps[h] * place))
                            store(first_levels + p, gather(&levels[h, 0], place))
                            store(first_slopes + p, gather(&slopes[h, 0], place))
                        top = load(above + p)
                        if curve and any_lane(less(top, account) | less(account, ratio * top)):
                            place = strikes_below(account, lows[h], per_step, strikes)
                            payout = gather(&levels[h, 0], place) + gather(&slopes[h, 0], place) * account
                        else:
                            payout = load(first_levels + p) + load(first_slopes + p) * account
                        payout += plain_slope * load_some(other + p, left, 0.0)
                        payout *= scale * load_some(&discounts[h, first + p], left, 0.0)
                        store_some(total + p, left, load_some(total + p, left, 0.0) + payout)
