"""An array's entries, gathered into a few hundred *cells*, each worth its largest entry.

No entry is dropped, so in every run the output is the largest cell. Entries share a cell when they
differ by little beside how far they have been from governing. So those that may govern stay apart,
and one that has been small so far lies in a coarse cell, whose doubt still counts in the interval.
The cells are found by farthest-point clustering [Gonzalez], with that relative distance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.surrogate.jit import njit_cached
from tailcouple.problem.entries import Layout, matched
from tailcouple.problem.records import Run
from tailcouple.problem.targets import Limit

MOST_CELLS = 160
_ALIKE = 0.05  # entries that differ by this share of their gap need no cells of their own
_LEAST_GAP = 0.01  # of the runs' range
_OFF_LIMIT = 0.3  # what a run's own distance from the limit adds to the gaps in it
_FAR = 1e4  # times the runs' range. An unloaded element may print a safety factor of 1e99
_RANK = 24  # principal components, in which entries are compared
_FEWEST_RUNS = 4
_BLOCK = 8192  # entries at a time


@dataclass(frozen=True)
class Cells:
    exceedances: Array
    """By cell and run."""
    gaps: Array
    """By cell, how near it has come to governing at the limit, over the runs' range."""
    centres: Array
    """By cell, the entry about which it was formed."""
    of_entry: Array


@dataclass(frozen=True)
class ArrayRuns:
    """The exceedance of an entry is `factor` × its value - `offset`, for each of the `factors`: an
    absolute value has two, and its entries count twice. The output's is the largest of those if
    `side` is 1, and the smallest if it is -1."""

    runs: Array
    """Those of the output's runs that have entries."""
    rows: Sequence[Array]
    factors: tuple[int, ...]
    offset: float
    side: int
    origin: float
    layout: Layout
    rest: bool
    """As in `Matched`."""

    @classmethod
    def of(
        cls, limit: Limit, runs: Sequence[Run], points: Array, origin: float
    ) -> "ArrayRuns | None":
        """None unless enough of the runs, at distinct points, have several entries that match."""
        if not (found := matched(runs, limit.output)):
            return None
        given = [(i, row) for i, row in enumerate(found.rows) if row is not None]
        first = {points[i].tobytes(): (i, row) for i, row in reversed(given)}
        places, rows = zip(*sorted(first.values(), key=lambda pair: pair[0]), strict=True)
        factors = (limit.sign, -limit.sign) if found.reduce == "abs" else (limit.sign,)
        side, offset = limit.sign * (-1 if found.reduce == "min" else 1), -limit.exceedance(0.0)
        array = cls(np.array(places), rows, factors, offset, side, origin, found.layout, found.rest)
        varies = np.ptp([runs[i].outputs[limit.output] for i in places]) > 0
        return array if len(rows) >= _FEWEST_RUNS and array.size > 1 and varies else None

    @property
    def size(self) -> int:
        return len(self.factors) * len(self.rows[0])

    def exceedances(self, entries: Array) -> Array:
        """By entry and run."""
        factor, place = np.divmod(entries, len(self.rows[0]))
        values = np.column_stack([row[place] for row in self.rows])
        return np.array(self.factors)[factor, None] * values - self.offset

    def _blocks(self, spread: float) -> Iterator[tuple[slice, Array]]:
        """By run and entry, how many `spread`s beyond the origin; the output is the largest."""
        count = len(self.rows[0])
        for k, factor in enumerate(self.factors):
            for start in range(0, count, _BLOCK):
                block = np.array([row[start : start + _BLOCK] for row in self.rows], dtype=float)
                block *= self.side * factor
                block -= self.side * (self.offset + self.origin)
                block = np.maximum(block, -_FAR * spread, out=block) / spread
                first = k * count + start
                yield slice(first, first + block.shape[1]), block

    @cached_property
    def cells(self) -> Cells:
        ends = np.array([[row.min(), row.max()] for row in self.rows]).T
        beyond = [factor * ends - self.offset - self.origin for factor in self.factors]
        largest = np.max(self.side * np.vstack(beyond), axis=0)
        spread = np.ptp(np.append(largest, 0)) or 1.0
        bar = ((largest + _OFF_LIMIT * np.abs(largest)) / spread)[:, None]
        gaps, moments = np.empty(self.size, np.float32), np.zeros((len(largest),) * 2)
        for entries, block in self._blocks(spread):
            below = (bar - block).astype(np.float32)
            gaps[entries] = below.min(axis=0) + _LEAST_GAP
            below /= below.max(axis=0) + _LEAST_GAP  # or the remotest entries would set the axes
            moments += below @ below.T
        axes = np.linalg.eigh(moments)[1][:, -_RANK:].T / np.sqrt(len(largest))
        places = np.empty((len(axes), self.size), np.float32)
        for entries, block in self._blocks(spread):
            places[:, entries] = axes @ (block - bar)
        centres, of_entry = _clustered(places, gaps)

        order = np.argsort(of_entry, kind="stable")
        starts, count = np.searchsorted(of_entry[order], np.arange(len(centres))), len(self.rows[0])
        factors, order = self.side * np.array(self.factors)[order // count], order % count
        tops = [np.maximum.reduceat(factors * row[order], starts) for row in self.rows]
        nearest = np.full(len(centres), np.inf)
        np.minimum.at(nearest, of_entry, gaps)
        return Cells(self.side * np.transpose(tops) - self.offset, nearest, centres, of_entry)


def _clustered(places: Array, gaps: Array) -> tuple[Array, Array]:
    """The centres, and each column's nearest one. Each new centre is the column that lies farthest
    from the others, over its gap."""
    weights, owners = gaps**-2.0, np.zeros(len(gaps), np.int16)
    squares, centres = np.full(len(gaps), np.inf, np.float32), [int(gaps.argmin())]
    while True:
        _draw_in(places, centres[-1], len(centres) - 1, squares, owners)
        urgency = squares * weights
        if len(centres) == MOST_CELLS or urgency.max() <= _ALIKE**2:
            return np.array(centres), owners
        centres.append(int(urgency.argmax()))


@njit_cached
def _draw_in(places: Array, centre: int, cell: int, squares: Array, owners: Array) -> None:
    """Give `cell` the columns that are nearer to `centre` than to their own centre."""
    own = np.empty(_BLOCK, np.float32)
    for start in range(0, len(squares), _BLOCK):
        count = min(_BLOCK, len(squares) - start)
        own[:] = 0
        for k in range(len(places)):
            row, here = places[k, start : start + count], places[k, centre]
            for j in range(count):
                own[j] += (row[j] - here) * (row[j] - here)
        for j in range(count):
            if own[j] < squares[start + j]:
                squares[start + j], owners[start + j] = own[j], cell
