import pytest

from strategist.cli.main import build_parser
from strategist.cli.rule_counts import assumptions, rule_state
from strategist.files.race_file import with_overrides
from strategist.model.errors import InputError
from strategist.model.rule_state import RuleState
from strategist.race.inputs import CarState

CAR = CarState(7200.0, 55, 50.0, 50.0, 120.0, stops_made=4, stint_s=600.0)
EVERY_COUNT = (
    "--stops-made 4 --stops-counted 1 --stint-time 10min --charge-used 20min --driver bo "
    "--driver-time 40min --driver-total Ann=50min --driver-total BO=35min --driver-total Cy=15min "
    "--driver-rest Ann=65min --driver-rest Cy=45min"
)


@pytest.fixture(scope="module")
def ruled(race):
    rules = "min_stops=2 window_laps=40,90 max_stint=1h max_charge_total=2h"
    drivers = "names=Ann,Bo,Cy max_at_a_time=1h min_rest=1h max_total=3h"
    keys = [f"rules.{key}" for key in rules.split()] + [f"drivers.{key}" for key in drivers.split()]
    return with_overrides(race, keys)


def parsed(text):
    return build_parser().parse_args(["plan", *text.split()])


def test_each_option_reaches_the_counts_and_needs_no_note(ruled):
    state = rule_state(parsed(EVERY_COUNT), ruled, CAR)
    assert (state.stops, state.counted_stops, state.charge_s, state.driver) == (4, 1, 1200, 1)
    assert state.totals_at(CAR.t_s) == (3000, 2100, 900)
    assert state.got_out_s == (3300, None, 4500)
    assert state.driver_left_s(ruled, CAR.t_s) == 1200
    assert not list(assumptions(parsed(EVERY_COUNT), ruled, CAR))


def test_what_is_not_given_is_assumed_and_noted_if_a_rule_needs_it(race, ruled):
    assert rule_state(parsed(""), ruled, CAR) == RuleState.assumed(ruled, 6600, 4)
    notes = " ".join(assumptions(parsed(""), ruled, CAR))
    assert all(flag in notes for flag in EVERY_COUNT.split()[::2])
    assert not list(assumptions(parsed(""), race, CAR))
    assert not list(assumptions(parsed(""), ruled, CarState.on_the_grid(ruled)))


def test_drivers_with_no_total_share_the_rest_of_the_time(ruled):
    state = rule_state(parsed("--driver-total Cy=1h"), ruled, CAR)
    assert state.totals_at(CAR.t_s) == (2100, 1500, 3600)


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        ("--driver Di", r"'Di' is not in drivers.names \(Ann, Bo, Cy\)"),
        ("--stops-counted 5", "over --stops-made 4"),
        ("--driver-time 5min", "under --stint-time"),
        ("--driver-total Ann=5min", "under --stint-time"),
        ("--driver-rest Ann=5min", "who is driving"),
        ("--driver-total Bo=1h --driver-total Cy=1h", "--driver-total, in all, is longer"),
        ("--charge-used 3h", "--charge-used is longer than the race so far"),
    ],
)
def test_counts_that_cannot_be_true_are_refused(ruled, text, sentence):
    with pytest.raises(InputError, match=sentence):
        rule_state(parsed(text), ruled, CAR)
