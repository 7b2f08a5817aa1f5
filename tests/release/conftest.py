import gzip
from pathlib import Path

import pytest

RELEASE = Path(__file__).parent / "b1b3a05"
FULL_SIZE = Path(__file__).resolve().parents[3] / "shared" / "released" / RELEASE.name


@pytest.fixture(scope="session")
def release():
    return RELEASE


@pytest.fixture(params=["short", pytest.param("full-size", marks=pytest.mark.validate)])
def journal(request, tmp_path):
    """A copy of a journal that the release's daemon wrote."""
    folder = RELEASE if request.param == "short" else FULL_SIZE
    if not folder.is_dir():
        pytest.skip("the full-size journal is not in ../shared/released")
    path = tmp_path / "race.jsonl"
    path.write_bytes(gzip.decompress((folder / "journal.jsonl.gz").read_bytes()))
    return path
