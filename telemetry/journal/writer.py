"""Appends to the journal: locks and syncs it, repairs a torn line, and outlasts a full disk."""

import codecs
import contextlib
import errno
import io
import itertools
import mmap
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from telemetry.errors import ReadError
from telemetry.journal.records import entry_of, parse_line

_HEADER = b'{"journal":'
_CHECKPOINT = b'\n{"checkpoint":'
# What a device or file system that cannot sync answers, and a file closed by another thread.
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOTTY, errno.EBADF)
_LONGEST_FIRST_LINE = 1_000_000
# About five hours at 10 Hz.
MAX_UNWRITTEN_BYTES = 32_000_000


class JournalFile:
    """Appends lines. Those that the disk refuses wait in memory, and `problem` says why."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.has_gap = False
        """Lines may have been lost, and only a checkpoint can make a restart whole again."""
        self._write_error: str | None = None
        self._sync_error: str | None = None
        self._unsynced_folders: list[Path] = []
        self._unwritten = bytearray()
        self._file: io.FileIO | None = None
        try:
            self._open()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise ReadError(
                    f"cannot write the journal {path}: {error.strerror}; choose another path"
                ) from error

    @property
    def problem(self) -> str | None:
        """Why lines are not reaching the disk. Only a good sync clears a failed one."""
        return self._write_error or self._sync_error

    def close(self) -> None:
        self.flush()
        self.sync()
        if self._file:
            self._file.close()

    def is_empty(self) -> bool:
        return not (self._file and os.fstat(self._file.fileno()).st_size)

    def checkpoints(self) -> Iterator[int]:
        """The offset of each checkpoint, newest first, found without reading the lines above."""
        end = sys.maxsize
        while (end := self._last(_CHECKPOINT, end)) >= 0:
            yield end + 1

    def lines(self, offset: int = 0) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            file.seek(offset)
            yield file.readline().removeprefix(codecs.BOM_UTF8)
            yield from file

    def append(self, line: bytes) -> None:
        if len(self._unwritten) > MAX_UNWRITTEN_BYTES:
            # The first line may be half on the disk, or be the header.
            del self._unwritten[self._unwritten.index(b"\n") + 1 :]
            self.has_gap = True
        self._unwritten += line

    def flush(self) -> None:
        """Hands the lines to the system, after which they outlive this process."""
        try:
            while self._unwritten:
                file = self._file or self._open()
                del self._unwritten[: file.write(self._unwritten)]
                self._write_error = None
        except (OSError, ReadError) as error:
            self._write_error = getattr(error, "strerror", None) or str(error)

    def sync(self) -> None:
        """Waits until what was flushed would outlive a power cut. Safe in another thread."""
        try:
            if self._file:
                _sync(self._file.fileno())
            for folder in self._unsynced_folders.copy():
                _sync_folder(folder)
                self._unsynced_folders.remove(folder)
            self._sync_error = None
        except OSError as error:
            # Linux drops the pages that it failed to write, so a later sync does not save them.
            self._sync_error, self.has_gap = error.strerror or str(error), True
        except ValueError:
            pass  # The journal was set aside meanwhile, which synced it.

    def set_aside(self) -> Path:
        """Renames the journal after the time of its last line, and starts an empty one."""
        if self.is_empty():
            self._unwritten.clear()
            return self.path
        self.close()
        self._file = None
        self._unwritten.clear()
        path = self.path.resolve()
        stamp = time.strftime("%Y-%m-%d-%H%M%S", time.localtime(path.stat().st_mtime))
        names = (f"{path.stem}.{stamp}{f'-{n}' if n else ''}" for n in itertools.count())
        renamed = path.rename(next(p for p in map(path.with_stem, names) if not p.exists()))
        self._unsynced_folders.append(path.parent)
        self.sync()
        return renamed

    def _open(self) -> io.FileIO:
        # A new file or folder outlives a power cut only once the folder that lists it is synced.
        path = self.path.resolve()
        changed = [path.parent, *(folder.parent for folder in path.parents if not folder.exists())]
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._file = file = io.FileIO(self.path, "a+")
        self._unsynced_folders += changed
        try:
            if self.path.is_file() and not _lock(file):
                raise ReadError(
                    f"another daemon is writing {self.path}; stop it, or give this one its own "
                    "--journal"
                )
            if not self.is_empty():
                self._truncate_torn_line(file)
        except (OSError, ReadError):
            file.close()
            self._file = None
            raise
        return file

    def _truncate_torn_line(self, file: io.FileIO) -> None:
        """Cuts off a torn last line. It was never acknowledged, so the broker sends it again."""
        with self.path.open("rb") as reader:
            first = reader.readline(_LONGEST_FIRST_LINE).removeprefix(codecs.BOM_UTF8)
            if not _HEADER.startswith(first.rstrip(b"\0")[: len(_HEADER)]) and not _is_complete(
                first
            ):
                raise ReadError(f"{self.path} is not a journal; give --journal another path")
            end = reader.seek(self._last(b"\n") + 1)
            last = reader.read()
        if _is_complete(last):
            self._unwritten[:0] = b"\n"
        elif last:
            file.truncate(end)

    def _last(self, text: bytes, before: int = sys.maxsize) -> int:
        assert self._file
        with mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ) as view:
            return view.rfind(text, 0, before)


def _sync(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's cache, and only F_FULLFSYNC empties that."""
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def _sync_folder(folder: Path) -> None:
    # Windows opens no folder, nor does any system one that this user may not list.
    with contextlib.suppress(PermissionError, FileNotFoundError), contextlib.ExitStack() as stack:
        descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        _sync(descriptor)


def _is_complete(line: bytes) -> bool:
    try:
        entry_of(parse_line(line))
    except ReadError:
        return False
    return True


def _lock(file: io.FileIO) -> bool:
    """The system lets go of this lock however the process ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            # Windows bars readers from locked bytes, so lock one that no journal reaches.
            file.seek(2**40)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True
