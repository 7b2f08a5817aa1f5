import contextlib
import json
import tomllib
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from telemetry.errors import ReadError
from telemetry.messages.channels import Channels
from telemetry.messages.inbound import Telemetry
from telemetry.messages.mapper import Mapper

OURS = "pitwall/1/telemetry"
SAMPLE = {"t_s": 1234.5, "lap": 12, "soe_pct": 63.2, "battery_c": 55.0, "motor_c": 151.0}
START = "start = 2026-06-13T16:00:00+02:00\n"
START_UNIX = 1_781_359_200
SENSORS = "\n".join(f'{name} = {{ topic = "{name}" }}' for name in list(SAMPLE)[1:]) + "\n"
SCATTERED = SENSORS + 't_s = { topic = "t_s" }'
NESTED = """
topic = "car/7"
t_s = { field = "ms", unit = "ms" }
lap = { field = "lapNumber", offset = -1 }
soe_pct = { field = "bms.energy", unit = "kWh" }
battery_c = { field = "bms.temps.1", unit = "°F" }
motor_c = { field = "motor.raw", unit = "K", scale = 0.01 }
in_pit = "limiter"
voltage_v = "bms.v"
current_a = { field = "bms.i", scale = -1 }
"""


def mapper(toml=""):
    return Mapper(Channels(**tomllib.loads(toml)), OURS, capacity_kwh=50)


def run(mapping, messages):
    return [sample for message in messages if (sample := mapping.map(*message))]


def test_our_own_schema_passes_unchanged_and_still_needs_its_five_fields():
    assert mapper().topics == (OURS,)
    assert mapper().map(OURS, SAMPLE | {"other": 1}) == Telemetry(**SAMPLE)
    with pytest.raises(ReadError, match="soe_pct"):
        mapper().map(OURS, {"t_s": 1, "lap": 0})


def test_other_names_nesting_and_units_give_the_same_sample():
    bms = {"energy": 31.6, "temps": [0, 131], "v": 700, "i": -100}
    payload = {"ms": 1234500, "lapNumber": "13", "bms": bms, "motor.raw": 42415, "limiter": "ON"}
    assert mapper(NESTED).topics == ("car/7",)
    assert mapper(NESTED).map("car/7", payload) == Telemetry(**SAMPLE, in_pit=True, power_kw=70)


@pytest.mark.parametrize("reading", [None, "err", float("nan"), True, [1], 10**400], ids=type)
def test_a_sensor_that_gives_no_number_is_null_and_the_others_are_used(reading):
    sample = mapper('motor_c = "m"').map(OURS, SAMPLE | {"m": reading})
    assert sample == Telemetry(**SAMPLE | {"motor_c": None})


@pytest.mark.parametrize(
    ("unit", "stamp"),
    [
        ("unix", START_UNIX + 1234.5),
        ("unix_ms", START_UNIX * 1000 + 1_234_500),
        ("unix_ns", START_UNIX * 10**9 + 1_234_500_000_000),
        ("iso", "2026-06-13T14:20:34.500Z"),
        ("iso", "2026-06-13 16:20:34.5"),
        ("arrival", None),
    ],
)
def test_wall_clock_stamps_become_race_time(unit, stamp):
    mapping = mapper(f'{START}t_s = {{ field = "ts", unit = "{unit}" }}')
    sample = mapping.map(OURS, SAMPLE | {"t_s": 0, "ts": stamp}, START_UNIX + 1234.5)
    assert sample == Telemetry(**SAMPLE)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"t_s": START_UNIX * 1000}, "30 days"),
        ({"t_s": "noon"}, "t_s"),
        ({"lap": 1.5}, "count of laps"),
        ({"lap": -1_000_001}, "count of laps"),
    ],
)
def test_a_sample_with_no_usable_time_or_lap_is_refused(change, said):
    with pytest.raises(ReadError, match=said):
        mapper(START + 't_s = { unit = "unix" }').map(OURS, SAMPLE | {"t_s": START_UNIX} | change)


@pytest.mark.parametrize("table", ["", 't_s = { field = "t_s" }'], ids=["native", "mapped"])
def test_a_negative_lap_and_a_sensor_that_is_no_number_get_through(table):
    sample = mapper(table).map(OURS, SAMPLE | {"lap": -1, "soe_pct": "n/a", "motor_c": [1]})
    assert sample == Telemetry(**SAMPLE | {"lap": -1, "soe_pct": None, "motor_c": None})


def test_a_topic_for_each_signal_gives_whole_samples_in_any_order():
    rounds = [{name: value + n for name, value in SAMPLE.items()} for n in range(3)]
    for order in permutations(SAMPLE):
        messages = [(name, values[name]) for values in rounds for name in order]
        assert run(mapper(SCATTERED), messages) == [Telemetry(**values) for values in rounds]


def test_stamps_may_come_with_each_value():
    messages = [
        (name, {"ts": t_s, "value": SAMPLE[name]}) for t_s in (1, 2) for name in list(SAMPLE)[1:]
    ]
    samples = run(mapper(SENSORS + 't_s = "ts"'), messages)
    assert samples == [Telemetry(**SAMPLE | {"t_s": t_s}) for t_s in (1, 2)]


def test_late_and_repeated_stamped_values_change_nothing():
    clean = [(name, {"ts": n, "value": n}) for n in range(1, 5) for name in list(SAMPLE)[1:]]
    noisy = [m for n, message in enumerate(clean) for m in (message, clean[max(n - 5, 0)], message)]
    toml = SENSORS + 't_s = "ts"'
    assert run(mapper(toml), noisy) == run(mapper(toml), clean)


def test_bare_values_without_a_clock_are_timed_by_their_arrival():
    names = list(SAMPLE)[1:] * 2
    messages = [(name, SAMPLE[name], START_UNIX + n) for n, name in enumerate(names)]
    samples = run(mapper(START + SENSORS + 't_s = { unit = "arrival" }'), messages)
    assert samples == [Telemetry(**SAMPLE | {"t_s": t_s}) for t_s in (3, 7)]


def test_bare_values_with_no_clock_at_all_are_refused_with_the_remedy():
    with pytest.raises(ReadError, match="arrival"):
        run(mapper(SENSORS), [("lap", 1), ("soe_pct", 50), ("soe_pct", 49)])


def test_a_silent_sensor_is_held_for_a_while_and_the_lap_for_ever():
    messages = list(SAMPLE.items())
    for n in range(1, 60):
        messages += [("t_s", 1234.5 + n), ("soe_pct", 60 - n)]
    samples = run(mapper(SCATTERED), messages)
    assert [sample.soe_pct for sample in samples[1:]] == list(range(59, 1, -1))
    assert [sample.motor_c for sample in samples] == [151] * 31 + [None] * 28
    assert {sample.lap for sample in samples} == {12}


def test_a_restored_mapper_goes_on_as_if_it_had_never_stopped():
    names = ["soe_pct", "lap", "t_s", "motor_c", "t_s", "battery_c", "soe_pct"] * 4
    messages = [(name, 3 * n) for n, name in enumerate(names)]
    for cut in range(len(messages)):
        before, after = mapper(SCATTERED), mapper(SCATTERED)
        samples = run(before, messages[:cut])
        after.restore(json.loads(json.dumps(before.checkpoint(), allow_nan=False)))
        assert samples + run(after, messages[cut:]) == run(mapper(SCATTERED), messages)


@pytest.mark.parametrize("toml", ["", NESTED, SCATTERED], ids=["ours", "nested", "scattered"])
def test_no_payload_raises_anything_but_a_read_error_or_spoils_the_checkpoint(toml):
    keys = st.sampled_from([*SAMPLE, "ms", "lapNumber", "bms", "temps", "value", "seq", "session"])
    plain = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3)
    payloads = st.recursive(plain, lambda x: st.lists(x) | st.dictionaries(keys, x), max_leaves=8)
    mapping = mapper(toml)

    @settings(max_examples=150, derandomize=True, deadline=None, database=None)
    @given(st.sampled_from(mapping.topics), payloads)
    def check(topic, payload):
        with contextlib.suppress(ReadError):
            assert isinstance(mapping.map(topic, payload), Telemetry | None)
        json.dumps(mapping.checkpoint(), allow_nan=False)

    check()
