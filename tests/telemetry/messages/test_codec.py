import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from telemetry.messages.codec import (
    MAX_BYTES,
    MAX_DEPTH,
    Refusal,
    decode,
    encode,
    parse_control,
    parse_telemetry,
    parse_what_if,
)
from telemetry.messages.inbound import PenaltyControl

SAMPLE = {"t_s": 1234.5, "lap": 12, "soe_pct": 63.2, "battery_c": 54.1, "motor_c": 151.0}


def payload(**changes):
    return json.dumps(SAMPLE | changes).encode()


def nested(levels):
    return json.loads("[" * levels + "]" * levels)


def refusal(parse, data):
    with pytest.raises(Refusal) as caught:
        parse(data)
    return caught.value


@pytest.mark.parametrize(
    "data",
    [
        payload(tyres={"fl": [80, 82]}),
        payload(lap="12", soe_pct="63.2"),
        payload(lap=12.0),
        b"\xef\xbb\xbf" + payload(),
        payload() + b"\r\n\0",
    ],
)
def test_a_sample_reads_the_same_however_firmware_wraps_it(data):
    assert parse_telemetry(data).model_dump(exclude_defaults=True) == SAMPLE


@pytest.mark.parametrize("reading", [float("nan"), float("inf"), None, "n/a", "", True, [1], {}])
def test_a_dead_sensor_does_not_cost_the_other_channels(reading):
    sample = parse_telemetry(payload(motor_c=reading))
    assert (sample.motor_c, sample.soe_pct) == (None, 63.2)


def test_a_logger_may_count_laps_from_below_zero_but_an_engineer_may_not():
    assert parse_telemetry(payload(lap=-1)).lap == -1
    assert "lap" in str(refusal(parse_control, b'{"type": "state", "lap": -1, "soe_pct": 50}'))


def test_a_sensor_that_is_left_out_is_named():
    assert str(refusal(parse_telemetry, b'{"t_s": 1, "lap": 0}')).startswith("soe_pct:")


@pytest.mark.parametrize(
    "bad",
    [
        {"speed_kph": "n/a"},
        {"charging": 2},
        {"in_pit": []},
        {"lap_distance_m": True},
        {"power_kw": {}},
        {"seq": 1.5},
        {"session": "x" * 201},
    ],
    ids=lambda bad: next(iter(bad)),
)
def test_a_bad_optional_field_does_not_cost_the_sample(bad):
    assert parse_telemetry(payload(**bad)).model_dump(exclude_defaults=True) == SAMPLE


@pytest.mark.parametrize(
    ("field", "value"),
    [("t_s", float("nan")), ("t_s", 10**400), ("lap", -1_000_001), ("lap", 1.5), ("lap", True)],
)
def test_a_bad_field_is_named(field, value):
    assert str(refusal(parse_telemetry, payload(**{field: value}))).startswith(f"{field}:")


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "not_json"),
        (b"\xff\xfe", "not_json"),
        (payload()[:-9], "not_json"),
        (b"[1, 2]", "invalid"),
        (b"[" * 60_000, "too_deep"),
    ],
    ids=["empty", "binary", "torn", "list", "brackets"],
)
def test_a_refusal_has_a_reason(data, reason):
    assert refusal(parse_telemetry, data).reason == reason


def test_the_limit_on_size_is_exact():
    room = MAX_BYTES - len(payload(note=""))
    assert parse_telemetry(payload(note="x" * room)).lap == 12
    assert refusal(parse_telemetry, payload(note="x" * (room + 1))).reason == "too_large"


def test_the_limit_is_on_depth_and_not_on_the_number_of_brackets():
    assert parse_telemetry(payload(a=nested(MAX_DEPTH - 1), b=[[]] * 99, c="[" * 99)).lap == 12
    assert refusal(parse_telemetry, payload(a=nested(MAX_DEPTH))).reason == "too_deep"


def test_a_refusal_carries_no_control_characters_from_the_sender():
    text = str(refusal(parse_control, b'{"type": "\\u001b[2J' + b"x" * 5000 + b'"}'))
    assert text.isprintable()
    assert len(text) <= 200


def test_a_control_survives_the_wire():
    penalty = PenaltyControl(seconds=30, id="a")
    assert parse_control(encode(penalty)) == penalty


def test_a_flag_may_be_typed_in_capitals():
    assert parse_control(b'{"type": "Flag", "flag": "SC "}').flag == "sc"


def test_a_bare_word_is_a_string_only_where_a_mapping_expects_one():
    assert decode(b"ON", bare_text=True) == "ON"
    assert refusal(decode, b"ON").reason == "not_json"


FIELDS = [*SAMPLE, "type", "flag", "seconds", "id", "controls", "session", "seq", "open"]
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["flag", "penalty", "sc", "\ud800", "1e999"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(FIELDS), inner),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.dictionaries(st.sampled_from(FIELDS), VALUES, max_size=3))
def test_any_object_is_refused_or_can_be_sent_on_unchanged(changes):
    data = payload(**{"type": "penalty", "seconds": 5, "id": "a", "controls": []} | changes)
    for parse in (parse_telemetry, parse_control, parse_what_if):
        try:
            message = parse(data)
        except Refusal:
            continue
        assert parse(encode(message)) == message
