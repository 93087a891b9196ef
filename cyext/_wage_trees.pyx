"""Superhedging recursions on lattices and trees of wages, over a list of extreme martingale measures."""

from libc.math cimport INFINITY
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from hedgerow.cyext._simd cimport (
    LANES, less, load, load_some, ramp, select, splat, store, store_some, vec, vmax,
)


cdef struct Measures:
    Py_ssize_t count, width
    const Py_ssize_t* moves
    const double* weights


cdef inline void roll_back_run(
    const Measures* measures,
    const double* later,
    Py_ssize_t readable,
    const Py_ssize_t* offsets,
    Py_ssize_t stride,
    const double* wages,
    double flow,
    double* values,
    Py_ssize_t writable,
    Py_ssize_t length,
) noexcept nogil:
    """Value `length` adjacent nodes, whose children under a move lie offsets[move] × stride ahead.

    `later` has `readable` entries, and `wages` and `values` have `writable`.
    """
    cdef Py_ssize_t m, j, child, i = 0, width = measures.width
    cdef vec best0, best1, best2, best3, mean0, mean1, mean2, mean3, weight
    while i + 4 * LANES <= length:
        best0 = best1 = best2 = best3 = splat(-INFINITY)
        for m in range(measures.count):
            mean0 = mean1 = mean2 = mean3 = splat(0.0)
            for j in range(m * width, (m + 1) * width):
                child = i + offsets[measures.moves[j]] * stride
                weight = splat(measures.weights[j])
                mean0 = mean0 + weight * load(later + child)
                mean1 = mean1 + weight * load(later + child + LANES)
                mean2 = mean2 + weight * load(later + child + 2 * LANES)
                mean3 = mean3 + weight * load(later + child + 3 * LANES)
            best0, best1 = vmax(best0, mean0), vmax(best1, mean1)
            best2, best3 = vmax(best2, mean2), vmax(best3, mean3)
        store(values + i, best0 + flow * load(wages + i))
        store(values + i + LANES, best1 + flow * load(wages + i + LANES))
        store(values + i + 2 * LANES, best2 + flow * load(wages + i + 2 * LANES))
        store(values + i + 3 * LANES, best3 + flow * load(wages + i + 3 * LANES))
        i += 4 * LANES
    while i < length:
        best0 = splat(-INFINITY)
        for m in range(measures.count):
            mean0 = splat(0.0)
            for j in range(m * width, (m + 1) * width):
                child = i + offsets[measures.moves[j]] * stride
                mean0 = mean0 + measures.weights[j] * load_some(later + child, readable - child, 0.0)
            best0 = vmax(best0, mean0)
        best0 = best0 + flow * load_some(wages + i, writable - i, 0.0)
        # Writing back the lanes past the run is much quicker than a short store.
        best0 = select(less(ramp(), splat(length - i)), best0, load_some(values + i, writable - i, 0.0))
        store_some(values + i, writable - i, best0)
        i += LANES


def roll_back_lattice(
    const Py_ssize_t[:, ::1] moves,
    const double[:, ::1] weights,
    const Py_ssize_t[::1] lengths,
    const Py_ssize_t[:, ::1] offsets,
    tuple shape,
    const double[::1] later,
    const double[::1] wages,
    double flow,
    double[::1] values,
):
    """values = flow × wages + the largest over m of Σ_j weights[m, j] × later[child under moves[m, j]].

    With shape = (outer, size, next_size, inner), `values` is an array of (outer, size, inner) nodes and
    `later` one of (outer, next_size, inner). The middle axis falls into runs of the given `lengths`,
    and within run r a move adds offsets[r, move] to the index. No child lies before its parent, so
    `values` may be the start of `later`.
    """
    cdef Measures measures = Measures(moves.shape[0], moves.shape[1], &moves[0, 0], &weights[0, 0])
    cdef Py_ssize_t outer, size, next_size, inner, block, run, done, length, node, child
    outer, size, next_size, inner = shape
    with nogil:
        for block in range(outer):
            run = done = 0
            while done < size:
                length = min(lengths[run], size - done)
                node, child = (block * size + done) * inner, (block * next_size + done) * inner
                roll_back_run(
                    &measures, &later[child], later.shape[0] - child, &offsets[run, 0], inner,
                    &wages[node], flow, &values[node], wages.shape[0] - node, length * inner,
                )
                run += 1
                done += length


def roll_back_paths(
    const Py_ssize_t[:, ::1] moves,
    const double[:, ::1] weights,
    const double[::1] factors,
    const double[::1] first_wages,
    const double[::1] flows,
    const double[::1] later,
    double[::1] values,
):
    """The same on a tree of paths, through a period for each of `flows`, back to the `first_wages`.

    The newest move varies slowest, so every date's wages are a multiple of the start of one array.
    """
    cdef Measures measures = Measures(moves.shape[0], moves.shape[1], &moves[0, 0], &weights[0, 0])
    cdef Py_ssize_t t, i, move, _, count = factors.shape[0], size = first_wages.shape[0]
    cdef const double* source = &later[0]
    cdef double ratio
    cdef Py_ssize_t* offsets = <Py_ssize_t*>malloc(count * sizeof(Py_ssize_t))
    cdef double* wages = <double*>malloc(later.shape[0] // count * sizeof(double))
    if offsets == NULL or wages == NULL:
        free(offsets)
        free(wages)
        raise MemoryError
    with nogil:
        memcpy(wages, &first_wages[0], size * sizeof(double))
        for move in range(count):
            offsets[move] = move
        for _ in range(flows.shape[0] - 1):
            for move in range(1, count):
                ratio = factors[move] / factors[0]
                for i in range(size):
                    wages[move * size + i] = wages[i] * ratio
            size *= count
        for t in range(flows.shape[0] - 1, -1, -1):
            roll_back_run(
                &measures, source, size * count, offsets, size,
                wages, flows[t] * factors[0] ** t, &values[0], size, size,
            )
            source = &values[0]
            size //= count
    free(offsets)
    free(wages)


def fill_paths(
    double wage,
    const double[::1] factors,
    const Py_ssize_t[::1] sizes,
    Py_ssize_t first,
    double[:, ::1] wages,
):
    """Write a block of wage paths, from number `first`, as (date, path).

    Date t has sizes[t] nodes, and `factors` lists each period's moves in turn. A block is as long as
    one of `sizes`, so it holds every path through the early periods, and one through the rest.
    """
    cdef Py_ssize_t t, i, move, count, filled, paths = wages.shape[1]
    cdef const double* before
    cdef double* after
    cdef double factor
    cdef Py_ssize_t listed = 0
    with nogil:
        for i in range(paths):
            wages[0, i] = wage
        for t in range(wages.shape[0] - 1):
            before, after, count = &wages[t, 0], &wages[t + 1, 0], sizes[t + 1] // sizes[t]
            if sizes[t] < paths:
                for move in range(count):
                    factor = factors[listed + move]
                    for i in range(sizes[t]):
                        after[move * sizes[t] + i] = before[i] * factor
                filled = sizes[t + 1]
                while filled < paths:
                    memcpy(after + filled, after, min(filled, paths - filled) * sizeof(double))
                    filled *= 2
            else:
                factor = factors[listed + first // sizes[t] % count]
                for i in range(paths):
                    after[i] = before[i] * factor
            listed += count
