"""A client of the timekeepers' feed that reconnects for ever. It only listens."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncGenerator, AsyncIterator

from telemetry.address import join_url
from telemetry.messages.timing import LiveTiming
from telemetry.timing.rmonitor.address import SCHEME, parse_source
from telemetry.timing.rmonitor.decoder import Decoder

log = logging.getLogger("pitwall")
log.addHandler(logging.NullHandler())

SILENCE_S = 5.0
"""A server sends its clock each second, even between sessions. A pulled cable sends no reset."""
CONNECT_TIMEOUT_S = 5.0
"""Time for two lost SYNs to be sent again."""
# The pause doubles after each failure, so a blip costs little and an outage is not hammered.
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 2.0
# About a millisecond of decoding, after which the other tasks have their turn.
_READ_BYTES = 4096
_REMEDY = "check the address with the timekeepers, and that their RMonitor feed is on"


class FeedClient:
    def __init__(self, source: str) -> None:
        self._host, self._port = parse_source(source)
        self._decoder = Decoder()
        self.url = join_url(SCHEME, self._host, self._port)
        self.skipped = self._decoder.skipped
        self.heard_at: float | None = None
        """`time.time()` at the newest intact record."""
        self.problem: str | None = None
        """Why the feed is down; None while it is up, and before the first attempt has ended."""

    async def batches(self) -> AsyncIterator[list[LiveTiming]]:
        """The messages as they come, in lists that are never empty, until it is cancelled."""
        pause_s = _FIRST_PAUSE_S
        while True:
            try:
                async with contextlib.aclosing(self._listen()) as batches:
                    async for batch in batches:
                        pause_s = _FIRST_PAUSE_S
                        if batch:
                            yield batch
            except OSError as error:
                if str(error) != self.problem:
                    log.warning("%s; trying again", error)
                self.problem = str(error)
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _listen(self) -> AsyncGenerator[list[LiveTiming], None]:
        """One connection. It ends with an OSError that says why."""
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                reader, writer = await asyncio.open_connection(self._host, self._port)
        except OSError as error:
            cause = str(error) or "no answer"
            raise OSError(f"no connection to {self.url}: {cause}; {_REMEDY}") from error
        try:
            batch = await self._receive(reader)
            log.info("connected to %s", self.url)
            self.problem = None
            while True:
                yield batch
                batch = await self._receive(reader)
        finally:
            writer.close()
            self._decoder.disconnect()

    async def _receive(self, reader: asyncio.StreamReader) -> list[LiveTiming]:
        """Waits for an intact record, so a server of another protocol counts as silent."""
        records = self._decoder.records
        try:
            async with asyncio.timeout(SILENCE_S):
                while self._decoder.records == records:
                    # `read` does not yield to the event loop while it has bytes buffered.
                    await asyncio.sleep(0)
                    if not (data := await reader.read(_READ_BYTES)):
                        raise ConnectionResetError
                    batch = self._decoder.feed(data)
        except TimeoutError:
            raise OSError(f"{self.url} sent no record for {SILENCE_S:g} s; {_REMEDY}") from None
        except OSError as error:
            raise OSError(f"lost the connection to {self.url}") from error
        self.heard_at = time.time()
        return batch
