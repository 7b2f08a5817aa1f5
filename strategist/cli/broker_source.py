"""The screen's source when a daemon does the planning: one car's topics on a broker."""

import asyncio
from collections.abc import AsyncIterator

from pydantic import ValidationError

from strategist.ui.source import LinkStatus, TopicCleared, Update
from telemetry.messages.inbound import Control, WhatIfRequest
from telemetry.messages.plan import Plan
from telemetry.messages.standings import Standings
from telemetry.messages.status import History, State, Status, WhatIfReply
from telemetry.mqtt.connection import Delivery
from telemetry.mqtt.echo import denial
from telemetry.mqtt.endpoint import Endpoint
from telemetry.mqtt.link import Link

_MODELS: dict[str, type[Plan | State | History | Status | Standings | WhatIfReply]] = {
    "status": Status,
    "state": State,
    "plan": Plan,
    "history": History,
    "field": Standings,
    "whatif/reply": WhatIfReply,
}
_LOOK_S = 0.25
"""How often to look at the link while nothing comes over it."""


class BrokerSource:
    """It has a clean session and no last will, so the broker keeps nothing for it."""

    def __init__(self, endpoint: Endpoint) -> None:
        required = [name for name in _MODELS if name != "field"]
        written = ["control", "whatif/request"]
        self._link = Link(endpoint, required, confirm=written, optional=["field"])

    async def updates(self) -> AsyncIterator[Update]:
        known = LinkStatus(up=True)
        async with self._link as link:
            while True:
                batch = await self._batch()
                if (connection := LinkStatus(not link.problem, link.problem or "")) != known:
                    known = connection
                    yield connection
                for delivery in batch:
                    delivery.acknowledge()
                    if update := _read(delivery):
                        yield update

    async def send(self, message: Control | WhatIfRequest) -> None:
        """Nothing is queued for later: a flag that arrives minutes late is worse than none."""
        name = "whatif/request" if isinstance(message, WhatIfRequest) else "control"
        await self._link.publish(name, message)
        if not await self._link.echoes.came_back(topic := self._link.endpoint.topic(name)):
            raise TimeoutError(denial([topic]))

    async def _batch(self) -> list[Delivery]:
        try:
            async with asyncio.timeout(_LOOK_S):
                return await self._link.receive()
        except TimeoutError:
            return []


def _read(delivery: Delivery) -> Update | None:
    if not delivery.payload:
        return TopicCleared(delivery.name)
    try:
        update = _MODELS[delivery.name].model_validate_json(delivery.payload)
    except ValidationError as error:
        fault = error.errors()[0]
        place = "".join(f"{part}: " for part in fault["loc"][:3])
        return TopicCleared(delivery.name, f"{place}{fault['msg']}")
    if isinstance(update, Plan) and update.schema_version > 1:
        return TopicCleared("plan", f"it has schema {update.schema_version}; update pitwall here")
    # A broker that restarts can keep "online" for a daemon that is long dead.
    if isinstance(update, Status) and delivery.retained and update.state == "online":
        return None
    return update
