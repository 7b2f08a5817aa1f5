import contextlib

import pytest

from telemetry.errors import ReadError
from telemetry.journal import writer
from telemetry.journal.records import header_line
from telemetry.journal.writer import JournalFile
from tests.support.disks import disk_full_at

HEADER = header_line("1", "race")
LINE = b'{"control":{"type":"penalty","seconds":30.0}}\n'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "race.jsonl"


def append(path, *lines):
    with contextlib.closing(JournalFile(path)) as journal:
        for line in lines:
            journal.append(line)


def test_a_file_torn_at_any_byte_keeps_its_whole_lines_and_goes_on(path):
    whole = HEADER + LINE
    for size in range(len(whole) + 1):
        path.write_bytes(whole[:size])
        append(path, LINE)
        kept = whole if size >= len(whole) - 1 else HEADER if size >= len(HEADER) - 1 else b""
        assert path.read_bytes() == kept + LINE


def test_the_zeros_that_a_power_cut_leaves_are_cut_off(path):
    path.write_bytes(HEADER + LINE[:9] + bytes(4096))
    append(path, LINE)
    assert path.read_bytes() == HEADER + LINE


@pytest.mark.parametrize("text", [b"[race]\nname = 'x'", b"\n\nnotes", b'{"name": "x"}'])
def test_a_file_that_is_no_journal_is_left_as_it_was(path, text):
    path.write_bytes(text)
    with pytest.raises(ReadError, match="not a journal"):
        JournalFile(path)
    assert path.read_bytes() == text


def test_a_directory_is_refused_with_a_remedy(tmp_path):
    with pytest.raises(ReadError, match="choose another path"):
        JournalFile(tmp_path)


def test_one_writer_at_a_time(path):
    with contextlib.closing(JournalFile(path)), pytest.raises(ReadError, match="another daemon"):
        JournalFile(path)
    append(path, HEADER)
    assert path.read_bytes() == HEADER


def test_lines_wait_out_a_full_disk(path):
    with contextlib.closing(JournalFile(path)) as journal:
        with disk_full_at(len(HEADER) + 10):
            for line in (HEADER, LINE, LINE):
                journal.append(line)
                journal.flush()
        assert journal.problem
        journal.flush()
        assert (journal.problem, journal.has_gap) == (None, False)
    assert path.read_bytes() == HEADER + LINE + LINE


def test_a_disk_that_stays_full_costs_lines_but_not_memory_or_the_format(path, monkeypatch):
    monkeypatch.setattr(writer, "MOST_UNWRITTEN_BYTES", 1000)
    with contextlib.closing(JournalFile(path)) as journal:
        with disk_full_at(len(HEADER) + 10):
            for line in (HEADER, *[LINE] * 500):
                journal.append(line)
                journal.flush()
        assert journal.has_gap
    assert set(path.read_bytes().splitlines(keepends=True)) == {HEADER, LINE}
    assert path.stat().st_size < 1200


def test_setting_aside_never_overwrites(path):
    with contextlib.closing(JournalFile(path)) as journal:
        kept = []
        for count in range(3):
            journal.append(HEADER + LINE * count)
            journal.flush()
            kept.append(journal.set_aside())
    assert [old.read_bytes().count(LINE) for old in kept] == [0, 1, 2]
