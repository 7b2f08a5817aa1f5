import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from strategist.field.state import FieldState
from telemetry.messages.timing import ClockTiming, EntryTiming, LapTiming, PitTiming
from telemetry.timing.al_kamel import read_timing
from telemetry.timing.messages import timed_messages
from telemetry.timing.rmonitor.decoder import Decoder
from telemetry.timing.rmonitor.encoder import Encoder
from tests.support.fields import write_field


def standings(messages):
    field = FieldState()
    for message in messages:
        field.apply(message)
    return [(car.number, car.laps, round(car.crossed_s, 3)) for car in field.in_order()]


def test_a_simulated_race_survives_the_round_trip(tmp_path):
    cautions = [(300, 600, "SF", True), (900, 1000, "RF", False)]
    timing = read_timing(write_field(tmp_path / "t.csv", cautions, 1800, stops={0: (9, 60)}))
    sent = [message for _, message in timed_messages(timing, period_s=5)]
    encoder, decoder = Encoder(), Decoder()
    heard = decoder.feed(b"".join(map(encoder.encode, sent)))
    assert not decoder.skipped
    for before, after in zip(sent, heard, strict=True):
        expected = before.model_dump(exclude={"lap_s"})
        if before.type == "clock":
            flag = before.flag.replace("sc", "yellow")
            expected |= {"flag": flag, "to_go_s": before.to_go_s or None}
        assert after.model_dump(exclude={"lap_s"}) == pytest.approx(expected)
    assert standings(Decoder().feed(encoder.refresh())) == standings(heard) == standings(sent)


def test_the_records_are_those_of_the_protocol():
    messages = [
        EntryTiming(car="a7", number="7", name="Volt", class_name="Pro", status="retired"),
        ClockTiming(t_s=90_000.7, flag="code60", to_go_s=59),
        LapTiming(car="b9", laps=2, t_s=199, lap_s=98),
        LapTiming(car="a7", laps=1, t_s=100),
        LapTiming(car="a7", laps=2, t_s=239.9996),
        PitTiming(car="a7", in_pit=True),
    ]
    assert b"".join(map(Encoder().encode, messages)).decode().split("\r\n") == [
        '$C,1,"Pro"',
        '$A,"a7","7",0,"Volt","","",1',
        '$COMP,"a7","7",1,"Volt","","Retired",""',
        '$F,9999,"00:00:59","01:00:00","25:00:00","Yellow"',
        '$J,"b9","00:01:38.000","00:03:19.000"',
        '$G,1,"b9",2,"00:03:19.000"',
        '$J,"a7","00:00:00.000","00:01:40.000"',
        '$G,2,"a7",1,"00:01:40.000"',
        '$J,"a7","00:02:20.000","00:04:00.000"',
        '$G,2,"a7",2,"00:04:00.000"',
        '$L,"7","P3","PIP","01/01/2000","01:00:00.700"',
        "",
    ]


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.text('"$FA,1\r\n\0é', min_size=1, max_size=20))
@example('\n$F,0,"00:00:00","00:00:00","00:00:01","Red"\n')
def test_no_text_can_break_a_record(text):
    key, decoder = f"k{text[:20]}", Decoder()
    entry = EntryTiming(car=key, number=key, name=text, class_name=text)
    heard = decoder.feed(b"".join(map(Encoder().encode, [entry, PitTiming(car=key, in_pit=True)])))
    assert ([m.type for m in heard], decoder.skipped) == (["entry", "pit"], {})
