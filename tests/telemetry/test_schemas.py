import json
from pathlib import Path

import pytest

from telemetry.schemas import MESSAGES, schema

SCHEMAS = Path(__file__).parents[2] / "docs" / "schemas"


@pytest.mark.parametrize("name", MESSAGES)
def test_the_published_schema_is_the_models_own(name):
    published = json.loads((SCHEMAS / f"{name}.json").read_text(encoding="utf-8"))
    assert published == schema(name), "run: python -m telemetry.schemas docs/schemas"


def test_five_fields_are_all_that_telemetry_requires():
    assert schema("telemetry")["required"] == ["t_s", "lap", "soe_pct", "battery_c", "motor_c"]


def test_a_control_must_name_its_type_and_keep_within_its_bounds():
    penalty = schema("control")["$defs"]["PenaltyControl"]
    assert penalty["required"] == ["type", "seconds"]
    assert penalty["properties"]["seconds"]["minimum"] == 0
