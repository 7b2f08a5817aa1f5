import re
import tomllib
from pathlib import Path

import pytest
from pydantic import ValidationError

from telemetry.messages.channels import Channels


@pytest.mark.parametrize(
    ("toml", "said"),
    [
        ('soc = "x"', "soc"),
        ('soe_pct = { column = "x" }', "column"),
        ('battery_c = { unit = "kW" }', "battery_c: 'kW' is not one of the units degC, degF, K"),
        ('t_s = { unit = "epoch" }', "unix_ms"),
        ('lap = { unit = "s" }', "lap takes no unit"),
        ('t_s = { unit = "unix" }', "needs the start"),
        ('t_s = { unit = "unix" }\nstart = 2026-06-13T16:00:00', "time zone"),
        ("t_s = false", "arrival"),
        ("power_kw = { scale = 0 }", "scale"),
        ('topic = "car/#"', "wildcards"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused_when_it_is_read(toml, said):
    with pytest.raises(ValidationError, match=said):
        Channels(**tomllib.loads(toml))


def test_the_manuals_examples_are_valid():
    page = (Path(__file__).parents[3] / "docs/logs.md").read_text(encoding="utf-8")
    examples = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert len(examples) >= 3
    for example in examples:
        assert Channels(**tomllib.loads(example)["channels"]) != Channels()


def test_a_mapping_survives_being_dumped_and_read_again():
    channels = Channels(motor_c=False, soe_pct="SOC", lap={"offset": -1})
    assert Channels.model_validate_json(channels.model_dump_json()) == channels
