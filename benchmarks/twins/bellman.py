"""One year of the dynamic programme, as `cyext/_bellman.pyx` does it, a state at a time."""

from math import exp, floor, inf, log, sqrt

REACH = 6
TOUCH = 1e-12
FLAT = 1e-10
TIE = 2e-9
STRAINED = 0.7
NUDGE = 1e-4


def clip(x, low, high):
    return min(max(x, low), high)


def step(year, tables, along, across, segments, fallback, states):
    """For each state (x, y, q): g, the means of the other two tables, and the path, place and step."""
    return [_Decision(year, tables, along, across, segments, *state).outcome(fallback) for state in states]


def boundary(segment, score, slack, start):
    """The step nearest to `start` at which slack + mean - score × deviation ≥ 0, by Newton's method."""
    m0, m1, m2, v0, v1, v2 = segment[:6]
    t, inward = start, 1 - 2 * start
    for _ in range(60):
        deviation = sqrt(max(v0 + t * (v1 + t * v2), 1e-150))
        margin = slack + m0 + t * (m1 + t * m2) - score * deviation
        if margin >= -TOUCH:
            break
        rise = inward * (m1 + 2 * t * m2 - score * (v1 / 2 + t * v2) / deviation)
        if rise <= 0 or t == start + inward:
            return start + 2 * inward
        t = clip(t - inward * margin / rise, 0, 1)
    return t


def moments(segment, t):
    m0, m1, m2, v0, v1, v2, c0, c1, _ = segment
    variance, cross = v0 + t * (v1 + t * v2), c0 + t * c1
    shared = cross / sqrt(variance) if variance > 1e-150 else c1 / sqrt(max(v2, 1e-150))
    return m0 + t * (m1 + t * m2), variance, cross, shared


def cubic(nodes, first, u):
    a, b, c, d = nodes[first : first + 4]
    return a + u * (b - a + (u - 1) * ((a + c) / 2 - b + (u - 2) * ((d - a) / 6 + (b - c) / 2)))


class _Decision:
    def __init__(self, year, tables, along, across, paths, x, y, share):
        self.year, self.tables, self.along, self.across, self.paths = year, tables, along, across, paths
        self.x, self.y, self.share = x, y, share
        self.value, self.path, self.place, self.step = -inf, -1, 0, 0
        self.low = self.high = -1

    def outcome(self, fallback):
        if self.x >= self.year["threshold"] - TOUCH:
            self.search()
        segment = fallback if self.path < 0 else self.paths[self.path][self.place]
        if self.path < 0:
            self.step = clip(self.safe_step(fallback, 0), 0, 1)
            self.value = self.worth(fallback, self.step)
        means = [
            clip(self.outlook(table, 0, 0, *moments(segment, self.step)), 0, 1) for table in self.tables[1:]
        ]
        return self.value, *means, self.path, self.place, self.step

    def search(self):
        """Search a coarse grid of paths, and then halve the stride around those that tie for the best."""
        last = len(self.paths) - 1
        stride = max(last // 8, 1)
        for path in range(0, last + 1, stride):
            self.search_path(path, whole=True)
        while self.path >= 0 and (stride := stride // 2):
            if self.share > STRAINED and 32 * stride >= last:
                for path in range(stride, last, 2 * stride):
                    self.search_path(path, whole=True)
            between = [self.low + stride] * (self.high - self.low == 2 * stride)
            for path in (self.low - stride, self.high + stride, *between):
                if 0 <= path <= last:
                    self.search_path(path, whole=self.share > STRAINED)

    def search_path(self, path, whole):
        before, places = self.value, range(int(self.paths[path][0][-1]))
        most = max(self.search_segment(path, place)[0] for place in places) if whole else self.climb(path)
        if most > before + TIE:
            self.low = self.high = path
        elif most > before - TIE:
            self.low, self.high = min(self.low, path), max(self.high, path)

    def climb(self, path):
        """The most that a path is worth, going each way from the place of the best segment so far."""
        count = int(self.paths[path][0][-1])
        start = min(self.place, count - 1)
        most, *ends = self.search_segment(path, start)
        for end, places in ((1, range(start + 1, count)), (0, reversed(range(start)))):
            for place in places if ends[end] else []:
                value, *further = self.search_segment(path, place)
                most = max(most, value)
                if not further[end]:
                    break
        return most

    def safe_step(self, segment, start):
        """The step nearest to `start` that keeps the subsistence level safe."""
        if not self.year["subsists"]:
            return start
        m0, m1, m2, v0, v1, v2, c0, c1, _ = segment
        real = m0 - self.year["drift"], m1, m2, v0 - 2 * c0 + self.year["variance"], v1 - 2 * c1, v2
        return boundary(real, REACH, -log(self.share), start)

    def search_segment(self, path, place):
        """The most that a segment is worth, and for each of its ends whether that is as good."""
        segment = self.paths[path][place]
        low, high = self.safe_step(segment, 0), self.safe_step(segment, 1)
        if self.year["threshold"] > -inf:
            low = max(low, boundary(segment, self.year["score"], self.x, 0))
            high = min(high, boundary(segment, self.year["score"], self.x, 1))
        if low > high:
            return -inf, True, True
        cells = 4 if len(self.paths) == 1 else 2
        grid = [
            (t, self.worth(segment, t)) for t in (low + (high - low) * i / cells for i in range(cells + 1))
        ]
        top = max(range(cells + 1), key=lambda i: grid[i][1])
        end, near, far = (point[1] for point in (grid[::-1] if top else grid)[:3])
        probe = clip(0.5 - (end - near) / max(2 * near - end - far, 1e-150), NUDGE, 0.5)
        t, value = self.refine(segment, grid[max(top - 1, 0)], grid[top], grid[min(top + 1, cells)], probe)
        if value > self.value:
            self.value, self.path, self.place, self.step = value, path, place, t
        return value, grid[0][1] > value - FLAT, grid[-1][1] > value - FLAT

    def refine(self, segment, a, b, c, probe):
        """The peak between the points a and c, by parabolas, and a golden section where one fails."""
        trusted = True
        for _ in range(60):
            left, right = b[0] - a[0], c[0] - b[0]
            at_end = min(left, right) <= 0
            if left + right <= TOUCH or not (at_end or b[1] - min(a[1], c[1]) > FLAT):
                break
            rise = (b[1] - a[1]) / max(left, 1e-150)
            bend = (rise + (b[1] - c[1]) / max(right, 1e-150)) / (left + right)
            slope, wider = rise - bend * left, right if left < right else -left
            u = probe * wider if at_end else slope / 2 / max(bend, 1e-150) if trusted else 0.382 * wider
            new, gain = (b[0] + u, self.worth(segment, b[0] + u)), u * (slope - bend * u)
            miss, better = abs(new[1] - b[1] - gain), new[1] > b[1]
            foretold = miss <= 0.3 * gain + FLAT
            if better:
                a, b, c = (b, new, c) if u > 0 else (a, new, b)
            else:
                a, c = (a, new) if u > 0 else (new, c)
            if (not better and probe <= NUDGE) if at_end else trusted and foretold and miss < 10 * FLAT:
                break
            trusted, probe = at_end or foretold or not trusted, NUDGE
        return b

    def worth(self, segment, t):
        """The right side of Bellman's equation."""
        year, (mean, variance, cross, shared) = self.year, moments(segment, t)
        growth = mean - year["drift"] + year["power"] * (variance - 2 * cross + year["variance"]) / 2
        return growth + self.outlook(self.tables[0], year["power"], self.share, mean, variance, cross, shared)

    def outlook(self, values, power, share, mean, variance, cross, shared):
        """The power mean of next year's `values`, by quadrature."""
        year = self.year
        drift, y_variance = year["drift"], year["variance"]
        rows, cells = len(values), len(values[0][0]) - 1
        deviation = sqrt(max(variance, 1e-150))
        shared = clip(shared, -sqrt(y_variance), sqrt(y_variance))
        own = sqrt(max(y_variance - shared**2, 0))
        x_move, y_move = mean + power * (variance - cross), drift + power * (cross - y_variance)
        gap = self.x + x_move - year["centre"]
        split = clip(-gap / deviation, 2 - REACH, REACH - 2)
        far = REACH if split < 0 else -REACH
        level = self.y / year["spacing"] + (rows - 1) / 2
        row = clip(floor(level + 0.5), 1, rows - 2) if rows > 1 else 0

        total = mass = 0
        for i, (node, weight) in enumerate(self.along):
            length = (far if 3 * i < 2 * len(self.along) else -far) - split
            z = split + length * node
            weight *= abs(length) * exp(-z * z / 2)
            offset = gap + deviation * z
            place = min(log(1 + (abs(offset) - year["beside"]) / year["core"]) / year["stretch"], cells)
            side, first = int(offset >= -TOUCH), clip(floor(place) - 1, 0, cells - 3)
            middle = cubic(values[row][side], first, place - first)
            if rows > 1:
                below = cubic(values[row - 1][side], first, place - first)
                above = cubic(values[row + 1][side], first, place - first)
            for other, part in self.across:
                g, y_step = middle, y_move + shared * z + own * other
                if rows > 1:
                    u = clip(level - row + y_step / year["spacing"], -2, 2)
                    g += u * ((above - below) / 2 + u * ((above + below) / 2 - middle))
                if share:
                    kept = (1 - share * exp(y_step - x_move - deviation * z)) / (1 - share)
                    g += log(max(kept, year["least_kept"]))
                total += weight * part * (exp(power * g) if power else g)
                mass += weight * part
        return log(total / mass) / power if power else total / mass
