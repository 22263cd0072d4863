"""One client's events, within the limits. The `wyoming` package reads and writes them, and sets none."""

import asyncio
from contextlib import suppress
from typing import cast

from wyoming.error import Error
from wyoming.event import Event, Eventable, async_read_event, async_write_event

from recog.server.limits import Limits

_FAREWELL_SECONDS, _READ_BYTES = 1.0, 1 << 16


class Refusal(Exception):
    """The client is told why, and its connection is closed."""

    def __init__(self, code: str, text: str) -> None:
        super().__init__(text)
        self.code = code


class Connection:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, limits: Limits) -> None:
        self._reader, self._writer, self._limits = reader, writer, limits
        self.peer = (writer.get_extra_info("peername") or ("a client",))[0]

    async def read(self) -> Event | None:
        """None when the client has gone."""
        metered = _Metered(self._reader, self._limits.max_message_bytes)
        try:
            async with asyncio.timeout(self._limits.idle_seconds):
                event = await async_read_event(cast(asyncio.StreamReader, metered))
        except TimeoutError:
            raise Refusal("idle", f"no whole event came in {self._limits.idle_seconds:g} s") from None
        except asyncio.IncompleteReadError:
            return None
        except (AttributeError, KeyError, TypeError, RecursionError):  # It is JSON, but of another shape.
            event = None
        if not metered.num_bytes:
            return None
        if event is None or not isinstance(event.type, str) or not isinstance(event.data or {}, dict):
            raise Refusal("malformed", "this is not a Wyoming event")
        event.data = event.data or {}
        return event

    async def write(self, message: Eventable) -> None:
        """Raises TimeoutError if the client takes nothing."""
        async with asyncio.timeout(self._limits.idle_seconds):
            await async_write_event(message.event(), self._writer)

    async def refuse(self, refusal: Refusal) -> None:
        with suppress(OSError):
            async with asyncio.timeout(_FAREWELL_SECONDS):
                await self.write(Error(str(refusal), refusal.code))
                self._writer.write_eof()
                # Closing with data unread would reset the connection, and the client might lose the error.
                while await self._reader.read(_READ_BYTES):
                    pass

    def close(self) -> None:
        """At once: a graceful close would wait for ever on a client that takes nothing."""
        self._writer.transport.abort()


class _Metered:
    """A reader for one event, which refuses a length before it waits for so many bytes."""

    def __init__(self, reader: asyncio.StreamReader, max_bytes: int) -> None:
        self._reader, self._max_bytes, self.num_bytes = reader, max_bytes, 0

    async def readline(self) -> bytes:
        try:
            line = await self._reader.readline()
        except ValueError:
            raise Refusal("too-large", "an event's first line is too long") from None
        self._count(len(line))
        return line

    async def readexactly(self, length: int) -> bytes:
        if not isinstance(length, int):
            raise Refusal("malformed", "an event's lengths must be whole numbers")
        self._count(length)
        return await self._reader.readexactly(length)

    def _count(self, length: int) -> None:
        self.num_bytes += length
        if self.num_bytes > self._max_bytes:
            raise Refusal("too-large", f"an event may have {self._max_bytes:,} bytes at most")
