"""Efficient long-only portfolios, as exact paths of straight segments.

A period's outcome depends on a portfolio through its mean, its variance and its covariance with inflation.
For a given variance and covariance a higher mean is better, both for the fund and for the rule. So the best
portfolio maximises α reward·w - w·Σw/2 for some α ≥ 0 and some blend of the premium and that covariance as
the reward. As α rises from 0 the solution moves along straight lines, one for each set of assets that are
at a limit: Markowitz's critical lines.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hedgerow._checks import Floats, Ints

ROUNDING = 1e-12


class Paths(NamedTuple):
    """Segments by period, path and place in it. `counts` says how many of a path's are in use."""

    starts: Floats
    moves: Floats
    counts: Ints


class _Faces(NamedTuple):
    """The ways for assets to be at their limits that leave one free."""

    free: Floats  # by face and asset, 1 or 0
    fixed: Floats  # the weights of the others
    signs: Floats  # by face and condition: the sign of the weight or multiplier that it tests
    offsets: Floats
    assets: Ints  # by condition


@dataclass(frozen=True, eq=False)
class Mandate:
    """The least and the most weight of each asset that is held. The weights add up to 1."""

    low: Floats
    high: Floats

    def best(self, covariance: Floats, reward: Floats) -> Floats:
        """The weights that maximise reward·w - w·Σw/2. Leading axes broadcast."""
        weights, slacks = self._lines(covariance, reward[..., None, :])
        return self._optimal(weights.sum(axis=-1), slacks.sum(axis=-1))

    def paths(self, covariance: Floats, rewards: Floats, blends: Floats) -> Paths:
        """For each period, on the first axis, a path for each of the rewards `blends @ rewards`."""
        weights, slacks = self._lines(covariance, rewards)
        # By period, face, condition and path: each slack is level + α rise, and must not be negative.
        level, rise = slacks[..., :1], slacks[..., 1:] @ blends.T
        noise = ROUNDING * np.abs(rewards).max(axis=(1, 2)) / _scale(covariance)[:, 0, 0]
        rise[np.abs(rise) < noise[:, None, None, None]] = 0
        # In terms of 1/α, a slack that starts negative is an upper limit, and any other a lower one.
        unmet = level <= -ROUNDING
        rise /= np.where(np.abs(level) < ROUNDING, -1e-100, -level)
        least, most = rise.max(axis=2, where=~unmet, initial=0), rise.min(axis=2, where=unmet, initial=np.inf)
        used = (least > 0) & (least < most)
        first, last = (np.divide(1, end, out=np.zeros(used.shape), where=used) for end in (most, least))
        speed = weights[..., 1:] @ blends.T
        used &= (last - first) * np.abs(speed).max(axis=2) > ROUNDING

        counts = np.maximum(used.sum(axis=1), 1)
        faces = np.argsort(np.where(used, first, np.inf).mT)[..., : counts.max()]
        periods, paths = np.arange(len(faces))[:, None, None], np.arange(len(blends))[:, None]
        origins, speeds = weights[periods, faces, :, 0], speed[periods, faces, :, paths]
        safest = self._optimal(weights[..., 0], slacks[..., 0])[:, None, None]
        origins = np.where(used[periods, faces, paths, None], origins, safest)
        starts, ends = (
            self._snapped(origins + speeds * (used * alpha)[periods, faces, paths, None])
            for alpha in (first, last)
        )
        return Paths(starts, ends - starts, counts)

    @cached_property
    def _faces(self) -> _Faces:
        """Each asset has a condition on its lower limit, and one on its cap if that can bind."""
        size, capped = len(self.low), self.high < 1 - (self.low.sum() - self.low)
        options = [(-1, 0, 1) if cap else (-1, 0) for cap in capped]
        sides = np.array([face for face in itertools.product(*options) if 0 in face], dtype=np.float64)
        free = 1 - np.abs(sides)
        return _Faces(
            free,
            np.where(sides < 0, self.low, sides * self.high),
            np.hstack([free + sides, -free[:, capped]]),
            np.hstack([-free * self.low, (free * self.high)[:, capped]]),
            np.append(np.arange(size), np.flatnonzero(capped)),
        )

    def _lines(self, covariance: Floats, rewards: Floats) -> tuple[Floats, Floats]:
        """On each face, the solution and the slack in its conditions for being the optimum.

        Both are linear in the reward: the last axis has the constant, and then a term for each of `rewards`.
        """
        faces, size, scale = self._faces, len(self.low), _scale(covariance)
        free = faces.free[..., None] > 0
        gradient = np.ones((*covariance.shape[:-2], 1, size, size + 1))
        # The ridge picks one solution where assets are exact mixes of each other, or have no risk.
        gradient[..., 0, :, :size] = covariance / scale + np.eye(size) * (
            ROUNDING * covariance / scale + 1e-40
        )
        system = np.zeros((*covariance.shape[:-2], len(free), size + 1, size + 1))
        system[..., :size, :] = np.where(free, gradient, np.eye(size, size + 1))
        system[..., size, :size] = 1
        pull = (rewards.mT / scale)[..., None, :, :]
        targets = np.zeros((*pull.shape[:-3], len(free), size + 1, 1 + pull.shape[-1]))
        targets[..., :size, 1:] = free * pull
        targets[..., :size, 0], targets[..., size, 0] = faces.fixed, 1
        solution = np.asarray(np.linalg.solve(system, targets), np.float64)
        weights: Floats = solution[..., :size, :]
        multipliers = -gradient @ solution
        multipliers[..., 1:] += pull
        slacks = faces.signs[..., None] * np.where(free, weights, multipliers)[..., faces.assets, :]
        slacks[..., 0] += faces.offsets
        return weights, slacks

    def _optimal(self, weights: Floats, slacks: Floats) -> Floats:
        """Of the faces' solutions, the optimum. Rounding may leave none quite so: then it is the nearest."""
        face = slacks.min(axis=-1).argmax(axis=-1)
        return self._snapped(np.take_along_axis(weights, face[..., None, None], axis=-2)[..., 0, :])

    def _snapped(self, weights: Floats) -> Floats:
        """The weights with rounding error removed, so that a portfolio of one asset is exactly that."""
        near_low, near_high = weights < self.low + ROUNDING, weights > self.high - ROUNDING
        return np.where(near_low, self.low, np.where(near_high, self.high, weights))


def _scale(covariance: Floats) -> Floats:
    largest: Floats = covariance.max(axis=(-2, -1), keepdims=True)
    return np.where(largest > 0, largest, 1)
