import pytest

from strategist.ui.big_font import large
from strategist.ui.call import call
from telemetry.messages.plan import Notice
from telemetry.messages.status import Status
from tests.strategist.ui.scenes import ONLINE, caution, finish, green, plan, state, stop, time_at
from tests.strategist.ui.viewer import view_with

EMPTY = [Notice(code="stranded", text="The car cannot reach the box")]
CASES = [
    ([ONLINE], "WAITING", "first sample"),
    ([Status(state="online", last_refusal="telemetry: no lap")], "WAITING", "telemetry: no lap"),
    ([], "WAITING", "pitwall serve"),
    (green(), "BOX IN 8", "end of lap 50  ·  charge 5:00 to 96 %"),
    ([state(49), plan(49)], "BOX THIS LAP", "end of lap 50"),
    ([state(49), plan(48)], "BOX THIS LAP", "end of lap 50"),
    ([state(50), plan(49)], "STAND BY", "Lap 50 is over"),
    ([state(0), plan(0, pit_lap=120)], "BOX IN 120", "lap 120"),
    (caution(), "BOX THIS LAP", "end of lap 47"),
    ([state(flag="fcy", flag_until_s=time_at(43)), plan()], "STAY OUT", "8 laps to go"),
    ([state(flag="sc", flag_until_s=time_at(48)), plan(pit_lap=44)], "BOX IN 2", "lap 44"),
    ([state(49, flag="red", pit_open=False), plan(49)], "RED FLAG", "After the restart"),
    ([state(50, place="box"), plan(49)], "HOLD", "working out"),
    (stop(129.2), "HOLD 2:10", "402 kW  ·  leave at 96 %"),
    (stop(0.2), "HOLD 0:01", "leave at 96 %"),
    (stop(3725), "HOLD 1:02:05", "leave at 96 %"),
    (stop(0), "RELEASE", "next stint 10 laps"),
    ([state(160), plan(160, pit_lap=None)], "TO THE FLAG", "8 laps to go"),
    ([state(167), plan(167, pit_lap=None)], "LAST LAP", "finishing with 12 %"),
    (finish(), "168 LAPS", "Finished in 6:00:00 with 16 stops"),
    ([state(), plan(pit_lap=None, status="no_plan", warnings=EMPTY)], "NO PLAN", "cannot reach"),
    ([state(), plan(pit_lap=43, status="no_plan", warnings=EMPTY)], "BOX THIS LAP", "NO PLAN: "),
]


@pytest.mark.parametrize(("updates", "headline", "detail"), CASES, ids=[c[1] for c in CASES])
def test_the_call_fits_the_moment_and_80_columns_of_large_letters(updates, headline, detail):
    made = call(view_with(*updates))
    assert made.headline == headline
    assert detail in made.detail
    assert all("█" in row and len(row) <= 78 for row in large(headline, 78))


def test_time_standing_beyond_the_charge_is_part_of_the_call():
    first, *rest = plan().stints
    penalised = plan(stints=[first.model_copy(update={"stop_s": 330}), *rest])
    assert call(view_with(state(), penalised)).detail.endswith("to 96 %, standing 5:30")


def test_no_two_digits_look_alike():
    assert len({large(digit, 80) for digit in "0123456789BS"}) == 12


def test_a_call_too_wide_for_large_letters_is_still_shown():
    assert "BOX THIS LAP" in large("BOX THIS LAP", 40)
