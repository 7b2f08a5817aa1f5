"""A timing feed on this machine, for the demo and the tests."""

import asyncio
import contextlib
from typing import Self

from telemetry.address import LOOPBACK, join_url
from telemetry.messages.timing import LiveTiming
from telemetry.timing.rmonitor.address import SCHEME
from telemetry.timing.rmonitor.encoder import Encoder

_READ_BYTES = 4096


class FeedServer:
    url: str
    """Known once it is entered. Port 0 takes any that is free."""

    def __init__(self, port: int = 0) -> None:
        self._port = port
        self._encoder = Encoder()
        self._clients: set[asyncio.StreamWriter] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._has_client = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._server = await asyncio.start_server(self._accept, LOOPBACK, self._port)
        self.url = join_url(SCHEME, LOOPBACK, self._server.sockets[0].getsockname()[1])
        return self

    async def __aexit__(self, *failure: object) -> None:
        self._server.close()
        self.cut()
        await asyncio.gather(*self._tasks)

    async def send(self, message: LiveTiming) -> bytes:
        """Returns the records, once every client's socket has taken them."""
        data, clients = self._encoder.encode(message), list(self._clients)
        for client in clients:
            client.write(data)
        for client in clients:
            with contextlib.suppress(OSError):
                await client.drain()
        return data

    async def joined(self) -> None:
        """Waits until a client is connected."""
        await self._has_client.wait()

    def cut(self) -> None:
        """Drops the clients. They may connect again."""
        for client in list(self._clients):
            self._drop(client)

    def _accept(self, reader: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        if not self._server.is_serving():
            return client.transport.abort()
        # With no buffer of its own after `drain`, a cut loses nothing that was sent.
        client.transport.set_write_buffer_limits(0)
        client.write(self._encoder.refresh())
        self._clients.add(client)
        self._has_client.set()
        self._tasks.add(task := asyncio.create_task(self._drop_when_gone(reader, client)))
        task.add_done_callback(self._tasks.discard)

    async def _drop_when_gone(
        self, reader: asyncio.StreamReader, client: asyncio.StreamWriter
    ) -> None:
        with contextlib.suppress(OSError):
            while await reader.read(_READ_BYTES):
                pass
        self._drop(client)

    def _drop(self, client: asyncio.StreamWriter) -> None:
        if client in self._clients:
            self._clients.remove(client)
            client.transport.abort()
        if not self._clients:
            self._has_client.clear()
