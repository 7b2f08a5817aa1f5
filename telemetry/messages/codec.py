"""Decodes and encodes JSON messages, within limits on size and nesting."""

import codecs
import json
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import from_json

from telemetry.errors import ReadError
from telemetry.messages.inbound import Control, Telemetry, WhatIfRequest
from telemetry.messages.timing import LiveTiming, TaggedTiming

T = TypeVar("T")

MAX_BYTES = 65_536
MAX_DEPTH = 16

_TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep"
_CONTROL: TypeAdapter[Control] = TypeAdapter(Control)
_TIMING: TypeAdapter[LiveTiming] = TypeAdapter(TaggedTiming)


class Refusal(ReadError):
    """A message that is not used. `reason` is the word that it is counted under."""

    def __init__(self, reason: str, text: str) -> None:
        super().__init__(text)
        self.reason = reason


def encode(message: BaseModel) -> bytes:
    return message.model_dump_json().encode()


def decode(payload: bytes, bare_text: bool = False) -> Any:
    """The JSON value. With `bare_text`, a word without quotes (`ON`, a date) is a string."""
    if len(payload) > MAX_BYTES:
        raise Refusal("too_large", f"{len(payload):,} bytes, and the limit is {MAX_BYTES:,}")
    # Firmware in C often sends a string's terminator with it.
    payload = payload.removeprefix(codecs.BOM_UTF8).rstrip(b"\0")
    try:
        value = from_json(payload)
    except ValueError as error:
        if "recursion" in str(error):
            raise Refusal("too_deep", _TOO_DEEP) from error
        if bare_text and payload and not payload.startswith((b"{", b"[")):
            return payload.decode(errors="replace")
        raise Refusal("not_json", f"not JSON: {error}") from error
    if payload.count(b"{") + payload.count(b"[") > MAX_DEPTH and _deeper(value, MAX_DEPTH):
        raise Refusal("too_deep", _TOO_DEEP)
    return value


def parse_telemetry(payload: bytes) -> Telemetry:
    return as_telemetry(decode(payload))


def parse_control(payload: bytes) -> Control:
    return as_control(decode(payload))


def parse_timing(payload: bytes) -> LiveTiming:
    return as_timing(decode(payload))


def parse_what_if(payload: bytes) -> WhatIfRequest:
    return _validated(WhatIfRequest.model_validate, decode(payload))


def as_telemetry(value: Any) -> Telemetry:
    return _validated(Telemetry.model_validate, value)


def as_control(value: Any) -> Control:
    return _validated(_CONTROL.validate_python, value)


def as_timing(value: Any) -> LiveTiming:
    return _validated(_TIMING.validate_python, value)


def _validated(validate: Callable[[Any], T], value: Any) -> T:
    if not isinstance(value, dict):
        raise Refusal("invalid", "not a JSON object")
    try:
        return validate(value)
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        field = ".".join(map(str, first["loc"])) or "type"
        # Escaped and cut short, since it may quote the sender and goes on to logs and terminals.
        raise Refusal("invalid", json.dumps(f"{field}: {first['msg']}")[1:-1][:200]) from error


def _deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_deeper(item, levels - 1) for item in inner)
