"""A proxy on loopback that ends TLS, as one in front of the board would. It can lose answers, as a weak signal does."""

import asyncio
import contextlib
import ssl
import subprocess

from mtrs.commands.processes import free_port


class TlsProxy:
    def __init__(self, service, target_port):
        key, certificate = service.folder / "proxy.key", service.folder / "proxy.pem"
        make = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=127.0.0.1", "-days", "1"]
        subprocess.run([*make, "-keyout", key, "-out", certificate], check=True, capture_output=True)
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(certificate, key)
        self._target, port = target_port, free_port()
        self.address, self.is_cut, self.loses_answers, self.posts = f"https://127.0.0.1:{port}", False, False, 0
        server = service.run(asyncio.start_server(self._serve, "127.0.0.1", port, ssl=context))
        service.callback(lambda: server.get_loop().call_soon_threadsafe(server.close))

    async def _serve(self, reader, writer):
        async def copy(source, sink, is_answer):
            with contextlib.suppress(OSError), contextlib.closing(sink):
                while (data := await source.read(1 << 16)) and not self.is_cut:
                    if is_answer and self.loses_answers and data.startswith(b"HTTP/1.1 202"):
                        break
                    self.posts += data.count(b'"ride_progress"') * (not is_answer)
                    sink.write(data)

        with contextlib.suppress(OSError):
            inner_reader, inner_writer = await asyncio.open_connection("127.0.0.1", self._target)
            await asyncio.gather(copy(reader, inner_writer, False), copy(inner_reader, writer, True))
