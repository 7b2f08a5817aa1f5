"""Fixtures that every part of the suite shares."""

import asyncio
import gc
import pickle
from collections import OrderedDict
from dataclasses import astuple
from pathlib import Path

import pytest

from strategist.cli.main import main
from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file
from strategist.race.costs.cost_tables import CostTables
from tests.support.brokers import mosquitto  # noqa: F401

PUBLIC_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
MAX_SHARED_TABLES = 24


class SelectorLoop(asyncio.SelectorEventLoop):
    """A class of its own, so that a test can tell it from the default loop of Linux."""


def pytest_asyncio_loop_factories():
    """aiomqtt needs `add_reader`, which the default loop of Windows lacks."""
    return {"selector": SelectorLoop}


def pytest_collection_finish():
    """The modules and the tests live to the end, so no garbage collection needs to visit them."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _own_directories(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PITWALL_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("PITWALL_JOURNAL_DIR", str(tmp_path_factory.mktemp("journals")))
        yield


@pytest.fixture(scope="session")
def _built_tables():
    return OrderedDict()


@pytest.fixture(autouse=True)
def _shared_cost_tables(request, monkeypatch, _built_tables):
    """Planners of one race share their cost tables, which take most of a short race's time.

    The planner's own tests and the full-size checks build theirs afresh.
    """
    if request.path.parent.name == "race" or request.node.get_closest_marker("validate"):
        return

    def shared(race, library, *more):
        key = repr(race), hash(pickle.dumps(astuple(library))), *more
        _built_tables[key] = _built_tables.pop(key, None) or CostTables(race, library, *more)
        if len(_built_tables) > MAX_SHARED_TABLES:
            _built_tables.popitem(last=False)
        return _built_tables[key]

    monkeypatch.setattr("strategist.race.planner.CostTables", shared)


@pytest.fixture(scope="session")
def public_data():
    """Real tracks, timing and logger files, which their licences keep out of the project."""
    if not PUBLIC_DATA.is_dir():
        pytest.skip("the public data files are not in ../shared/data")
    return PUBLIC_DATA


@pytest.fixture(scope="session")
def faulty_feeds():
    """Scripted feeds, each with one fault, that are kept beside the public data."""
    if not (folder := PUBLIC_DATA.parent / "cases" / "feed").is_dir():
        pytest.skip("the faulty feeds are not in ../shared/cases/feed")
    return folder


@pytest.fixture(scope="session")
def race():
    """The bundled example."""
    return read_race_file().race


@pytest.fixture(scope="session")
def library(race):
    return load_map(race).library


@pytest.fixture
def pitwall(capsys):
    """Runs a command in this process; gives its exit status, standard output and error."""

    def run(*args):
        try:
            status = main([str(arg) for arg in args])
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return run
