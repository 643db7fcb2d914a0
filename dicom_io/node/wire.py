"""A connection that one thread reads and writes, and that others can wake or cut."""

import select
import socket
import ssl
import time
from contextlib import suppress


class Wire:
    def __init__(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection = connection
        self.last_active = time.monotonic()
        self._read_ahead = b""
        self._bell, self._ringer = socket.socketpair()
        self._ringer.setblocking(False)
        self._poll = select.poll()
        self._poll.register(connection, select.POLLIN)
        self._poll.register(self._bell, select.POLLIN)

    def wait(self, seconds: float) -> bool:
        """Wait until woken or until there is something to read, and say whether there is."""
        tls = self.connection if isinstance(self.connection, ssl.SSLSocket) else None
        if tls and tls.pending():
            return True
        woken = dict(self._poll.poll(1000 * seconds))
        if woken.pop(self._bell.fileno(), None):
            self._bell.recv(4096)
        return bool(woken) and (not tls or self._has_tls_data())

    def read(self, size: int) -> bytearray:
        """Shorter only if the peer has closed the connection."""
        data, done = bytearray(size), len(self._read_ahead)
        data[:done], self._read_ahead = self._read_ahead, b""
        while done < size and (count := self.connection.recv_into(memoryview(data)[done:])):
            done += count
            self.last_active = time.monotonic()
        if hasattr(socket, "TCP_QUICKACK"):  # a sender that lacks TCP_NODELAY would wait 40 ms for our ACK
            self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        return data if done == size else data[:done]

    def write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:  # the timeout of `sendall` would cover all of it, however slow the line
            rest = rest[self.connection.send(rest) :]
            self.last_active = time.monotonic()

    def wake(self) -> None:
        with suppress(OSError):
            self._ringer.send(b"\0")

    def cut(self) -> None:
        with suppress(OSError):
            socket.socket.shutdown(self.connection, socket.SHUT_RDWR)  # beneath any TLS

    def close(self) -> None:
        """Only once no other thread can be using the descriptor."""
        for each in (self.connection, self._bell, self._ringer):
            each.close()

    def _has_tls_data(self) -> bool:
        """What made the socket readable may be TLS's own business, such as a session ticket."""
        timeout = self.connection.gettimeout()
        self.connection.setblocking(False)
        try:
            self._read_ahead = self.connection.recv(1)
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return False
        except OSError:
            self.cut()  # so that the read which follows finds the end
        finally:
            self.connection.settimeout(timeout)
        return True
