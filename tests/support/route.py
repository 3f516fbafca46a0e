"""A network between one client and the brokers, on loopback, that can be cut as a cable is."""

import asyncio
import contextlib
import functools
import threading

from mtrs.commands.processes import free_port


class Route(contextlib.AbstractContextManager):
    """Brokers listen at `far_ports` and advertise `near_ports`. What is sent into a cut arrives once it is healed."""

    def __init__(self, brokers):
        self.near_ports, self.far_ports = ([free_port() for _ in range(brokers)] for _ in range(2))
        self.address = ",".join(f"127.0.0.1:{port}" for port in self.near_ports)
        self._cut, self._is_over = set(), threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=(self._serve(),), daemon=True)
        self._thread.start()

    def __exit__(self, *_):
        self._is_over.set()
        self._thread.join(5)

    @contextlib.contextmanager
    def cut(self, brokers):
        self._cut = set(brokers)
        try:
            yield
        finally:
            self._cut = set()

    async def _serve(self):
        for broker, port in enumerate(self.near_ports):
            await asyncio.start_server(functools.partial(self._join, broker), "127.0.0.1", port)
        while not self._is_over.is_set():  # noqa: ASYNC110
            await asyncio.sleep(0.2)

    async def _join(self, broker, from_client, to_client):
        with contextlib.closing(to_client), contextlib.suppress(OSError, asyncio.CancelledError):
            from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self.far_ports[broker])
            await asyncio.gather(
                self._carry(broker, from_client, to_broker), self._carry(broker, from_broker, to_client)
            )

    async def _carry(self, broker, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while True:
                data = await reader.read(1 << 18)
                while broker in self._cut:  # noqa: ASYNC110
                    await asyncio.sleep(0.1)
                if not data:
                    return
                writer.write(data)
                await writer.drain()
