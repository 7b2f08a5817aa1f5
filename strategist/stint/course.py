"""A stint's distance, cut into blocks that are each driven one way."""

import math
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from strategist.stint.laps import LapBook, Stretch
from strategist.stint.library import LapKind

# A run of like laps is split at these shares, because the best lap drifts as the battery warms.
_SPLITS = (0.4, 0.75)
_SHORTEST_M = 0.5


@dataclass(frozen=True)
class Block:
    """A stretch driven `count` times. `start` is its distance from the box's place in lap one."""

    stretch: Stretch
    count: int
    start: float


@dataclass(frozen=True)
class Course:
    """The way from `start` to `end`, in metres from the box's place in the current lap."""

    start: float
    end: float
    from_box: bool = True
    to_box: bool = True
    speed_cap: float | None = None
    capped_until: float = 0.0
    marks: tuple[float, ...] = ()
    """Places whose time of passing matters."""

    def blocks(self, book: LapBook) -> list[Block]:
        blocks: list[Block] = []
        for (stretch, _), like in groupby(self._pieces(book), key=lambda piece: piece[:2]):
            starts = [start for *_, start in like]
            cuts = {0, len(starts)}
            if stretch.speed_cap is None:
                # The first lap of a run takes up any room left by a cool motor.
                cuts |= {1} | {1 + round(share * (len(starts) - 1)) for share in _SPLITS}
            blocks += [Block(stretch, b - a, starts[a]) for a, b in pairwise(sorted(cuts))]
        return blocks

    def _pieces(self, book: LapBook) -> list[tuple[Stretch, int, float]]:
        """Each lap or part of one: its stretch, the marks behind it, and its start."""
        length, end = book.length, max(self.end, self.start + 2 * _SHORTEST_M)
        first, last = math.floor(self.start / length + 1e-9), math.ceil(end / length - 1e-9) - 1
        pieces = []
        for lap in range(first, last + 1):
            origin = lap * length
            kind = LapKind((self.from_box and lap == first) + 2 * (self.to_box and lap == last))
            low, high = max(self.start - origin, 0.0), min(end - origin, length)
            inside = [
                cut - origin
                for cut in (self.capped_until, *self.marks)
                if low + _SHORTEST_M < cut - origin < high - _SHORTEST_M
            ]
            edges = [min(round(edge, 3), length) for edge in (low, *sorted(set(inside)), high)]
            edges[-1] = length if length - high < 1e-3 else edges[-1]
            for a, b in pairwise(edges):
                middle = origin + (a + b) / 2
                cap = self.speed_cap if middle < self.capped_until else None
                passed = sum(mark < middle for mark in self.marks)
                pieces.append((book.stretch(kind, a, b, cap), passed, origin + a))
        return pieces


def distance_under_cap(
    book: LapBook, start: float, from_box: bool, speed_cap: float, seconds: float
) -> float:
    """Where the car is after `seconds` under a caution."""
    distance = book.library.distance
    first, flying = (
        np.append(0, np.cumsum(book.profiles(kind, speed_cap).time))
        for kind in (LapKind.OUT if from_box else LapKind.FLYING, LapKind.FLYING)
    )
    lap, place = divmod(start, book.length)
    clock = seconds + np.interp(place, distance, first)
    if clock <= first[-1]:
        return lap * book.length + float(np.interp(clock, first, distance))
    more, clock = divmod(clock - first[-1], flying[-1])
    return float((lap + 1 + more) * book.length + np.interp(clock, flying, distance))
