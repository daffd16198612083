"""Stands in for paho's socket, so that many packets share one system call.

paho alone makes six for each message, and each hands the interpreter's lock to any thread that is busy.
"""

import select
import socket
import ssl
from contextlib import suppress
from typing import Any

READ_SIZE = 2**16  # bytes
_QUICK_ACK: int | None = getattr(socket, "TCP_QUICKACK", None)  # only on Linux
_NOT_NOW = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Wire:
    def __init__(self, connection: Any) -> None:
        """`connection` is what paho has opened: plain, TLS or a WebSocket, and not blocking."""
        self._connection = connection
        self._reads_all_at_once = type(connection) is socket.socket  # the others give one record or frame
        self.data, self.place = b"", 0  # what has been received, and how much of that is used
        self.owed = 0  # bytes of the packet that paho is reading
        self.has_ended = False
        self._outgoing = bytearray()
        # A second handle, since paho's WebSocket takes no options.
        self._tcp = socket.fromfd(connection.fileno(), socket.AF_INET, socket.SOCK_STREAM)
        self._switch_on(socket.TCP_NODELAY)

    def fill(self) -> int:
        """Take in what has come, and return how many bytes that is."""
        parts, size = [self.data[self.place :]], 0
        try:
            while size < READ_SIZE and not (size and self._reads_all_at_once):
                if not (part := self._connection.recv(READ_SIZE)):
                    self.has_ended = True
                    break
                parts.append(part)
                size += len(part)
        except _NOT_NOW:
            pass
        except OSError:
            self.has_ended = True
        self.data, self.place = b"".join(parts), 0
        return size

    def flush(self) -> None:
        try:
            while self._outgoing and (sent := self._connection.send(bytes(self._outgoing))):
                del self._outgoing[:sent]
                self._switch_on(_QUICK_ACK)  # sending has switched it off
        except _NOT_NOW:
            pass
        except OSError:
            self.has_ended = True

    def wait(self, timeout: float) -> None:
        """Until something comes, or what could not be sent can be."""
        connection = self._connection
        if not self.has_ended and (self._reads_all_at_once or not connection.pending()):
            select.select([connection], [connection] if self._outgoing else [], [], timeout)

    def _switch_on(self, option: int | None) -> None:
        """Nagle's algorithm, at either end, would hold up each window of messages until a delayed TCP ACK."""
        if option is not None:
            with suppress(OSError):
                self._tcp.setsockopt(socket.IPPROTO_TCP, option, 1)

    # What paho calls.

    def recv(self, size: int) -> bytes:
        part = self.data[self.place : self.place + min(size, self.owed)]
        if not part and not self.has_ended:
            raise BlockingIOError
        self.place, self.owed = self.place + len(part), self.owed - len(part)
        return part

    def send(self, data: bytes | bytearray) -> int:
        self._outgoing += data
        return len(data)

    def close(self) -> None:
        self.flush()
        self._tcp.close()
        self._connection.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)
