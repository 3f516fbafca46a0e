"""Connections that say nothing, on a server of the test's own."""

import asyncio
import contextlib

from aiohttp import ClientSession, web

from mtrs.commands.processes import free_port
from streams import listening


def test_idle_connections_make_way_at_the_limit_and_are_closed_in_the_end(monkeypatch):
    async def live(_):
        return web.Response(text="live")

    async def is_closed(reader):
        with contextlib.suppress(ConnectionError):
            assert await asyncio.wait_for(reader.read(), 60) == b""

    async def run():
        (app := web.Application()).router.add_get("/", live)
        async with listening.listening(app, "127.0.0.1", port := free_port()), ClientSession() as session:
            idle = [await asyncio.open_connection("127.0.0.1", port) for _ in range(50)]
            idle[-1][1].write(b"GET / HT")
            async with session.get(f"http://127.0.0.1:{port}/") as answer:
                assert await answer.text() == "live"
            await asyncio.gather(*(is_closed(reader) for reader, _ in idle[:25]))
            assert not idle[-1][0].at_eof()
            monkeypatch.setattr(listening, "IDLE_S", 0)
            await asyncio.gather(*(is_closed(reader) for reader, _ in idle))
            for _, writer in idle:
                writer.close()

    monkeypatch.setattr(listening, "MOST_CONNECTIONS", 20)
    monkeypatch.setattr(listening, "IDLE_S", 600)
    asyncio.run(run())
