"""The error that every reader in this package raises."""

from pathlib import Path


class ReadError(ValueError):
    """A file or message that cannot be used. The text names the cause and the remedy."""


def unreadable(path: Path | None, error: OSError) -> ReadError:
    return ReadError(f"cannot read {path}: {error.strerror}; check the path")
