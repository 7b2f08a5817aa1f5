"""Move blocking: a stint is cut into blocks, and all laps of a block share one mix."""

import math
from dataclasses import dataclass
from itertools import pairwise

from strategist.stint.library.lap_library import LapKind
from strategist.stint.lp.lap_model import LapModel, Segment

# A run of flying laps is split at these shares, because the best mix drifts as the battery warms.
_SPLITS = (0.4, 0.75)
_MIN_SEGMENT_M = 0.5


@dataclass(frozen=True)
class Block:
    """A segment driven `count` times. `start` is its distance from the box's place in lap one."""

    segment: Segment
    count: int
    start: float


@dataclass(frozen=True)
class Course:
    """The distance from `start` to `end`, in metres from the box's place in the current lap."""

    start: float
    end: float
    from_box: bool = True
    to_box: bool = True
    speed_cap: float | None = None
    capped_until: float = 0.0
    marks: tuple[float, ...] = ()
    """Positions at which a block must end, so that the time of passing them can be bounded."""
    single_block: bool = False
    """Whether a run of flying laps stays one block."""
    catch_up_cap: float | None = None
    caught_up_at: float = -math.inf
    """Up to here `catch_up_cap` applies in place of `speed_cap`."""

    @property
    def _cuts(self) -> tuple[float, ...]:
        return self.caught_up_at, self.capped_until, *self.marks

    def _cap_at(self, place: float) -> float | None:
        if place >= self.capped_until:
            return None
        return self.catch_up_cap if place < self.caught_up_at else self.speed_cap

    def blocks(self, lap_model: LapModel) -> list[Block]:
        length, end = lap_model.length, max(self.end, self.start + 2 * _MIN_SEGMENT_M)
        first = math.floor((self.start + _MIN_SEGMENT_M / 2) / length)
        last = math.ceil((end - _MIN_SEGMENT_M / 2) / length) - 1
        # Laps are alike, except the first, the last, and those with a mark or a change of cap.
        cuts = [cut / length for cut in self._cuts if self.start < cut < end]
        around = {lap for cut in cuts for lap in (math.floor(cut + 1e-9), math.ceil(cut - 1e-9))}
        if self.from_box or abs(self.start - first * length) > _MIN_SEGMENT_M / 4:
            around.add(first + 1)
        bounds = sorted({first, last, last + 1} | {lap for lap in around if first < lap <= last})

        blocks: list[Block] = []
        for lap, next_lap in pairwise(bounds):
            kind = LapKind((self.from_box and lap == first) + 2 * (self.to_box and lap == last))
            origin, count = lap * length, next_lap - lap
            for segment in self._segments(lap_model, kind, origin, end):
                splits = {0, count}
                if segment.speed_cap is None and not self.single_block:
                    # The first flying lap has its own block, to use a cool motor's headroom.
                    lead = int(lap == first + self.from_box)
                    splits |= {lead, *(lead + round(share * (count - lead)) for share in _SPLITS)}
                for a, b in pairwise(sorted(splits)):
                    blocks.append(Block(segment, b - a, origin + a * length + segment.start))
        return blocks

    def _segments(
        self, lap_model: LapModel, kind: LapKind, origin: float, end: float
    ) -> list[Segment]:
        """The parts of the lap that begins at `origin`."""
        low, high = self.start - origin, end - origin
        low = 0.0 if low <= _MIN_SEGMENT_M / 4 else low
        high = lap_model.length if high > lap_model.length - _MIN_SEGMENT_M / 4 else round(high, 3)
        cuts = {round(cut - origin, 3) for cut in self._cuts}
        inside = sorted(cut for cut in cuts if low + _MIN_SEGMENT_M < cut < high - _MIN_SEGMENT_M)
        return [
            lap_model.segment(kind, a, b, self._cap_at(origin + (a + b) / 2))
            for a, b in pairwise([round(low, 3), *inside, high])
        ]
