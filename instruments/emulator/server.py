"""Serves lines of text on loopback ports and pseudo-terminals, all from one thread."""

import os
import selectors
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from estimation.errors import InputError

_LONGEST_LINE = 65_536

Reply = list[tuple[float, str]]  # pieces of text, each after a delay in seconds


@dataclass(eq=False)
class Service:
    """`answer` takes a line and whether it came by serial. `accepts_client` is given the number of clients."""

    answer: Callable[[str, bool], Reply]
    accepts_client: Callable[[int], bool] = lambda clients: True


@dataclass(eq=False)
class _Client:
    service: Service
    channel: socket.socket | int  # or the descriptor of a pseudo-terminal
    received: bytes = b""
    outbox: deque[tuple[float, bytes]] = field(default_factory=deque)


class Server:
    """Add the services, then `start`. Every callback runs under `lock`."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._selector = selectors.DefaultSelector()
        self._clients: list[_Client] = []
        self._terminals: list[int] = []
        self._stop_signal, stop_watch = socket.socketpair()
        self._selector.register(stop_watch, selectors.EVENT_READ, None)
        self._thread = threading.Thread(target=self._serve, name="emulator", daemon=True)

    def listen(self, service: Service) -> int:
        """Returns the port."""
        listener = socket.create_server(("127.0.0.1", 0))
        listener.setblocking(False)
        self._selector.register(listener, selectors.EVENT_READ, service)
        return listener.getsockname()[1]

    def open_terminal(self, service: Service) -> str:
        """Returns the device's path."""
        if sys.platform == "win32":
            raise InputError("Windows has no pseudo-terminals. Leave out the serial option.")
        import tty

        ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._terminals.append(theirs)  # held open, or ours would fail whenever no client has it
        self._add(_Client(service, ours))
        return os.ttyname(theirs)

    def start(self) -> None:
        self._thread.start()

    def disconnect(self, service: Service) -> None:
        with self.lock:
            for client in self._clients:
                if client.service is service and isinstance(client.channel, socket.socket):
                    with suppress(OSError):
                        client.channel.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._stop_signal.close()
        if self._thread.is_alive():
            self._thread.join()
        for client in list(self._clients):
            self._drop(client)
        for key in list((self._selector.get_map() or {}).values()):
            key.fileobj.close()  # type: ignore[union-attr]
        self._selector.close()
        while self._terminals:
            os.close(self._terminals.pop())

    def _serve(self) -> None:
        while True:
            due = [client.outbox[0][0] for client in self._clients if client.outbox]
            ready = self._selector.select(max(min(due) - time.monotonic(), 0) if due else None)
            with self.lock:
                for key, _ in ready:
                    if key.data is None:
                        return
                    if isinstance(key.data, Service):
                        self._accept(key.fileobj, key.data)  # type: ignore[arg-type]
                    elif key.data in self._clients:
                        self._receive(key.data)
                for client in self._clients:
                    self._send(client)

    def _accept(self, listener: socket.socket, service: Service) -> None:
        # A client that closed and came straight back needs its last commands executed and its old connection closed.
        for client in [client for client in self._clients if client.service is service]:
            while self._receive(client):
                pass
        with suppress(OSError):
            connection, _ = listener.accept()
            if not service.accepts_client(sum(client.service is service for client in self._clients)):
                connection.close()
                return
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._add(_Client(service, connection))

    def _receive(self, client: _Client) -> bool:
        """Whether anything came."""
        channel = client.channel
        try:
            data = os.read(channel, 4096) if isinstance(channel, int) else channel.recv(4096)
        except BlockingIOError:
            return False
        except OSError:
            data = b""
        if not data:
            self._drop(client)
            return False
        *lines, rest = (client.received + data).split(b"\n")
        client.received = rest[:_LONGEST_LINE]
        for line in lines:
            for delay_s, text in client.service.answer(line.decode("latin-1"), isinstance(channel, int)):
                after = client.outbox[-1][0] if client.outbox else time.monotonic()
                client.outbox.append((after + delay_s, text.encode("latin-1")))
        return True

    def _send(self, client: _Client) -> None:
        while client.outbox and client.outbox[0][0] <= time.monotonic():
            _, data = client.outbox.popleft()
            with suppress(OSError):  # a client that has gone, or does not read, loses its reply
                if isinstance(client.channel, int):
                    os.write(client.channel, data)
                else:
                    client.channel.send(data)

    def _add(self, client: _Client) -> None:
        self._clients.append(client)
        self._selector.register(client.channel, selectors.EVENT_READ, client)

    def _drop(self, client: _Client) -> None:
        self._clients.remove(client)
        self._selector.unregister(client.channel)
        if isinstance(client.channel, int):
            os.close(client.channel)
        else:
            client.channel.close()
