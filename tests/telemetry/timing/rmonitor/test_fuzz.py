"""Damaged lines, judged by an oracle that shares no code with the parser."""

import random
from collections import Counter

import pytest

from strategist.field.state import FieldState
from telemetry.messages.timing import ClockTiming
from telemetry.timing.rmonitor.decoder import Decoder
from tests.support.rmonitor import SESSION, clock, wire

MORE = wire(
    clock(90_000, "Finish"),
    clock(0, ""),
    '$I,"14:00:00","01 Jan 00"',
    '$COR,"a7","7",2,"00:04:01.000","+00:00:01.000"',
    '$RMHL,"a7","2","1","00:01:39.000","Yellow","00:04:00.000"',
)
LINES = (SESSION + MORE).splitlines()


def mutated(rng, line):
    at, other, fields = rng.randrange(len(line)), rng.choice(LINES), line.split(b",")
    byte = bytes([rng.choice([rng.randrange(256), rng.choice(b'$",:.-09 \r')])])
    n = rng.randrange(len(fields))
    return rng.choice(
        [
            line[:at],
            line[at:],
            line[:at] + other,
            line + other,
            line[:at] + other[rng.randrange(len(other)) :],
            line[:at] + bytes([line[at] ^ 1 << rng.randrange(8)]) + line[at + 1 :],
            line[:at] + byte + line[at:],
            line[:at] + line[at + rng.randint(1, 5) :],
            b",".join(fields[: n + 1] + fields[n:]),
        ]
    )


def seconds(field):
    """None unless it is a time in quotes."""
    shape = field.translate(bytes.maketrans(b"012345678", b"9" * 9))
    shapes = {
        b'"%s:99:99%s"' % (h, (b"." + b"9" * n) * (n > 0))
        for h in (b"99", b"999")
        for n in range(7)
    }
    if shape not in shapes:
        return None
    hours, minutes, rest = map(float, field.strip(b'"').split(b":"))
    return 3600 * hours + 60 * minutes + rest if max(minutes, rest) < 60 else None


def sound_clocks(data):
    """The time and flag of each line that is still a whole $F. No parser can fault those."""
    for line in data.splitlines():
        fields = [field.strip(b" ") for field in line.strip(b" \t\0\x1a").split(b",")]
        if len(fields) < 6 or fields[0] != b"$F" or line.count(b"$") > 1:
            continue
        flag = fields[5].decode(errors="replace").lower()
        times = [seconds(field) for field in fields[2:5]]
        if None not in times and flag[:1] == flag[-1:] == '"' and line.count(b'"') % 2 == 0:
            yield round(times[2], 3), flag[1:-1].strip()


@pytest.mark.parametrize("count", [5000, pytest.param(100_000, marks=pytest.mark.validate)])
def test_no_damage_crashes_the_field_or_gives_a_flag(count):
    rng, decoder, field, seen = random.Random(1), Decoder(), FieldState(), Counter()
    for _ in range(count):
        line = rng.choice(LINES)
        data = mutated(rng, line)
        seen["from $F"] += line.startswith(b"$F")
        for message in decoder.feed(data + b"\r\n"):
            field.apply(message)
            seen[message.type] += 1
            if isinstance(message, ClockTiming):
                assert (message.t_s, message.flag) in set(sound_clocks(data)), data
                seen["another flag"] += message.flag.encode() not in line.lower()
    print(dict(seen), dict(decoder.skipped))
    assert min(seen[kind] for kind in ("clock", "entry", "lap", "pit")) > 0
    assert decoder.skipped.total() > count / 2
