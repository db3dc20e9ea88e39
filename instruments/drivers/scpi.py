"""What all drivers share: strict parsing, and settings that are read back."""

import math
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar

from instruments.interfaces import (
    Identity,
    Instrument,
    InstrumentError,
    LinkError,
    OverRange,
    Refused,
    WrongInstrument,
)
from instruments.link import Link, LinkSettings

Value = bool | float | str

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
FLAG = re.compile(r"(?P<on>ON|\+?1(\.0*)?(E\+0+)?)|OFF|\+?0(\.0*)?(E\+0+)?", re.ASCII | re.IGNORECASE)
OVERFLOW = 1e30
_LONGEST_ERROR_QUEUE = 40


class ScpiInstrument(Instrument):
    """A driver sets `maker`, `makers` (a pattern for the maker in `*IDN?`) and `models` (likewise)."""

    maker: ClassVar[str]
    makers: ClassVar[str]
    models: ClassVar[str]
    link_settings = LinkSettings(socket_port=5025)
    local_commands: tuple[str, ...] = ()
    error_query: str | None = ":SYST:ERR?"
    wait_query: str | None = None  # follows each command, and is answered once that has been carried out
    resolution = 1e-3  # of a setting that is read back
    lag_s = 0.0  # for this long after a setting, its query may still give the old value

    def __init__(self, link: Link, identity: Identity) -> None:
        self.link = link
        self.address = link.address
        self.identity = identity
        self.name = self.display_name()
        self._expected: dict[str, Value] = {}
        keeps_dead_sockets = identity.maker.upper().startswith("KEITHLEY") and not identity.simulated
        link.settings = replace(self.link_settings, keeps_dead_sockets=keeps_dead_sockets)

    def display_name(self) -> str:
        return f"{self.maker} {self.identity.model}"

    @classmethod
    def matches(cls, identity: Identity) -> bool:
        return bool(re.match(cls.makers, identity.maker, re.IGNORECASE) and re.fullmatch(cls.models, identity.model))

    def on_connect(self) -> None:
        """Called on every new link, once identified. Must change nothing that affects the cell."""

    def reconnect(self) -> None:
        try:
            self.link.open()
            found = self.link.identify()
        except LinkError:
            self.link.find_another_way()  # for the next attempt
            raise
        self.check_identity(found)

    def close(self) -> None:
        self.wait_query = None  # a query could take the unit out of local control again
        with suppress(InstrumentError):
            for command in self.local_commands:
                self.send(command)
        self.link.close(deliver=True)

    def changed_settings(self) -> list[str]:
        return [
            f"The {self.name} answers {query} with {_text(found)}, not {_text(value)} as it was set."
            for query, value in self._expected.items()
            if not self._equal(found := self._ask(query, value), value)
        ]

    def send(self, command: str) -> None:
        self.link.write(command)
        if self.wait_query:
            self.flag(self.wait_query)

    def command_for(self, header: str, value: Value) -> str:
        return f"{header}{'' if header.endswith(',') else ' '}{_text(value)}".rstrip()

    def query_for(self, header: str) -> str:
        return f"{header}?"

    def set(self, header: str, value: Value, *, reads: Value | None = None, query: str | None = None) -> None:
        """Send a setting, and raise `Refused` unless it reads back (as `reads`, if that differs from what is sent)."""
        query, wanted = query or self.query_for(header), value if reads is None else reads
        self.send(self.command_for(header, value))
        if not self._equal(found := self.read_back(query, wanted), wanted):
            raise self._not_accepted(self.command_for(header, value), found)
        self._expected[query] = found

    def set_range(self, header: str, most: float) -> None:
        """Select a range that holds `most`. The reply may be its name or its full scale, so no value is expected."""
        self.send(self.command_for(header, most))
        if (found := self.number(self.query_for(header))) < most * 0.95:  # a range goes 5 % beyond its name
            raise self._not_accepted(self.command_for(header, most), found)

    def try_set(self, settings: Mapping[str, Value]) -> bool:
        """Make settings that a run can do without, up to the first that fails. Whether all of them read back."""

        def make() -> None:
            for header, value in settings.items():
                self.set(header, value)

        return self.supports(make)

    def supports(self, action: Callable[[], object]) -> bool:
        """Try what this unit may not know, with its output off. It costs a time-out if a query gets no reply.

        On a failure the link is restored and the error queue emptied; `LinkError` only if the unit is really gone.
        """
        self.check_errors()  # or what an earlier command left there would be ignored too
        before = dict(self._expected)
        try:
            action()
        except InstrumentError:
            self._expected = before
            if not self.link.is_open:
                self.check_identity(self.link.connect())
            self.errors()
            return False
        return not self.errors()

    def remember(self, query: str) -> None:
        """Have `changed_settings` expect the word that this query gives now."""
        self._expected[query] = self.word(query)

    def forget(self, *headers: str) -> None:
        """Leave settings out of `changed_settings`: those whose reply may follow a later change of mode."""
        for header in headers:
            self._expected.pop(self.query_for(header), None)

    def read_back(self, query: str, wanted: Value) -> Value:
        found = self._ask(query, wanted)
        if self.lag_s and not self._equal(found, wanted):
            time.sleep(self.lag_s)
            found = self._ask(query, wanted)
        return found

    def holds(self, query: str) -> bool:
        """Whether a setting still is as `set` left it."""
        return query not in self._expected or self._equal(self._ask(query, value := self._expected[query]), value)

    def numbers(self, query: str, count: int) -> list[float]:
        if any(map(math.isnan, values := self.readings(query, count))):
            raise self.overflow()
        return values

    def readings(self, query: str, count: int) -> list[float]:
        """NaN for an overflow."""
        reply = self.link.query(query)
        fields = [field.strip() for field in re.split(r"[,\t]", reply)]
        if len(fields) != count or not all(map(NUMBER.fullmatch, fields)):
            raise self.link.garbled(query, reply)
        return [math.nan if abs(value) > OVERFLOW else value for value in map(float, fields)]

    def overflow(self) -> OverRange:
        return OverRange(f"The {self.name} reads an overflow instead of a value. Check its leads and the cell.")

    def number(self, query: str) -> float:
        return self.numbers(query, 1)[0]

    def flag(self, query: str) -> bool:
        reply = self.link.query(query)
        if not (flag := FLAG.fullmatch(reply)):
            raise self.link.garbled(query, reply)
        return bool(flag["on"])

    def word(self, query: str) -> str:
        reply = self.link.query(query)
        if not re.fullmatch(r'"?[A-Za-z][\w:]*"?', reply, re.ASCII):
            raise self.link.garbled(query, reply)
        return reply.strip('"').upper()

    def errors(self) -> list[str]:
        """Empty the error queue."""
        found: list[str] = []
        while self.error_query and len(found) < _LONGEST_ERROR_QUEUE:
            reply = self.link.query(self.error_query)
            if not (code := re.match(r"[+-]?\d+", reply, re.ASCII)):
                raise self.link.garbled(self.error_query, reply)
            if int(code[0]) == 0:
                break
            found.append(reply)
        return found

    def check_errors(self) -> None:
        if errors := self.errors():
            raise Refused(f"The {self.name} refused a setting ({'; '.join(errors)}). Check its firmware version.")

    def check_identity(self, found: Identity) -> None:
        """On a new link: raise `LinkError` unless this is the same unit, and ready for commands."""
        if (found.model, found.serial) != (self.identity.model, self.identity.serial):
            self.link.close()
            raise LinkError(
                f"{self.address} is no longer the {self.name} with serial number {self.identity.serial}: it answers "
                f"{found.text[:80]!a}. Check the cables, and give each instrument a fixed address."
            )
        try:
            self.on_connect()
        except WrongInstrument as error:
            raise LinkError(str(error)) from error

    def _not_accepted(self, command: str, found: Value) -> Refused:
        reason = "; ".join(self.errors()) or "it gave no reason"
        return Refused(
            f"The {self.name} did not accept {command}: it reads back {_text(found)} ({reason}). "
            "Look at its display for a fault, or switch it off and on."
        )

    def _ask(self, query: str, like: Value) -> Value:
        if isinstance(like, bool):
            return self.flag(query)
        return self.word(query) if isinstance(like, str) else self.number(query)

    def _equal(self, found: Value, wanted: Value) -> bool:
        if isinstance(found, str) or isinstance(wanted, str):  # CURR, CURRENT and CC are one word
            found, wanted = ("CURR" if word == "CC" else str(word).strip('"') for word in (found, wanted))
            return found.startswith(wanted)
        return math.isclose(found, wanted, rel_tol=1e-3, abs_tol=self.resolution)


def _text(value: Value) -> str:
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    return value if isinstance(value, str) else f"{value:.6g}"
