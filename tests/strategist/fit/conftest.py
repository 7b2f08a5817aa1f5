import json
import tomllib

import pytest

from tests.strategist.fit.samples import pasted


@pytest.fixture
def fit(pitwall, race):
    """Runs a fit that must succeed; gives the example car with its TOML pasted in, and its JSON."""

    def run(*args):
        status, out, err = pitwall("fit", *args, "--json")
        assert status == 0, err
        report = json.loads(out)
        return pasted(race.car, tomllib.loads(report["toml"])), report

    return run


@pytest.fixture
def refusal(pitwall):
    def run(*args):
        status, out, err = pitwall("fit", *args)
        assert (status, out) == (2, "")
        return err

    return run
