"""A short RMonitor session with invented teams, and a server that sends bytes as they are."""

import asyncio
import contextlib
import random

from telemetry.address import LOOPBACK


def clock(t_s, flag="Green", to_go="00:00:00"):
    time = f"{t_s // 3600:02d}:{t_s // 60 % 60:02d}:{t_s % 60:02d}"
    return f'$F,9999,"{to_go}","14:00:00","{time}","{flag:6}"'


def wire(*lines):
    return "".join(f"{line}\r\n" for line in lines).encode()


SESSION = wire(
    '$B,5,"Race"',
    '$A,"a7","7",1001,"Volt","Works","",1',
    '$A,"b9","007",,"","Équipe Ampère","",2',
    '$COMP,"a7","7",1,"Volt","Works","",""',
    '$C,1,"Pro"',
    '$C,2,"Am"',
    clock(1, to_go="00:09:59"),
    clock(2, to_go="00:09:58"),
    clock(3, to_go="00:09:57"),
    '$J,"a7","00:01:39.000","00:01:39.000"',
    '$G,1,"a7",1,"00:01:39.000"',
    '$G,2,"b9",1,"00:01:41.500"',
    clock(120, "Yellow"),
    clock(180, "Red"),
    '$L,"007","P3","PIP","01/01/2000","14:03:05.000"',
    clock(200),
    '$G,1,"a7",2,"00:04:00.000"',
    '$G,2,"b9",2,"00:04:10.250"',
    '$L,"007","P2","POP","01/01/2000","14:04:20.000"',
    clock(260),
)


def pieces(data, seed, longest=200):
    """The bytes, cut at seeded places."""
    rng, start = random.Random(seed), 0
    while start < len(data):
        yield data[start : (start := start + rng.randint(1, longest))]


@contextlib.asynccontextmanager
async def raw_feed(*connections):
    """Sends each client the next iterable of chunks, and hangs up. Later ones hear nothing."""
    scripts, writers = iter(connections), []

    async def serve(reader, writer):
        writers.append(writer)
        if (chunks := next(scripts, None)) is not None:
            with contextlib.suppress(OSError), contextlib.closing(writer):
                for chunk in chunks:
                    writer.write(chunk)
                    await writer.drain()
                    await asyncio.sleep(0)

    server = await asyncio.start_server(serve, LOOPBACK, 0)
    try:
        yield f"{LOOPBACK}:{server.sockets[0].getsockname()[1]}"
    finally:
        server.close()
        for writer in writers:
            writer.transport.abort()


@contextlib.asynccontextmanager
async def listening(client):
    """Gives a list that grows with the client's messages."""
    messages = []

    async def listen():
        async for batch in client.batches():
            messages.extend(batch)

    task = asyncio.create_task(listen())
    try:
        yield messages
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.002)
