"""A disk that fills up."""

import contextlib

import pytest


@contextlib.contextmanager
def disk_full_at(size):
    """The system refuses this process any write that takes a file past `size` bytes."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
