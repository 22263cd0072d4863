"""Accept clients until SIGTERM. Whatever goes wrong with one costs only its own connection."""

import asyncio
import ipaddress
import logging
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from urllib.parse import urlsplit

from recog.base.errors import RecogError, SettingsError
from recog.server.connection import Connection, Refusal
from recog.server.limits import Limits
from recog.server.reloading import Reloader
from recog.server.session import Session

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"


def address_of(uri: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(uri)
        if parts.scheme == "tcp" and parts.port is not None:
            return parts.hostname or LOOPBACK, parts.port
    raise SettingsError(f"cannot listen on '{uri}'", f"Write it as tcp://{LOOPBACK}:10300.")


class Server:
    def __init__(self, reloader: Reloader, limits: Limits) -> None:
        self._reloader, self._limits = reloader, limits
        self._clients: set[asyncio.Task[None]] = set()
        self._num_served = 0

    async def run(self, host: str, port: int) -> None:
        loop, stopped = asyncio.get_running_loop(), asyncio.Event()
        # One more than the cores, for reloading.
        loop.set_default_executor(ThreadPoolExecutor((os.cpu_count() or 1) + 1))
        with suppress(NotImplementedError):  # as on Windows
            loop.add_signal_handler(signal.SIGTERM, stopped.set)
        listener = await self._listen(host, port)
        watcher = asyncio.create_task(self._reloader.watch())
        try:
            await stopped.wait()
        finally:
            listener.close()
            for task in (tasks := [watcher, *self._clients]):
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        log.info("Stopped.")

    async def _listen(self, host: str, port: int) -> asyncio.Server:
        try:
            listener = await asyncio.start_server(self._accept, host, port)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
            raise RecogError(f"cannot listen on {host}, port {port} ({reason})", "Change --uri.") from None
        for host, port, *_ in (each.getsockname() for each in listener.sockets):
            if not ipaddress.ip_address(host).is_loopback:
                log.warning("Wyoming has no passwords or encryption: anyone who reaches this port may use it")
            log.info("Listening on tcp://%s:%d", f"[{host}]" if ":" in host else host, port)
        return listener

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = Connection(reader, writer, self._limits)
        self._clients.add(task := asyncio.create_task(self._serve(connection)))
        task.add_done_callback(self._clients.discard)
        task.add_done_callback(lambda _: connection.close())

    async def _serve(self, connection: Connection) -> None:
        try:
            await self._converse(connection)
        except Refusal as refusal:
            log.warning("%s: %s", connection.peer, refusal)
            await connection.refuse(refusal)
        except OSError:  # It has vanished, or takes no replies.
            pass
        except Exception as error:
            log.error("%s: %r", connection.peer, error)
            await connection.refuse(Refusal("failed", "the server could not handle this request"))

    async def _converse(self, connection: Connection) -> None:
        if self._num_served >= self._limits.max_connections:
            raise Refusal("busy", f"the server takes {self._limits.max_connections} connections at most")
        self._num_served += 1
        try:
            await Session(connection, lambda: self._reloader.service, self._limits).run()
        finally:
            self._num_served -= 1
