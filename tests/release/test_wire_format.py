"""Every released field is still on the wire, and every message that was valid still is."""

import copy
import json
from pathlib import Path

import pytest

from telemetry.schemas import schema

SCHEMAS = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted((Path(__file__).parent / "b1b3a05" / "schemas").iterdir())
}
# Users write these and read the rest. A reader is also broken by a new type, or a field left out.
WRITTEN_BY_USERS = {"telemetry", "control", "whatif-request"}
LOWER, UPPER = ("minimum", "exclusiveMinimum", "minLength"), ("maximum", "maxLength", "maxItems")


def breaks(released, current, read):
    """Each way in which the schema `current` fails a user of `released`."""

    def choices(node, root):
        if "$ref" in node:
            return choices(root["$defs"][node["$ref"].rpartition("/")[2]], root)
        inner = node.get("anyOf") or node.get("oneOf")
        return [each for part in inner for each in choices(part, root)] if inner else [node]

    def compare(old_node, new_node, path):
        olds, news = choices(old_node, released), choices(new_node, current)
        if "default" in old_node and old_node["default"] != new_node.get("default"):
            yield f"{path}: another default"
        if read and {new.get("type") for new in news} - {old.get("type") for old in olds}:
            yield f"{path}: a new type"
        for old in olds:
            yield from min((list(compare_one(old, new, path)) for new in news), key=len)

    def compare_one(old, new, path):
        if any(old.get(key) != new.get(key) for key in ("type", "const")):
            yield f"{path}: another type"
        if "enum" in new and not set(old.get("enum", [None])) <= set(new["enum"]):
            yield f"{path}: a value is gone"
        for key in {*LOWER, *UPPER} & new.keys():
            if key not in old or (new[key] > old[key] if key in LOWER else new[key] < old[key]):
                yield f"{path}: a tighter {key}"
        was, now = set(old.get("required", [])), set(new.get("required", []))
        for name in was - now if read else now - was:
            yield f"{path}.{name}: {'now optional' if read else 'now required'}"
        for name, field in old.get("properties", {}).items():
            if name in new.get("properties", {}):
                yield from compare(field, new["properties"][name], f"{path}.{name}")
            else:
                yield f"{path}.{name}: gone"
        for key in ("items", "additionalProperties"):
            if isinstance(old.get(key), dict):
                yield from compare(old[key], new.get(key, {}), path)

    return list(compare(released, current, ""))


@pytest.mark.parametrize("name", SCHEMAS)
def test_no_field_is_gone_retyped_or_more_tightly_bounded(name):
    assert breaks(SCHEMAS[name], schema(name), read=name not in WRITTEN_BY_USERS) == []


@pytest.mark.parametrize(
    ("name", "part", "field", "change", "fault"),
    [
        ("plan", "Stint", "charge_s", None, ".stints.charge_s: gone"),
        ("plan", "Option", "pit_lap", {"type": "string"}, ".options.pit_lap: another type"),
        ("control", "PenaltyControl", "seconds", {"maximum": 60}, ".seconds: a tighter maximum"),
        ("control", "FlagControl", "flag", {"enum": ["green"]}, ".flag: a value is gone"),
        ("control", "FlagControl", "t_s", {"default": 0}, ".t_s: another default"),
    ],
)
def test_the_comparison_finds_each_kind_of_break(name, part, field, change, fault):
    changed = copy.deepcopy(SCHEMAS[name])
    fields = changed["$defs"][part]["properties"]
    old = fields.pop(field)
    if change:
        fields[field] = old | change
    assert fault in breaks(SCHEMAS[name], changed, read=name not in WRITTEN_BY_USERS)
