import contextlib
import errno
import os
import sys

import pytest

from telemetry.errors import ReadError
from telemetry.journal import writer
from telemetry.journal.records import header_line
from telemetry.journal.writer import JournalFile
from tests.support.disks import disk_full_at

HEADER = header_line("1", "race")
LINE = b'{"control":{"type":"penalty","seconds":30.0}}\n'

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it watches calls of fsync")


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
    monkeypatch.setattr(writer, "MAX_UNWRITTEN_BYTES", 1000)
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


@pytest.fixture
def synced(monkeypatch):
    """The inode of each file or folder that is synced, in order."""
    inodes, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: inodes.append(os.fstat(fd).st_ino) or fsync(fd))
    return inodes


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@linux_only
def test_each_folder_that_gains_an_entry_is_synced_once(tmp_path, synced):
    path = tmp_path / "car" / "7" / "race.jsonl"
    with contextlib.closing(JournalFile(path)) as journal:
        journal.sync()
        assert set(synced) == {each.stat().st_ino for each in (path, *path.parents[:3])}
        synced.clear()
        journal.sync()
        assert synced == [path.stat().st_ino]


@linux_only
def test_the_folder_is_synced_after_a_rename_and_again_for_the_next_journal(path, synced):
    with contextlib.closing(JournalFile(path)) as journal:
        journal.append(HEADER)
        journal.flush()
        journal.sync()
        synced.clear()
        renamed = journal.set_aside()
        assert synced == [renamed.stat().st_ino, path.parent.stat().st_ino]
        journal.append(HEADER)
        journal.flush()
        journal.sync()
        assert synced[2:] == [path.stat().st_ino, path.parent.stat().st_ino]


@linux_only
def test_a_failed_sync_is_cleared_by_a_good_sync_and_not_by_a_write(path, monkeypatch):
    with contextlib.closing(JournalFile(path)) as journal:
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", failing(errno.EIO))
            journal.sync()
        journal.append(HEADER)
        journal.flush()
        assert journal.problem == os.strerror(errno.EIO)
        journal.sync()
        assert (journal.problem, journal.has_gap) == (None, True)


@linux_only
@pytest.mark.parametrize(
    ("error", "plain_syncs", "problem"),
    [(None, 0, False), (errno.ENOTSUP, 2, False), (errno.EIO, 0, True)],
    ids=["works", "network drive", "failing drive"],
)
def test_macos_is_asked_to_empty_the_drives_cache(
    path, monkeypatch, synced, error, plain_syncs, problem
):
    import fcntl

    asked = []

    def control(descriptor, command):
        asked.append(command)
        if error:
            failing(error)()

    with contextlib.closing(JournalFile(path)) as journal, monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "darwin")
        patch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
        patch.setattr(fcntl, "fcntl", control)
        journal.sync()
        assert (set(asked), len(synced), bool(journal.problem)) == ({51}, plain_syncs, problem)
