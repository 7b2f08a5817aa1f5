import codecs
import time
import tracemalloc

import pytest

from telemetry.messages.timing import (
    MAX_CARS,
    MAX_TEXT,
    ClockTiming,
    EntryTiming,
    LapTiming,
    PitTiming,
)
from telemetry.timing.rmonitor.decoder import MAX_LINE_BYTES, Decoder
from telemetry.timing.rmonitor.entry_list import MAX_CLASSES
from tests.support.rmonitor import SESSION, clock, pieces, wire

A = '$A,"a7","7",1001,"Volt","Works","",1'
COMP = '$COMP,"a7","7",1,"Volt","Works","",""'
RESET = '$I, "00:00:00", "0/0/0000"'
J, G = '$J,"a7","00:01:39.500","00:03:20.250"', '$G,1,"a7",2,"00:03:20.250"'
G_BEFORE = '$G,1,"a7",1,"00:01:40.750"'
ENTRY = EntryTiming(car="a7", number="7", name="Volt Works")
LAP = LapTiming(car="a7", laps=2, t_s=200.25, lap_s=99.5)


def decode(*lines):
    return Decoder().feed(wire(*lines))


def line_record(name, time="14:00:00.000", number="7"):
    return f'$L,"{number}","P1","{name}","01/01/2000","{time}"'


@pytest.mark.parametrize("end", [b"\r\n", b"\n", b"\r\r\n", b"\r"])
@pytest.mark.parametrize("longest", [1, 50, 10_000])
def test_neither_the_line_end_nor_the_split_changes_the_result(end, longest):
    long_line = b"x" * (MAX_LINE_BYTES + 1) + wire(clock(5, "Red"))
    data = (codecs.BOM_UTF8 + SESSION + long_line + SESSION[:13]).replace(b"\r\n", end)
    decoder = Decoder()
    messages = [m for piece in pieces(data, 0, longest) for m in decoder.feed(piece)]
    assert messages == Decoder().feed(SESSION)
    assert (decoder.records, decoder.skipped) == (21, {"line too long": 1})


@pytest.mark.parametrize("word", ["Green", "YELLOW", "red", "Finish"])
def test_the_clock_has_the_flag_in_any_case_and_hours_past_a_day(word):
    assert decode(clock(90_061, word, "01:00:05") + ',"more",3') == [
        ClockTiming(t_s=90_061, flag=word.lower(), to_go_s=3605)
    ]


def test_a_time_to_go_of_zero_is_unknown():
    assert decode(clock(5))[0].to_go_s is None


def test_idle_unused_and_recorders_lines_are_not_faults():
    decoder = Decoder()
    unused = '$H,1,"a7",2,"00:01:39.500"', "$RMLT,a7,1600000000000", '$E,"TRACKNAME","Oval"'
    assert decoder.feed(wire(clock(0, ""), *unused, RESET, "", " ", "##2000-01-01")) == []
    assert (decoder.records, decoder.skipped) == (5, {})


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (clock(5, "Red")[:-1], "torn record"),
        (clock(5, "Red") + clock(6), "torn record"),
        (f"{clock(5, 'Red')},{G}", "torn record"),
        ('$A,"a7","7",1001,"Vo$A,"b9","9",1002,"Ohm","","",1', "torn record"),
        ('$H,1,"a7",2,"00:0$RMLT,a7,1600000000000', "torn record"),
        (G.replace("03:20", "03:70"), "torn record"),
        ("x" + clock(5, "Red"), "unknown record"),
        ("$GPRMC,123519,A", "unknown record"),
        (clock(5, "Purple"), "unknown flag"),
        (clock(5).replace("00:00:05", "00:00:-5"), "negative time"),
        (J.replace("00:01:39", "-00:01:39"), "negative time"),
        ('$G,1,"a7",,"00:59:59.999"', "no lap count"),
        ('$G,1,"a7",3,"00:00:00.000"', "no lap count"),
        (G.replace(",2,", ",-2,"), "negative lap count"),
        (G.replace(",2,", ",1000001,"), "out of range"),
        (clock(360_001), "out of range"),
        (G.replace("a7", " "), "unknown car"),
        (line_record("PIP"), "unknown car"),
        (clock(5, "Red\xa0"), "not UTF-8"),
        (A.replace("a7", "a\xe97"), "not UTF-8"),
    ],
)
def test_a_bad_line_is_counted_and_the_next_is_read(line, reason):
    decoder = Decoder()
    messages = decoder.feed(line.encode("latin-1") + b"\n" + wire(clock(9)))
    assert (messages, decoder.skipped) == (decode(clock(9)), {reason: 1})


def test_a_name_that_is_not_utf8_is_counted_and_keeps_its_car():
    decoder = Decoder()
    assert decoder.feed(wire(A).replace(b"Volt", b"Volt\xa0")) == [ENTRY]
    assert decoder.skipped == {"not UTF-8": 1}


@pytest.mark.parametrize("name", ['The "Volt" Works', "Ca$H, Inc", "x" * 300])
def test_a_name_may_hold_anything_and_is_cut_to_fit(name):
    assert decode(f'$A,"a7","7",,"","{name}","",1')[0].name == name[:MAX_TEXT]


def test_a_class_may_be_named_before_or_after_its_cars_and_renamed():
    names = [entry.class_name for entry in decode(A, '$C,1,"Pro"', '$C,2,"Am"', '$C,1,"GT"')]
    assert names == ["", "Pro", "GT"]
    assert [entry.class_name for entry in decode('$C,1,"Pro"', A, COMP)] == ["Pro"]


def test_entry_records_that_disagree_do_not_flip_the_car():
    retired = '$COMP,"a7","7",1,"Volt Works","Racing","Retired",""'
    entries = decode(A, retired, A, retired, A, COMP, A)
    assert [entry.status for entry in entries] == ["running", "retired", "running"]


def test_a_reset_repeats_only_the_entries_that_come_again():
    other = A.replace("7", "9")
    assert decode(A, other, J, G, RESET, A, COMP, G)[2:] == [LAP, ENTRY]
    assert decode(A, RESET, '$C,1,"Next"') == [ENTRY]


def test_a_lap_has_its_time_whichever_record_comes_first():
    assert decode(J, G, G.replace("$G,1", "$G,2"), J) == [LAP]
    assert decode(G, J, G) == [LAP.model_copy(update={"lap_s": None}), LAP]


def test_a_passing_alone_counts_no_lap():
    assert decode(G_BEFORE, J, G_BEFORE) == decode(G_BEFORE)


def test_the_timekeepers_can_withdraw_a_lap_and_a_stale_refresh_cannot():
    assert decode(A, G, A, clock(210), G_BEFORE)[1:] == decode(G, clock(210))
    assert decode(A, G, A, clock(210), clock(211), G_BEFORE)[-1].laps == 1
    corrected = decode(G, '$COR,"a7","7",1,"00:03:21.250","+00:00:01.000"')[-1]
    assert (corrected.laps, corrected.t_s) == (1, 201.25)


def test_pit_records_name_the_car_by_its_number():
    messages = decode(A, *map(line_record, ["PIP", "SFP", "POP", "SFT", "I1"]))
    assert messages[1:] == [PitTiming(car="a7", in_pit=bool(n)) for n in (1, 1, 0, 0)]
    assert decode(G, line_record("PIP", number="a7"))[-1] == PitTiming(car="a7", in_pit=True)


def test_a_pit_entry_reported_after_its_exit_is_dropped_but_midnight_is_not():
    times = ("POP", "23:59:00.000"), ("PIP", "23:58:00.000"), ("SFT", "00:01:00.000")
    assert [m.in_pit for m in decode(A, *(line_record(*pair) for pair in times))[1:]] == [False] * 2


def test_an_endless_line_is_counted_once_in_flat_memory():
    decoder, chunk = Decoder(), b"$F," * 20_000
    tracemalloc.start()
    for _ in range(500):
        assert decoder.feed(chunk) == []
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * len(chunk) and decoder.skipped == {"line too long": 1}
    assert decoder.feed(wire(clock(1), clock(2))) == decode(clock(2))


def test_cars_and_classes_past_the_limits_are_refused_until_a_reset():
    decoder = Decoder()
    cars = [form.replace("a7", f"c{n}") for n in range(MAX_CARS + 5) for form in (J, A)]
    assert len(decoder.feed(wire(*cars))) == MAX_CARS
    decoder.feed(wire(*(f'$C,{n + 2},"x"' for n in range(MAX_CLASSES + 3))))
    assert decoder.skipped == {"too many cars": 10, "too many classes": 3}
    assert decoder.feed(wire(RESET, A)) == [ENTRY]


def test_a_class_that_is_renamed_without_end_cannot_multiply_the_messages():
    decoder = Decoder()
    assert len(decoder.feed(wire(A, *(f'$C,1,"{n}"' for n in range(100))))) < 20
    assert decoder.feed(wire(A))[0].class_name == "99"


def test_150_cars_with_a_refresh_every_30_s_take_under_a_hundredth_of_a_core():
    forms = A, COMP, G, '$H,1,"a7",2,"00:01:39.500"'
    refresh = [form.replace("a7", str(n)) for form in forms for n in range(150)]
    decoder, started_s = Decoder(), time.process_time()
    for period in range(10):
        laps = [
            f.replace("a7", str(n)).replace(":20", f":2{period}") for n in range(50) for f in (J, G)
        ]
        decoder.feed(wire(*refresh, *laps, *map(clock, range(30))))
    assert time.process_time() - started_s < 0.01 * 300
