import json

import pytest

from telemetry.errors import ReadError
from telemetry.journal.records import is_journal, read_header, read_journal
from telemetry.messages.inbound import PitCallControl, StateControl, Telemetry
from tests.support.journals import write_journal

MESSAGES = [
    Telemetry(t_s=1.5, lap=0, soe_pct=None, battery_c=30, motor_c=65, in_pit=False),
    PitCallControl(lap=None),
    StateControl(t_s=100, lap=1, soe_pct=90),
]
BARE = "".join(message.model_dump_json() + "\n" for message in MESSAGES)
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "race.jsonl"


def test_a_journal_gives_back_what_was_written(path):
    write_journal(path, MESSAGES, car="007", race="Spa")
    assert list(read_journal(path)) == MESSAGES
    assert (read_header(path).car, read_header(path).race) == ("007", "Spa")


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n\r\n", "\r"])
def test_bare_messages_are_read_however_they_were_saved(path, encoding, line_end):
    path.write_bytes(BARE.replace("\n", line_end).strip().encode(encoding))
    assert is_journal(path)
    assert read_header(path) is None
    assert list(read_journal(path)) == MESSAGES


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("start", ["# Spa, 6 h\n", "\n", " "])
def test_the_encoding_is_found_whatever_the_file_starts_with(path, encoding, start):
    path.write_bytes((start + BARE).encode(encoding))
    assert list(read_journal(path, lambda *skipped: pytest.fail(str(skipped)))) == MESSAGES


def test_a_bare_samples_unknown_fields_are_ignored_whatever_their_names(path):
    extra = {"type": "lap", "control": "traction", "plan": "B"}
    path.write_text(json.dumps(MESSAGES[0].model_dump() | extra))
    assert list(read_journal(path)) == MESSAGES[:1]


def test_unusable_lines_are_reported_by_number_and_the_rest_is_read(path):
    path.write_text(f'p": 3}}\n{BARE}{{"type": "penalty"}}\n{{"t_s": 9, "la')
    skipped = {}
    assert list(read_journal(path, skipped.__setitem__)) == MESSAGES
    assert list(skipped) == [1, 5, 6]
    assert "seconds" in skipped[5]


OBJECTS = [json.loads(line) for line in BARE.splitlines()]


@pytest.mark.parametrize(
    "text",
    [
        f"# Spa, 6 h\n// car 7\n/* dry */\n{BARE}# the end\n",
        json.dumps(OBJECTS),
        "# saved by hand\n" + json.dumps(OBJECTS, indent=2),
        "\n".join(json.dumps(each, indent=2) for each in OBJECTS),
    ],
    ids=["comments", "array", "indented array", "indented objects"],
)
def test_other_shapes_of_json_give_the_same_messages(tmp_path, text):
    (path := tmp_path / "race.txt").write_text(text)
    assert is_journal(path)
    assert list(read_journal(path, lambda *skipped: pytest.fail(str(skipped)))) == MESSAGES


def test_an_array_that_is_cut_short_is_refused_at_its_line(path):
    path.write_text('[\n{"type": "flag", "flag": "sc"},\n{"t_s": 9, "la')
    with pytest.raises(ReadError, match="line 3: not JSON"):
        list(read_journal(path))


def test_a_newer_format_is_refused_by_name(path):
    path.write_text('{"journal": 2}\n' + BARE)
    with pytest.raises(ReadError, match=r"format 2.*upgrade"):
        list(read_journal(path))


@pytest.mark.parametrize("text", ["", "t,lap\n1,2\n", '{"name": "x"}\n', "[\n" + "1,\n" * 999])
def test_another_kind_of_file_is_refused(path, text):
    path.write_text(text)
    with pytest.raises(ReadError, match=r"race\.jsonl holds no message"):
        list(read_journal(path))
