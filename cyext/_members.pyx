"""Value members from a table of valuation factors, and total when their accounts fall due."""

from libc.math cimport exp
from libc.string cimport memset

from hedgerow.cyext._simd cimport (
    LANES, lane, less, load, ramp, select, splat, store, vec, vexp, vsum,
)

# Rows of yearly figures carry this many spare columns, so that whole vectors can be read.
PADDING = 8

cdef enum:
    UNIFORM
    CONSTANT_FORCE
    BALDUCCI

cdef enum:
    MOST_YEARS = 176  # above any horizon, with its padding

FRACTIONAL = {"uniform": UNIFORM, "constant_force": CONSTANT_FORCE, "balducci": BALDUCCI}


cdef inline double to_birthday(int rule, double q, double past) noexcept nogil:
    """The chance of staying for the rest of a year of age. Under constant force, `q` is log(1 - q)."""
    if rule == UNIFORM:
        return (1.0 - q) / (1.0 - past * q)
    if rule == CONSTANT_FORCE:
        return exp((1.0 - past) * q)
    return 1.0 - q + past * q if q < 1.0 else 0.0


cdef inline vec from_birthday(int rule, vec q, double past) noexcept nogil:
    """The chance of staying for the first `past` of a year of age."""
    if rule == UNIFORM:
        return 1.0 - past * q
    if past == 0.0:
        return splat(1.0)
    if rule == CONSTANT_FORCE:
        return vexp(past * q)
    return (1.0 - q) / (1.0 - q + past * q)


cdef struct Causes:
    # For cause d, row cohorts[d * members + i] of each table is member i's.
    Py_ssize_t count, members, width
    const int* rules
    const Py_ssize_t* cohorts
    const double* rates
    const double* survivals


cdef Causes causes_of(
    const int[::1] rules,
    const Py_ssize_t[:, ::1] cohorts,
    const double[:, ::1] rates,
    const double[:, ::1] survivals,
):
    if not rules.shape[0]:
        return Causes(0, 0, 0, NULL, NULL, NULL, NULL)
    return Causes(
        rules.shape[0], cohorts.shape[1], rates.shape[1], &rules[0], &cohorts[0, 0], &rates[0, 0],
        &survivals[0, 0],
    )


cdef inline double reach_birthday(Causes causes, Py_ssize_t i, double past) noexcept nogil:
    cdef double chance = 1.0
    cdef Py_ssize_t d, row
    for d in range(causes.count):
        row = causes.cohorts[d * causes.members + i] * causes.width
        chance *= to_birthday(causes.rules[d], causes.rates[row], past)
    return chance


cdef inline vec reach_year_ends(Causes causes, Py_ssize_t i, Py_ssize_t k, double past) noexcept nogil:
    """The chances of staying from the next birthday to year-ends k, k + 1, ..."""
    cdef vec chance = splat(1.0)
    cdef Py_ssize_t d, at
    for d in range(causes.count):
        at = causes.cohorts[d * causes.members + i] * causes.width + k
        chance *= load(causes.survivals + at) * from_birthday(causes.rules[d], load(causes.rates + at), past)
    return chance


def chances_of_staying(
    const Py_ssize_t[::1] whole_years, const double[::1] pasts, tuple tables, double[:, ::1] chances
):
    """Fill chances[i, k] for k up to `whole_years[i]`.

    Member i is `pasts[i]` past a birthday. `tables` holds each cause's rule, its cohorts, their yearly
    rates of exit, and their chances of staying from the next birthday to each later one.
    """
    cdef Causes causes = causes_of(tables[0], tables[1], tables[2], tables[3])
    cdef Py_ssize_t i, k, block
    cdef double first
    with nogil:
        for i in range(whole_years.shape[0]):
            first, chances[i, 0] = reach_birthday(causes, i, pasts[i]), 1.0
            for block in range((whole_years[i] + LANES - 1) // LANES):
                k = 1 + block * LANES
                store(&chances[i, k], first * reach_year_ends(causes, i, k, pasts[i]))


def pay_leavers(
    const double[::1] balances,
    const Py_ssize_t[::1] whole_years,
    const double[::1] pasts,
    tuple tables,
    const double[:, ::1] at_year_ends,
    double[:, ::1] results,
    double[::1] retiring,
    double[::1] leaving,
):
    """Set `results` to what leavers get of the two rows of `at_year_ends`, per unit of balance.

    `retiring[i]` becomes member i's chance of reaching the last year-end, and `leaving[k]` the balances
    paid at year-end k + 1. The other arguments are as for `chances_of_staying`.
    """
    cdef Causes causes = causes_of(tables[0], tables[1], tables[2], tables[3])
    cdef Py_ssize_t i, k, block, years
    cdef double first, last, past, balance, total = 0.0
    cdef vec chance, values, slopes
    # On the stack, these are aligned and cannot overlap the arguments.
    cdef vec value_steps[MOST_YEARS]
    cdef vec slope_steps[MOST_YEARS]
    cdef vec staying[MOST_YEARS]
    cdef double retired[MOST_YEARS]
    with nogil:
        for block in range((leaving.shape[0] + LANES - 1) // LANES):
            k = 1 + block * LANES
            value_steps[block] = load(&at_year_ends[0, k + 1]) - load(&at_year_ends[0, k])
            slope_steps[block] = load(&at_year_ends[1, k + 1]) - load(&at_year_ends[1, k])
            staying[block] = splat(0.0)
        memset(retired, 0, sizeof(retired))
        for i in range(balances.shape[0]):
            years, past, balance = whole_years[i], pasts[i], balances[i]
            first, chance = reach_birthday(causes, i, past), splat(1.0)
            # Summing by parts, each year-end reached swaps its payout for the next one's.
            values, slopes = splat(0.0), splat(0.0)
            for block in range((years + LANES - 1) // LANES):
                chance = first * reach_year_ends(causes, i, 1 + block * LANES, past)
                chance = select(less(ramp(), splat(years - block * LANES)), chance, splat(0.0))
                staying[block] += balance * chance
                values += chance * value_steps[block]
                slopes += chance * slope_steps[block]
            last = retiring[i] = lane(chance, <size_t>(years - 1) % LANES)
            total += balance
            retired[years] += balance * last
            results[0, i] = vsum(values) + (at_year_ends[0, 1] - last * at_year_ends[0, years + 1])
            results[1, i] = vsum(slopes) + (at_year_ends[1, 1] - last * at_year_ends[1, years + 1])
        for k in range(leaving.shape[0]):
            last = lane(staying[k // LANES], k % LANES)
            leaving[k], total = total - retired[k] - last, last


def blend_birthdays(
    const double[::1] balances,
    const Py_ssize_t[::1] whole_years,
    const double[::1] pasts,
    const Py_ssize_t[::1] cohorts,
    const double[:, :, :, ::1] table,
    double[:, ::1] results,
    double[::1] retiring,
    double[:, :, ::1] weights,
):
    """Set `results` and `retiring` as `pay_leavers` does, by blending two entries of `table`.

    `table[cohort, whole years, birthday]` holds the three figures for those alive at the last birthday, and
    for the share of them alive at the next. `weights` gathers the balances that each entry stands for.
    """
    cdef Py_ssize_t i, c, years
    cdef double last, following
    with nogil:
        for i in range(balances.shape[0]):
            c, years = cohorts[i], whole_years[i]
            last = 1.0 / (1.0 - pasts[i] + pasts[i] * table[c, 0, 1, 2])
            following, last = pasts[i] * last, (1.0 - pasts[i]) * last
            results[0, i] = last * table[c, years, 0, 0] + following * table[c, years, 1, 0]
            results[1, i] = last * table[c, years, 0, 1] + following * table[c, years, 1, 1]
            retiring[i] = last * table[c, years, 0, 2] + following * table[c, years, 1, 2]
            weights[c, years, 0] += last * balances[i]
            weights[c, years, 1] += following * balances[i]


def pay_retirees(
    const double[::1] balances,
    const double[::1] horizons,
    const double[::1] retiring,
    const double[::1] edges,
    const Py_ssize_t[::1] first_panels,
    double cells_per_year,
    const double[:, ::1] at_nodes,
    double[:, ::1] results,
    double[:, ::1] by_panel,
):
    """Add to `results` the two rows of `at_nodes` at each horizon, times the chance of `retiring`.

    The balances paid then are shared among the three nodes of the horizon's panel, in `by_panel`.
    """
    cdef Py_ssize_t i, j, panel
    cdef double x, value, slope
    cdef double shares[3]
    with nogil:
        for i in range(balances.shape[0]):
            panel = first_panels[<Py_ssize_t>(horizons[i] * cells_per_year)]
            while horizons[i] > edges[panel + 1]:
                panel += 1
            x = (horizons[i] - edges[panel]) / (edges[panel + 1] - edges[panel])
            shares[0], shares[2] = (1.0 - x) * (1.0 - 2.0 * x), x * (2.0 * x - 1.0)
            shares[1], value, slope = 4.0 * x * (1.0 - x), 0.0, 0.0
            for j in range(3):
                by_panel[panel, j] += balances[i] * retiring[i] * shares[j]
                value += shares[j] * at_nodes[0, 2 * panel + j]
                slope += shares[j] * at_nodes[1, 2 * panel + j]
            results[0, i] += retiring[i] * value
            results[1, i] += retiring[i] * slope
