import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strategist.ui.commands import COMMAND_TYPES, parse_what_if
from tests.strategist.ui.scenes import STALE, state, with_drivers
from tests.strategist.ui.viewer import view_with

BY_KEY = {kind.key: kind for kind in COMMAND_TYPES}
NOW_S = state().t_s + 12


@pytest.fixture(scope="module")
def view():
    return view_with(*with_drivers(), STALE)


@pytest.mark.parametrize(
    ("key", "text", "fields", "description"),
    [
        ("f", "g", {"flag": "green"}, "green flag"),
        ("f", "SC 10 min", {"flag": "sc", "expected_s": 600}, "safety car for 10 min"),
        ("f", "s 2,5m", {"flag": "sc", "expected_s": 150}, "2 min 30 s"),
        ("f", "y", {"flag": "fcy", "expected_s": None}, "usual length"),
        ("f", "c", {"flag": "code60"}, "code 60"),
        ("f", "code 60 5min", {"flag": "code60", "expected_s": 300}, "code 60"),
        ("f", "safety car", {"flag": "sc"}, "safety car"),
        ("f", "finish", {"flag": "finish"}, "the race ends"),
        ("p", "c 5min", {"open": False, "expected_s": 300}, "closed for 5 min"),
        ("p", "open", {"open": True}, "open"),
        ("c", "busy 15 min", {"busy_s": 900, "limit_kw": None}, "socket busy for 15 min"),
        ("c", "f", {"busy_s": 0, "limit_kw": None}, "socket free"),
        ("i", "b", {"name": "Ben"}, "Ben drives this stint"),
        ("i", "ADA", {"name": "Ada"}, "Ada"),
        ("i", "adam l", {"name": "Adam Li"}, "Adam Li"),
        ("b", "now", {"lap": 43}, "lap 43"),
        ("b", "47", {"lap": 47}, "lap 47"),
        ("b", "auto", {"lap": None}, "chooses"),
        ("t", "30", {"seconds": 30}, "30 s"),
        ("t", "1:30", {"seconds": 90}, "1 min 30 s"),
        ("t", "2 m", {"seconds": 120}, "2 min"),
        ("e", "5:45:00", {"end_s": 20_700}, "5:45:00"),
        ("e", "-10min", {"end_s": 21_000}, "5:50:00"),
        ("e", "in 20min", {"end_s": NOW_S + 1200}, "20 min from now"),
        ("e", "5:45", {"end_s": 345}, "AGO"),
        ("c", "250 kW", {"limit_kw": 250}, "250 kW"),
        ("s", "44 63,5 %", {"lap": 44, "soe_pct": 63.5, "t_s": NOW_S, "motor_c": None}, "63.5 %"),
        ("s", "44 63 55 150 at 1:35:00", {"battery_c": 55, "motor_c": 150, "t_s": 5700}, "150 °C"),
    ],
)
def test_what_is_typed_is_sent_and_read_back(view, key, text, fields, description):
    command = BY_KEY[key].parse(text, view)
    assert fields.items() <= command.control.model_dump().items()
    assert description in command.description


@pytest.mark.parametrize(
    ("key", "text", "remedy"),
    [
        ("f", "", "such as green"),
        ("f", "f", "one of green, fcy"),
        ("f", "fi", "in full"),
        ("f", "sc 10", "10min or 10s"),
        ("f", "green 5min", "too many"),
        ("b", "42", "lap 42 is over"),
        ("b", "44.5", "integer"),
        ("t", "-5", "not a duration"),
        ("t", "nan", "not a duration"),
        ("t", "3h", "7200"),
        ("e", "-7h", "greater than"),
        ("c", "1,000", "not a number"),
        ("s", "44", "laps done and SoE"),
        ("s", "44 630", "100"),
    ],
)
def test_what_is_unclear_is_refused_with_the_remedy(view, key, text, remedy):
    with pytest.raises(ValueError, match=remedy):
        BY_KEY[key].parse(text, view)


def test_every_example_is_a_command_with_its_own_id():
    view = view_with(with_drivers(lap=30)[1])
    ids = [
        kind.parse(example, view).control.id for kind in COMMAND_TYPES for example in kind.examples
    ]
    assert all(ids)
    assert len(set(ids)) == len(ids)


def test_a_what_if_takes_several_changes(view):
    commands = parse_what_if("sc 2,5min, penalty 30; box now,charger 250", view)
    assert [command.control.type for command in commands] == [
        "flag",
        "penalty",
        "pit_call",
        "charger",
    ]
    assert commands[0].control.expected_s == 150


WORDS = st.sampled_from([*"+-,;%1²٣.", "sc", "at", "in", "9e9", "1:30", "5min", "box", "end"])


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.text(max_size=12) | st.lists(WORDS, max_size=6).map(" ".join))
def test_any_typing_gives_a_command_or_a_sentence(view, text):
    for parse in [parse_what_if, *(kind.parse for kind in COMMAND_TYPES)]:
        try:
            outcome = parse(text, view)
        except ValueError as error:
            outcome = str(error)
        assert outcome
