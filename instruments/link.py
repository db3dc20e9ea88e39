"""The transport: lines of text over PyVISA.

Any failure closes the link, and a closed link refuses to talk until it is opened and identified again. That is
what keeps a late reply from ever becoming the answer to another query. A socket is reset, not merely closed: the
system would go on sending an "on" that was stuck behind a pulled cable, and it could arrive after the emergency off.
"""

import select
import socket
import struct
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pyvisa

from instruments.address import parse_address
from instruments.interfaces import GarbledReply, Identity, InstrumentError, LinkError

_LONGEST_REPLY = 1024
_MAX_STALE_REPLIES = 20
_RELEASE_S = 0.25
_managers: dict[str, pyvisa.ResourceManager] = {}
_managers_lock = threading.Lock()


def _manager(backend: str) -> pyvisa.ResourceManager:
    # Never closed: one manager is shared by every instrument of the process. "" is a vendor's VISA if there is one.
    with _managers_lock:
        if backend not in _managers:
            _managers[backend] = pyvisa.ResourceManager(backend)
        return _managers[backend]


def search() -> list[str]:
    """Addresses that VISA can find. It broadcasts on every network, so call it only when the user asks."""
    try:
        return sorted(_manager("").list_resources())
    except Exception as error:
        raise InstrumentError(f"The search failed ({error}). Type the instrument's address instead.") from error


def _reset_on_close(connection: socket.socket, wanted: bool) -> None:
    """It holds when this process is killed, too."""
    linger = struct.pack("HH" if sys.platform == "win32" else "ii", wanted, 0)
    with suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)


class Link:
    """One connection. Every method but `close` raises `LinkError`, whatever PyVISA raised."""

    def __init__(self, address: str, timeout_s: float) -> None:
        self.address = address
        self._parsed = parse_address(address)
        self._timeout_s = self._parsed.timeout_ms / 1000 if self._parsed.timeout_ms else timeout_s
        self._serial = self._parsed.is_serial
        self._ending = b"\r\n" if self._serial else b"\n"
        self._resource: Any = None
        self._socket: socket.socket | None = None

    @property
    def is_open(self) -> bool:
        return self._resource is not None

    def open(self) -> None:
        """Connect again. A refused connection shows only at the first query, so `identify` next."""
        self.close()
        address, timeout_ms = self._parsed, round(self._timeout_s * 1000)
        try:
            manager = _manager("@py" if address.is_socket else "")
            self._resource = manager.open_resource(address.resource, open_timeout=timeout_ms)
            self._resource.timeout = timeout_ms
            # A bus marks the end of a reply itself. Stopping at LF there would leave what follows for the next query.
            self._resource.read_termination = "\n" if address.is_socket or self._serial else None
            if self._serial:
                self._resource.baud_rate = address.baud
        except Exception as error:
            raise self._failed(error) from error
        if address.is_socket:
            # Nagle's algorithm adds 40 ms to a query after a write, and pyvisa-py has no public switch for it.
            with suppress(AttributeError, KeyError, OSError):
                self._socket = self._resource.visalib.sessions[self._resource.session].interface
                _reset_on_close(self._socket, True)
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def connect(self) -> Identity:
        """Open and identify. A unit that serves one client may take a moment to release the last one."""
        try:
            self.open()
            return self.identify()
        except LinkError as error:
            if not isinstance(error.__cause__, ConnectionError):
                raise
        time.sleep(_RELEASE_S)
        self.open()
        return self.identify()

    def identify(self) -> Identity:
        """Ask `*IDN?`, and discard old replies: a bus, unlike a new socket, may still deliver them."""
        if self._parsed.is_socket:
            return Identity.parse(self.query("*IDN?"))
        text = self._skip_until("*IDN?", lambda line: line.count(",") >= 3 and line[0].isalpha())
        self._skip_until("*OPC?", lambda line: line.lstrip("+") == "1")
        return Identity.parse(text)

    def write(self, command: str) -> None:
        """Send a line. That it returns proves nothing: only a reply shows that it arrived."""
        if self._resource is None:
            raise LinkError(f"The link to {self.address} is down. {self._remedy()}")
        try:
            self._resource.write_raw(command.encode("ascii") + self._ending)
        except Exception as error:
            raise self._failed(error) from error

    def query(self, command: str) -> str:
        try:
            if self._serial and self._resource is not None:
                self._refuse_unexpected_text()
            self.write(command)
            return self._read()
        except BaseException:  # Ctrl-C too: the reply is still on its way
            self.close()
            raise

    def garbled(self, command: str, reply: str) -> GarbledReply:
        """Close the link, and return the error to raise."""
        self.close()
        return GarbledReply(
            f"{self.address} answered {command} with {reply[:60]!a}, which is not a valid reply. "
            f"Check the cable{' and the baud rate' if self._serial else ''}, and that no other program uses it."
        )

    def close(self, deliver: bool = False) -> None:
        """What has not reached the instrument yet is dropped, unless `deliver`."""
        if deliver and self._socket is not None:
            _reset_on_close(self._socket, False)
        resource, self._resource, self._socket = self._resource, None, None
        if resource is not None:
            with suppress(Exception):
                resource.close()

    def _skip_until(self, command: str, wanted: Callable[[str], bool]) -> str:
        self.write(command)
        for _ in range(_MAX_STALE_REPLIES):
            if wanted(line := self._read()):
                return line
        raise self.garbled(command, line)

    def _refuse_unexpected_text(self) -> None:
        """Noise on a serial line can cut a reply in two; its second half must not answer the next query."""
        try:
            waiting = self._resource.bytes_in_buffer
            text = self._resource.read_bytes(waiting).strip() if waiting else b""
        except Exception as error:
            raise self._failed(error) from error
        if text:
            raise self.garbled("no query", text.decode("latin-1"))

    def _read(self) -> str:
        """The next line that is not empty: some instruments end a reply twice."""
        if self._parsed.delay_ms:
            time.sleep(self._parsed.delay_ms / 1000)
        try:
            if self._socket is not None:
                self._await_data(self._socket)
            for _ in range(4):
                if line := (self._serial_line() if self._serial else self._line()).strip():
                    return line.decode("latin-1")
            raise TimeoutError
        except Exception as error:
            raise self._failed(error) from error

    def _await_data(self, connection: socket.socket) -> None:
        # pyvisa-py would spin on a closed connection until its time-out.
        if not select.select([connection], [], [], self._timeout_s)[0]:
            raise TimeoutError
        if not connection.recv(1, socket.MSG_PEEK):
            raise ConnectionResetError

    def _line(self) -> bytes:
        line, status = self._resource.visalib.read(self._resource.session, _LONGEST_REPLY)
        if len(line) >= _LONGEST_REPLY or status < 0:
            raise TimeoutError
        return line.lstrip().partition(b"\n")[0]  # over USB, some Rigol loads add a stray byte after the line

    def _serial_line(self) -> bytes:
        """Ends at CR or LF, so that the instrument's choice of terminator does not matter."""
        line = b""
        deadline = time.monotonic() + self._timeout_s
        while (byte := self._resource.read_bytes(1)) not in b"\r\n":
            line += byte
            if time.monotonic() > deadline:
                raise TimeoutError
        return line

    def _failed(self, error: Exception) -> LinkError:
        self.close()
        return LinkError(f"{self.address} {self._cause(error)}")

    def _cause(self, error: Exception) -> str:
        text = str(error).lower()
        if isinstance(error, TimeoutError) or "vi_error_tmo" in text:
            return f"did not answer within {self._timeout_s:g} s. {self._remedy()}"
        if isinstance(error, ConnectionRefusedError):
            return "refused the connection. Check that it is on, and the port: most use 5025, Rigol uses 5555."
        if isinstance(error, ConnectionError):
            return "closed the connection. Check its cable, and close any other program that is connected to it."
        if isinstance(error, PermissionError) or any(word in text for word in ("denied", "permission", "busy")):
            return (
                "may not be opened. Close any other program that uses it. On Linux, a serial port needs the "
                "dialout group and USB needs a udev rule; on Windows, USB needs a vendor's VISA or the WinUSB driver."
            )
        if "please install" in text or "no backend" in text:
            return "needs a driver that this PC lacks. Install a vendor's VISA, or libusb for USB, or use LAN."
        return f"cannot be reached ({' '.join(str(error).split())[:120]}). {self._remedy()}"

    def _remedy(self) -> str:
        if self._serial:
            return f"Check that it is on, its cable, and that it is set to RS-232 at {self._parsed.baud} baud."
        return "Check that it is on, its cable, and the address."
