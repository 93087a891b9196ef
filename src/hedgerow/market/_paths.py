"""Seeded Gaussian paths, in blocks. Every simulation in the library draws through this module.

Each block of paths has its own random stream, named by the seed and the block's number. So blocks can be
drawn in any order and on any machine, and asking for more paths or later times leaves the earlier ones as
they were.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow._threads import map_tasks
from hedgerow.cyext import _paths

BLOCK = 1024
MOST_PATHS = 10**9
MOST_STEPS = 100_000
# Numbers held at once: 8 GB.
MOST_STORED = 10**9
# Steps held at a time, few enough to stay in the processor's cache.
STRETCH = 16
# Steps in one call of the kernel, few enough that Ctrl-C is heard.
_STEPS_AT_ONCE = 1024

Seed: TypeAlias = "int | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None"


def resolve_seed(seed: Seed) -> int:
    """The whole number that names a run. None picks a new one, and a generator gives its next draw."""
    if seed is None or isinstance(
        seed, np.random.SeedSequence | np.random.BitGenerator | np.random.Generator
    ):
        return int(np.random.default_rng(seed).integers(2**63))
    return _checks.whole("seed", seed, at_least=0)


def path_count(paths: object, *, at_least: int = 1, at_most: int = MOST_PATHS) -> int:
    return _checks.whole("paths", paths, at_least=at_least, at_most=at_most)


class Block(NamedTuple):
    """The `number`-th block of the run `seed`, of which the first `paths` paths are wanted."""

    seed: int
    number: int
    paths: int

    @property
    def span(self) -> slice:
        """Where its paths lie among those of the run."""
        return slice(self.number * BLOCK, self.number * BLOCK + self.paths)

    def generator(self) -> np.random.Generator:
        """The block's random stream, from its start."""
        return np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=[self.number]))
        )


@dataclass(frozen=True)
class Blocks:
    """The blocks that make up `paths` paths of the run `seed`."""

    paths: int
    seed: int

    def __len__(self) -> int:
        return -(-self.paths // BLOCK)

    def __iter__(self) -> Iterator[Block]:
        return (Block(self.seed, k, min(BLOCK, self.paths - k * BLOCK)) for k in range(len(self)))


def aligned_empty(*shape: int) -> Floats:
    """Working memory that starts on a cache line, so that no vector of paths straddles two."""
    size = math.prod(shape)
    spare = np.empty(size + 7)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


def aligned_zeros(*shape: int) -> Floats:
    zeros = aligned_empty(*shape)
    zeros.fill(0)
    return zeros


def draw_normals(generator: np.random.Generator, out: Floats) -> Floats:
    """Fill `out`, of shape (steps, shocks, BLOCK), with standard normals.

    `generator` seeds vectorised copies of itself for each row, several times faster than its own draws.
    """
    assert out.flags.c_contiguous
    rows = out.reshape(-1, BLOCK)
    _paths.fill_normal(generator.bit_generator.random_raw((len(rows), 3, 8)), rows)
    return out


@dataclass(frozen=True, eq=False)
class Recursion:
    """s[k + 1] = transition[k] @ s[k] + drift[k] + shocks[k] @ z[k], for s[0] = 0 and standard normal z.

    The arrays are C-contiguous, with a step on their first axis. States come as (step, variable, path), and
    include s[0].
    """

    transition: Floats
    drift: Floats
    shocks: Floats

    @classmethod
    def from_covariance(cls, transition: Floats, drift: Floats, covariance: Floats) -> Recursion:
        """The recursion whose steps add noise of the given covariances, which may be singular.

        The symmetric root of the correlations is unique, so the paths do not depend on the LAPACK in use.
        """
        deviations = np.sqrt(np.maximum(covariance.diagonal(axis1=1, axis2=2), 0))[:, :, None]
        scales = np.where(deviations > 0, deviations, 1)
        values, vectors = np.linalg.eigh(covariance / scales / scales.mT)
        root = (vectors * np.sqrt(np.where(values > 1e-14, values, 0))[:, None]) @ vectors.mT
        return cls(
            *(np.ascontiguousarray(part, np.float64) for part in (transition, drift, deviations * root))
        )

    def reach(self, weights: Floats) -> Floats:
        """How far s[k] moves the expected sum over j ≥ k of weights[j] @ s[j], for each k."""
        reach = weights.copy()
        for k in reversed(range(len(self.drift))):
            reach[k] += reach[k + 1] @ self.transition[k]
        return reach

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """The exact mean and covariance of Σ weights[k] @ s[k], for weights as (k, ..., sum, variable)."""
        reach = self.reach(weights)[1:]
        noise = np.einsum("k...iv,kvs->k...is", reach, self.shocks)
        return np.einsum("k...iv,kv->...i", reach, self.drift), np.einsum(
            "k...is,k...js->...ij", noise, noise
        )

    def draw(self, blocks: Blocks, *, task: str | None = None) -> Floats:
        """The states of every path."""
        steps, size = self.drift.shape
        if (steps + 1) * size * blocks.paths > MOST_STORED:
            raise InputError(
                f"{blocks.paths:,} paths of {steps:,} steps would take more than {8e-9 * MOST_STORED:g} GB: "
                "ask for fewer, or take them in blocks"
            )
        states = aligned_empty(steps + 1, size, blocks.paths)
        for _ in map_tasks(lambda block: self._fill(block, states[:, :, block.span]), blocks, task=task):
            pass
        return states

    def draw_block(self, block: Block) -> Floats:
        """The states of one block."""
        steps, size = self.drift.shape
        return self._fill(block, aligned_empty(steps + 1, size, block.paths))

    def stretches(self, block: Block) -> Iterator[tuple[int, Floats]]:
        """The states of one block, a few steps at a time, in memory that the next stretch reuses.

        Yields k and the states from s[k] on. Each stretch starts with the state that ended the last.
        """
        states = aligned_zeros(min(len(self.drift), STRETCH) + 1, self.drift.shape[1], block.paths)
        generator, normals = block.generator(), aligned_empty(self.shocks.shape[2], BLOCK)
        for start in range(0, len(self.drift) or 1, STRETCH):
            stretch = states[: len(self.drift) - start + 1]
            self._advance(start, generator, normals, stretch)
            yield start, stretch
            states[0] = stretch[-1]

    def dated_stretches(self, block: Block) -> Iterator[tuple[slice, Floats]]:
        """The numbers and values of the states, each once, and for all BLOCK paths, as kernels take them."""
        for first, states in self.stretches(block._replace(paths=BLOCK)):
            yield (
                (slice(first + 1, first + len(states)), states[1:])
                if first
                else (slice(0, len(states)), states)
            )

    def _fill(self, block: Block, states: Floats) -> Floats:
        states[0] = 0
        generator, normals = block.generator(), aligned_empty(self.shocks.shape[2], BLOCK)
        for start in range(0, len(self.drift), _STEPS_AT_ONCE):
            self._advance(start, generator, normals, states[start : start + _STEPS_AT_ONCE + 1])
        return states

    def _advance(self, start: int, generator: np.random.Generator, normals: Floats, states: Floats) -> None:
        """Fill the states that follow states[0], which is s[start]. `normals` is working memory."""
        steps = slice(start, start + len(states) - 1)
        seeds = generator.bit_generator.random_raw((len(states) - 1, len(normals), 3, 8))
        _paths.step(self.transition[steps], self.drift[steps], self.shocks[steps], seeds, normals, states)
