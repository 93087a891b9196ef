"""One integral by a lattice rule with fixed random shifts, whose spread measures the error."""

import math
from functools import cache

import numpy as np

from hedgerow._checks import Floats
from hedgerow._gaussian._sequential import Sequence
from hedgerow._threads import map_tasks

MOST_DIMENSIONS = 200
_SHIFTS, _MOST_SHIFTS = 16, 256
_FIRST_POINTS, _MOST_POINTS = 128, 2**22
_CHECKED_SHIFTS = 3
# Tilted sums are skewed, so their spread understates the error more often.
_TILTED_MARGIN = 2
# Work is counted in points times variables, in single precision: a unit takes about a nanosecond.
_DOUBLE_COST, _LOG_COST = 6, 20
_TASK_WORK = 2**22


@cache
def _shifts() -> Floats:
    return np.random.default_rng(1954).random((_MOST_SHIFTS, MOST_DIMENSIONS))


class Integral:
    """The sums so far for each shift, and the mean and relative variance that they give.

    Single precision is used if it can be trusted to within `tol`, and within `rtol` of the result. The
    first points are then summed in both precisions, and their ratio corrects the rest.
    """

    def __init__(self, sequence: Sequence, tol: float, rtol: float, tilt: Floats | None = None) -> None:
        self.sequence = sequence
        self._integrand = sequence.integrand(tilt)
        self._single, self._points = tilt is None, _FIRST_POINTS
        self._unit_work = len(sequence.rows) * (1 if tilt is None else _LOG_COST)
        self._margin = 1 if tilt is None else _TILTED_MARGIN
        self._correction = self.rounding_variance = self.variance = 0.0
        self._log_sums = self._sum(_shifts()[:_SHIFTS], 0.0)
        if self._single:
            self._check_precision(tol, rtol)
        self._log_bound = -math.inf if tilt is not None or sequence.is_smooth() else sequence.log_bound()
        self._summarise()

    @property
    def samples(self) -> int:
        return self._points * len(self._log_sums)

    @property
    def work(self) -> int:
        return self.samples * self._unit_work

    @property
    def log_unseen(self) -> float:
        """The mass that could hide between the points, in a corner where several limits meet."""
        dimensions = max(self.sequence.rows.shape[1] - 1, 1)
        return self._log_bound - (1 + 1 / dimensions) * math.log(self.samples)

    def extend(self, factor: float = 2) -> bool:
        """Double the points, or add shifts if `factor` times as many is less work. False at the last size."""
        count = len(self._log_sums)
        if self._points < _MOST_POINTS and (factor > 1.5 or count > _SHIFTS + 8):
            self._log_sums = np.logaddexp(self._log_sums, self._sum(_shifts()[:count], 0.5))
            self._points *= 2
        elif count < _MOST_SHIFTS:
            more = _shifts()[count : math.ceil(count * min(factor, 2)) + 1]
            self._log_sums = np.append(self._log_sums, self._sum(more, 0.0))
        else:
            return False
        self._summarise()
        return True

    def _check_precision(self, tol: float, rtol: float) -> None:
        self._single = False
        exact = self._sum(_shifts()[:_CHECKED_SHIFTS], 0.0)
        rough = self._log_sums[:_CHECKED_SHIFTS]
        # In a far tail the two can differ widely, and then only the absolute error is of any use.
        ratios = [max(min(a - b, 1), -1) for a, b in zip(exact.tolist(), rough.tolist(), strict=True)]
        noise = max(ratios) - min(ratios) + 3e-8 if max(map(abs, ratios)) < 1e-3 else 1.0
        size = math.exp(max(self._log_sums.max(), exact.max())) / self._points
        if 12 * noise < rtol and 12 * noise * size < tol:
            self._single = True
            self._correction, self.rounding_variance = sum(ratios) / len(ratios), noise**2
        else:
            self._unit_work *= _DOUBLE_COST
            self._log_sums = np.append(exact, self._sum(_shifts()[_CHECKED_SHIFTS:_SHIFTS], 0.0))

    def _sum(self, shifts: Floats, offset: float) -> Floats:
        """Log sums over the current lattice, moved by `offset` of a step."""
        points = self._points
        piece = min(
            points, max(_FIRST_POINTS, 1 << (_TASK_WORK // (len(shifts) * self._unit_work)).bit_length())
        )

        def part(first: int) -> Floats:
            return self._integrand.log_sums(
                shifts, (first + offset) / points, 1 / points, piece, self._single
            )

        if piece == points:
            return part(0)
        logs = np.array(list(map_tasks(part, range(0, points, piece))))
        top = np.maximum(logs.max(axis=0), -1e300)
        with np.errstate(divide="ignore"):
            total: Floats = top + np.log(np.exp(logs - top).sum(axis=0))
        return total

    def _summarise(self) -> None:
        logs = self._log_sums.tolist()
        top, count = max(logs), len(logs)
        if top == -math.inf:
            self.log_mean = top
            return
        sums = [math.exp(value - top) for value in logs]
        mean = sum(sums) / count
        self.log_mean = top + math.log(mean / self._points) + self._correction
        variance = sum((value / mean - 1) ** 2 for value in sums) / (count * (count - 1))
        # A fall much faster than the rule's own rate is luck.
        self.variance = max(self._margin * variance, self.variance / 8)
