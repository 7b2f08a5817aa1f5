import re
from collections import Counter

import pytest

from strategist.field.state import FieldState
from telemetry.errors import ReadError
from telemetry.timing.rmonitor.client import FeedClient
from telemetry.timing.rmonitor.decoder import Decoder
from telemetry.timing.rmonitor.recording import LIMIT_MB, is_recording, read_recording
from tests.support.rmonitor import SESSION, clock, listening, pieces, raw_feed, until, wire

# The flags in order, the leader's number, laps and time, and the cars that crossed the line.
PUBLIC = {
    "lemonpi_test-file.dat": ("red yellow green", "160", 87, 11266.416, 48),
    "redmist_TestStart.txt": ("yellow green", "2", 3, 484.554, 49),
    "redmist_TestMissingLaps.txt": ("green", "32", 10, 1729.99, 59),
    "redmist_TestAbnormalReset.txt": ("yellow", "2", 17, 2646.246, 23),
    "redmist_event-finish-with-reset.log": ("yellow green finish", "60", 249, 28704.95, 57),
    "bradfier_2009_Sebring_ALMS_Session_4.txt": (
        "green finish red green red finish", "40", 47, 7203.686, 11
    ),
}  # fmt: skip


def seconds(text):
    hours, minutes, rest = map(float, text.split(":"))
    return round(3600 * hours + 60 * minutes + rest, 3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_recording_may_have_a_title_any_encoding_and_no_last_line_end(tmp_path, encoding):
    path, skipped = tmp_path / "feed.csv", Counter()
    path.write_bytes(f"Saturday\n##14:00\n{SESSION.decode().rstrip()}".encode(encoding))
    assert is_recording(path)
    assert list(read_recording(path, skipped)) == Decoder().feed(SESSION)
    assert skipped["unknown record"] == 1


@pytest.mark.parametrize(
    "text",
    [
        "",
        "$GPRMC,123519,A,4807.038,N\n$GPGGA,123519,4807.038,N\n",
        '{"t_s": 1, "note": "$B,5"}\n',
        "NUMBER;LAP_NUMBER;ELAPSED\n7;1;1:39.000\n",
        "$T,x,y\n" + "0,1,2\n" * 9,
    ],
)
def test_other_files_are_not_claimed(tmp_path, text):
    (tmp_path / "other").write_text(text)
    assert not any(map(is_recording, [tmp_path / "other", tmp_path / "absent", tmp_path]))


def test_a_file_that_is_idle_too_large_or_absent_gets_a_sentence(tmp_path):
    path = tmp_path / "feed.txt"
    with pytest.raises(ReadError, match="check the path"):
        next(read_recording(path))
    path.write_bytes(wire(clock(0, "")))
    with pytest.raises(ReadError, match="while a session ran"):
        next(read_recording(path))
    with path.open("wb") as file:
        file.write(SESSION)
        file.truncate(LIMIT_MB * 10**6 + 1)
    assert is_recording(path)
    with pytest.raises(ReadError, match=f"limit of {LIMIT_MB} MB"):
        next(read_recording(path))


def test_of_the_public_files_only_the_recordings_are_claimed(public_data):
    assert {path.name for path in public_data.glob("*/*") if is_recording(path)} == set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
async def test_a_public_recording_reads_the_same_from_a_file_and_a_socket(public_data, name):
    path, skipped, field = public_data / "rmonitor" / name, Counter(), FieldState()
    messages, data = list(read_recording(path, skipped)), path.read_bytes()
    feed = raw_feed(pieces(data + b"\n", seed=name, longest=2000))
    async with feed as url, listening(client := FeedClient(url)) as heard:
        await until(lambda: client.problem)
    assert (heard, client.skipped) == (messages, skipped)

    for message in messages:
        field.apply(message)
    flags, *expected, crossed = PUBLIC[name]
    leader, text = field.leader(), data.decode()
    assert [change.flag for change in field.clock.changes] == flags.split()
    assert [leader.number, leader.laps, leader.crossed_s] == expected
    number, laps, total = re.findall(r'\$G,1,"(\w+)",(\d+),"([\d:.]+)"', text)[-1]
    assert [number, int(laps), seconds(total)] == expected
    assert len(set(re.findall(r'\$J,"(\w+)"', text)) & set(field.cars)) == crossed


def test_fifteen_resets_lose_no_lap(public_data):
    path = public_data / "rmonitor" / "redmist_TestMissingLaps.txt"
    text, field, counted = path.read_text("utf-8"), FieldState(), set()
    assert text.count("$I,") == 15
    for message in read_recording(path):
        before = {key: car.laps for key, car in field.cars.items()}
        field.apply(message)
        assert all(field.cars[key].laps >= laps for key, laps in before.items())
        if message.type == "lap":
            counted.add((message.car, field.cars[message.car].laps, message.t_s, message.lap_s))
    standings = re.findall(r'\$G,\d+,"(\w+)",([1-9]\d*),"([\d:.]+)"', text)
    laps = {(car, total): int(count) for car, count, total in standings}
    passings = re.findall(r'\$J,"(\w+)","([\d:.]+)","([\d:.]+)"', text)
    expected = {
        (car, laps[car, total], seconds(total), seconds(lap) or None)
        for car, lap, total in passings
        if (car, total) in laps
    }
    assert len(expected) > 400 and expected <= counted
