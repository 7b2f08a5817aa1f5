"""JSON Schemas of the messages. `python -m telemetry.schemas docs/schemas` writes them."""

import json
import sys
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from telemetry.messages.inbound import Control, Telemetry, WhatIfRequest
from telemetry.messages.plan import Plan
from telemetry.messages.standings import Standings
from telemetry.messages.status import History, State, Status, WhatIfReply
from telemetry.messages.timing import TaggedTiming

MESSAGES: dict[str, Any] = {
    "telemetry": Telemetry,
    "control": Control,
    "timing": TaggedTiming,
    "whatif-request": WhatIfRequest,
    "plan": Plan,
    "state": State,
    "history": History,
    "field": Standings,
    "status": Status,
    "whatif-reply": WhatIfReply,
}


def schema(name: str) -> dict[str, Any]:
    body = TypeAdapter(MESSAGES[name]).json_schema()
    for part in body.get("$defs", {}).values():
        # A control's type has a default for the sake of Python callers; on the wire it has none.
        if "type" in part["properties"]:
            part["required"] = ["type", *part.get("required", [])]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **body, "title": name}


if __name__ == "__main__":
    for name in MESSAGES:
        text = json.dumps(schema(name), indent=2, ensure_ascii=False)
        Path(sys.argv[1], f"{name}.json").write_text(text + "\n", encoding="utf-8")
