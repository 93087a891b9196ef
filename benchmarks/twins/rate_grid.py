"""The rate grid in plain Python, for one curve. `valuation/_rate_grid.py` states the method."""

from math import ceil, erfc, exp, floor, hypot, inf, pi, prod, sqrt

HERMITE = [(0.0, 8 / 15)] + [
    (sign * sqrt(5 + root), (7 - 2 * root) / 60) for root in (sqrt(10), -sqrt(10)) for sign in (1, -1)
]


def lagrange(x, count):
    return [prod((x - j) / (i - j) for j in range(count) if j != i) for i in range(count)]


def stencil(x, size):
    """The nodes around x and their shares, or none at the grid's edge."""
    if size == 1:
        return [(0, 1.0)]
    left = floor(x) - 3
    return list(enumerate(lagrange(x - left, 8), left)) if 0 <= left <= size - 8 else []


def blur(lines, variance, gaps):
    """Add noise along the part of each line that lies in the disc."""
    if variance > 1.2:
        reach = ceil(7 * sqrt(variance))
        bell = [exp(-0.5 * k * k / variance) for k in range(-reach, reach + 1)]
        total = sum(bell)
        taps = [height / total for height in bell]
    else:
        reach, rules = 4, [(lagrange(4 + sqrt(variance) * z, 9), weight) for z, weight in HERMITE]
        taps = [sum(weight * rule[k] for rule, weight in rules) for k in range(9)]
    for line, gap in zip(map(list, lines), gaps, strict=True):
        padded = [0.0] * reach + line[gap : len(line) - gap] + [0.0] * reach
        for i in range(len(line) - 2 * gap):
            line[gap + i] = sum(t * m for t, m in zip(taps, padded[i:], strict=False))
        yield line


def soft_ramp(gap, width):
    z = min(abs(gap) / width, 12)
    bump = exp(-z * z / 2) / sqrt(2 * pi) * (15 + 12 * z**2 - z**4) / 48 - z * erfc(z / sqrt(2)) / 2
    return max(gap, 0) + width * bump


def tilted(slopes, u, w):
    return exp(-slopes[0] * (u + slopes[0] / 2) - slopes[1] * (w + slopes[1] / 2))


def expected_on_grid(lattice, spacing, loadings, coupons, log_forwards, margin=0.0, low=-inf):
    """The expected growth under par crediting with a floor, for each payout in the lattice's order."""
    columns = lattice.nodes(spacing)
    rows = columns if lattice.factors == 2 else 1
    us, ws = ([(i - (n - 1) / 2) * spacing for i in range(n)] for n in (columns, rows))
    gaps = [2 * floor((columns / 2 - sqrt(columns**2 / 4 - (w / spacing) ** 2)) / 2) for w in ws]
    disc = [(row, column) for row, gap in enumerate(gaps) for column in range(gap, columns - gap)]
    nodes = [(us[column], ws[row]) for row, column in disc]
    centre, beside, above = (
        disc.index((rows // 2 - up, columns // 2 - left)) for up, left in ((0, 0), (0, 1), (rows > 1, 0))
    )
    mass, expected = [float(node == centre) for node in range(len(nodes))], []
    for date, accrual in enumerate(lattice.accruals.tolist()):
        tilt, move, noise = (x[date].tolist() for x in (lattice.tilts, lattice.moves, lattice.noises))
        moved = [[0.0] * columns for _ in ws]
        for m, (u, w) in zip(mass, nodes, strict=True):
            x, y = ((a * (u + tilt[0]) + b * (w + tilt[1])) / spacing for a, b in move)
            discounted, across = m * tilted(tilt, u, w), stencil(x + (columns - 1) / 2, columns)
            for row, down in stencil(y + (rows - 1) / 2, rows):
                for column, along in across:
                    moved[row][column] += discounted * down * along
        moved = list(blur(moved, noise[0] / spacing**2, gaps))
        if rows > 1:
            moved = list(zip(*blur(zip(*moved, strict=True), noise[1] / spacing**2, gaps), strict=True))
        mass = [moved[row][column] for row, column in disc]

        bonds = list(
            zip(map(exp, log_forwards[date]), (loadings @ lattice.frames[date]).tolist(), strict=True)
        )
        rates = []
        for u, w in nodes:
            prices = [forward * tilted(slopes, u, w) for forward, slopes in bonds]
            rates.append(margin + (1 - prices[-1]) / sum(c * p for c, p in zip(coupons, prices, strict=True)))
        if low > -inf:
            width = 0.9 * hypot(rates[centre] - rates[beside], rates[centre] - rates[above])
            rates = [rate + soft_ramp(low - rate, width) for rate in rates]

        for p in range(lattice.first_payout[date], lattice.first_payout[date + 1]):
            last, slopes = float(lattice.payout_accruals[p]), lattice.payout_tilts[p].tolist()
            terms = zip(mass, rates, nodes, strict=True)
            expected.append(sum(m * (1 + last * rate) * tilted(slopes, *node) for m, rate, node in terms))
        mass = [m * (1 + accrual * rate) for m, rate in zip(mass, rates, strict=True)]
    return expected
