"""The car and race, and the health of the feeds and daemon or the position in a replay."""

import math
from collections.abc import Iterator

from strategist.ui.formatting import elide, race_time, span
from strategist.ui.source import Playback
from strategist.ui.view_model import FEED_STALE_S
from strategist.ui.widgets.panel import BAD, GOOD, LABEL, STRONG, WARN, Line, Panel, length

_NAME_WIDTH = 6
"""What the cause of lost timing leaves for the car's number."""


class TitleBar(Panel):
    FADES = False

    def draw(self, width: int, height: int) -> Iterator[Line]:
        state, playback = self.view.state, self.view.playback
        right = _transport(playback) if playback else self._health(width)
        name = "pitwall"
        if state:
            name = f"#{state.car_number}  {state.race_name}  ·  {state.car_name}"[:200]
        yield [(elide(name, max(1, width - length(right) - 2)), STRONG), "  ", *right]

    def _health(self, width: int) -> Line:
        view = self.view
        status, age_s = view.status, view.feed_age_s
        if staleness := view.daemon_staleness():
            return [(f"✗ {staleness.label}", BAD)]
        refused = [(f"{status.refused} refused   ", WARN)] if status and status.refused else []
        if age_s is None:
            feed = ("✗ NO FEED", BAD)
        elif view.feed_staleness():
            feed = (f"✗ FEED {span(age_s)} OLD", BAD)
        elif age_s < FEED_STALE_S:
            feed = (f"● feed {int(age_s)} s old", GOOD)
        else:
            feed = ("feed ended", LABEL)
        daemon = ("   ● daemon online", GOOD)
        room = width - _NAME_WIDTH - length([*refused, feed, daemon])
        return [*refused, feed, *self._timing(room), daemon]

    def _timing(self, room: int) -> Line:
        """Not red when it is lost, since the advice holds without it."""
        timing, staleness = self.view.timing, self.view.timing_staleness()
        if timing is None:
            return []
        if staleness is None:
            return [(f"   ● timing {span((self.view.timing_age_s or 0.0) // 1)} old", GOOD)]
        text = f"   ✗ {staleness.label}"
        if timing.problem and room > len(text) + 3:
            text = elide(f"{text}: {timing.problem[:200]}", room).rstrip()
        return [(text, WARN)]


def _transport(playback: Playback) -> Line:
    speed = "max" if math.isinf(playback.speed) else f"{playback.speed:g}×"
    if playback.seeking:
        mode = ("» SEEKING", WARN)
    elif playback.position_s >= playback.end_s:
        mode = ("■ ENDED", STRONG)
    else:
        mode = ("‖ PAUSED", WARN) if playback.paused else ("► PLAYING", GOOD)
    place = f"  {speed}  {race_time(playback.position_s)} of {race_time(playback.end_s)}"
    return [(" REPLAY ", "bold $background on $accent"), " ", mode, place]
