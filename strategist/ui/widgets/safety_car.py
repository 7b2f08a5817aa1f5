"""What to do if a safety car comes now."""

from collections.abc import Iterator

from strategist.ui.formatting import change_to, count, stop_work
from strategist.ui.widgets.panel import LABEL, STRONG, Line, Panel, first_fit


class SafetyCar(Panel):
    def draw(self, width: int, height: int) -> Iterator[Line]:
        self.set_title("If a safety car comes now")
        state = self.view.state
        if state is None or state.finished:
            return
        answer = state.if_safety_car
        if state.flag != "green":
            yield [("A flag is out: see the call", LABEL)]
        elif state.place == "box":
            yield [("The car is in the box", LABEL)]
        elif answer is None or answer.laps_completed != state.lap:
            yield [("Ask with w, then sc" if self.view.playback else "Working it out", LABEL)]
        elif answer.stop_in_caution and answer.pit_lap:
            when = "at once" if answer.pit_lap == state.lap + 1 else f"on lap {answer.pit_lap}"
            yield _verdict(f"Then box {when}", answer.queues, width)
            incoming = change_to(state.driver, answer.driver)
            stop = stop_work(answer.charge_s, answer.soe_leave_pct, state.swaps, incoming)
            in_all = f"{stop}; {count(answer.total_laps, 'lap')} in all"
            yield first_fit(width, [in_all], [stop], [stop.replace("driver change to ", "")])
        else:
            yield _verdict("Then stay out", answer.queues, width)
            stop = f"box on lap {answer.pit_lap}" if answer.pit_lap else "no more stops"
            yield first_fit(width, [f"{stop}; {count(answer.total_laps, 'lap')} in all"], [stop])


def _verdict(text: str, queues: bool, width: int) -> Line:
    call = text, STRONG
    return first_fit(width, [call, ("  gap assumed" * queues, LABEL)], [call])
