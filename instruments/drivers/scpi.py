"""What all drivers share: strict parsing, settings that are read back, and an off that is confirmed."""

import math
import re
from abc import abstractmethod
from contextlib import suppress
from typing import ClassVar

from instruments.interfaces import (
    Identity,
    Instrument,
    InstrumentError,
    LinkError,
    Output,
    OverRange,
    Protection,
    Ratings,
    Refused,
    Setup,
    WrongInstrument,
)
from instruments.link import Link

Value = bool | float | str

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_FLAGS = {"0": False, "OFF": False, "1": True, "ON": True}
_OVERFLOW = 1e30
_LONGEST_ERROR_QUEUE = 40


class ScpiInstrument(Instrument):
    """A driver sets `maker`, `makers` (a pattern for the maker in `*IDN?`) and `models` (likewise)."""

    maker: ClassVar[str]
    makers: ClassVar[str]
    models: ClassVar[str]
    local_commands: ClassVar[tuple[str, ...]] = ()
    resolution: ClassVar[float] = 1e-3  # of a setting that is read back

    def __init__(self, link: Link, identity: Identity) -> None:
        self.link = link
        self.address = link.address
        self.identity = identity
        self.name = f"{self.maker} {identity.model}"
        self._expected: dict[str, Value] = {}

    @classmethod
    def supports(cls, identity: Identity) -> bool:
        return bool(re.match(cls.makers, identity.maker, re.IGNORECASE) and re.fullmatch(cls.models, identity.model))

    def greet(self) -> None:
        """Called on every new link, once identified. Must change nothing that bears on the cell."""

    def reconnect(self) -> None:
        self.link.open()
        self._identify_again()

    def close(self) -> None:
        with suppress(InstrumentError):
            for command in self.local_commands:
                self.send(command)
        self.link.close()

    def differences(self) -> list[str]:
        return [
            f"The {self.name} answers {query} with {_text(found)}, not {_text(value)} as it was set."
            for query, value in self._expected.items()
            if not self._agree(found := self._ask(query, value), value)
        ]

    def send(self, command: str) -> None:
        self.link.write(command)

    def set(self, header: str, value: Value, *, reads: Value | None = None, query: str | None = None) -> None:
        """Send a setting, and raise `Refused` unless it reads back (as `reads`, if that differs from what is sent)."""
        query, wanted = query or f"{header}?", value if reads is None else reads
        self.send(f"{header}{'' if header.endswith(',') else ' '}{_text(value)}".rstrip())
        if not self._agree(found := self._ask(query, wanted), wanted):
            reason = "; ".join(self.errors()) or "it gave no reason"
            raise Refused(
                f"The {self.name} did not take {header} {_text(value)}: it reads back {_text(found)} ({reason}). "
                "Look at its display for a fault, or switch it off and on."
            )
        self._expected[query] = found

    def holds(self, query: str) -> bool:
        """Whether a setting still is as `set` left it."""
        return query not in self._expected or self._agree(self._ask(query, value := self._expected[query]), value)

    def numbers(self, query: str, count: int) -> list[float]:
        reply = self.link.query(query)
        fields = [field.strip() for field in reply.split(",")]
        if len(fields) != count or not all(map(_NUMBER.fullmatch, fields)):
            raise self.link.garbled(query, reply)
        values = [float(field) for field in fields]
        if max(map(abs, values)) > _OVERFLOW:
            raise OverRange(f"The {self.name} reads an overflow instead of a value. Check its leads and the cell.")
        return values

    def number(self, query: str) -> float:
        return self.numbers(query, 1)[0]

    def flag(self, query: str) -> bool:
        reply = self.link.query(query)
        if (flag := _FLAGS.get(reply.upper().lstrip("+"))) is None:
            raise self.link.garbled(query, reply)
        return flag

    def word(self, query: str) -> str:
        reply = self.link.query(query)
        if not re.fullmatch(r'"?[A-Za-z][\w:]*"?', reply, re.ASCII):
            raise self.link.garbled(query, reply)
        return reply.strip('"').upper()

    def errors(self) -> list[str]:
        """Empty the error queue."""
        found = []
        for _ in range(_LONGEST_ERROR_QUEUE):
            reply = self.link.query(":SYST:ERR?")
            if not (code := re.match(r"[+-]?\d+", reply, re.ASCII)):
                raise self.link.garbled(":SYST:ERR?", reply)
            if int(code[0]) == 0:
                break
            found.append(reply)
        return found

    def _identify_again(self) -> None:
        found = self.link.identify()
        if (found.model, found.serial) != (self.identity.model, self.identity.serial):
            self.link.close()
            raise LinkError(
                f"{self.address} is no longer the {self.name} with serial number {self.identity.serial}: it answers "
                f"{found.text[:80]!a}. Check the cables, and give each instrument a fixed address."
            )
        try:
            self.greet()
        except WrongInstrument as error:
            raise LinkError(str(error)) from error

    def _ask(self, query: str, like: Value) -> Value:
        if isinstance(like, bool):
            return self.flag(query)
        return self.word(query) if isinstance(like, str) else self.number(query)

    def _agree(self, found: Value, wanted: Value) -> bool:
        if isinstance(found, str) or isinstance(wanted, str):  # CURR and CURRENT are one word
            return str(found).startswith(str(wanted).strip('"'))
        return math.isclose(found, wanted, rel_tol=1e-3, abs_tol=self.resolution)


class ScpiOutput(ScpiInstrument, Output):
    """The rules of `Output`. A family supplies its commands, `configure`, `set_level` and `read`."""

    rated: ClassVar[dict[str, Ratings]]  # by a pattern for the model
    on_command: str
    off_commands: tuple[str, ...]
    state_query: str
    level_queries: tuple[str, ...]

    def __init__(self, link: Link, identity: Identity) -> None:
        super().__init__(link, identity)
        self.ratings = next(ratings for model, ratings in self.rated.items() if re.fullmatch(model, identity.model))
        self._setup: Setup | None = None
        self._on = False

    def __init_subclass__(cls) -> None:
        if "rated" in vars(cls):
            cls.models = "|".join(cls.rated)

    @abstractmethod
    def configure(self, setup: Setup) -> list[Protection]:
        """Make the settings for a run. The output is off."""

    @abstractmethod
    def set_level(self, current_a: float, voltage_v: float) -> None:
        """Program a current that has been checked against the ratings, without switching."""

    @property
    def setup(self) -> Setup:
        if self._setup is None:
            raise Refused(f"The {self.name} has not been set up for a run, so it stays off. Start the run again.")
        return self._setup

    def prepare(self, setup: Setup) -> list[Protection]:
        self.off()
        self._setup = None
        self._expected.clear()
        most_a = max(self.ratings.max_charge_a, self.ratings.max_discharge_a)
        self._check(setup.max_current_a, most_a, "A")
        self._check(setup.max_voltage_v, self.ratings.max_voltage_v, "V")
        self.errors()  # the queue outlives whoever filled it
        protections = self.configure(setup)
        if errors := self.errors():
            raise Refused(f"The {self.name} refused a setting ({'; '.join(errors)}). Check its firmware version.")
        self._setup = setup
        return protections

    def drive(self, current_a: float, voltage_v: float | None = None) -> None:
        setup, charging = self.setup, current_a > 0
        rated_a = self.ratings.max_charge_a if charging else self.ratings.max_discharge_a
        if current_a and not rated_a:
            raise Refused(f"The {self.name} cannot {'charge' if charging else 'discharge'}. Use another instrument.")
        self._check(abs(current_a), min(rated_a, setup.max_current_a), "A")
        if voltage_v is None:
            voltage_v = setup.max_voltage_v if charging else setup.min_voltage_v
        self._check(voltage_v, self.ratings.max_voltage_v, "V")
        self.set_level(current_a, min(max(voltage_v, setup.min_voltage_v), setup.max_voltage_v))
        if not self._on:
            self.switch_on()

    def switch_on(self) -> None:
        self._on = True  # before it is known: after a lost reply the output may well be on
        self.send(self.on_command)
        if not self.is_on():
            self._on = False
            reason = self.trip_reason() or "; ".join(self.errors()) or "it gave no reason"
            raise Refused(f"The {self.name} would not switch on ({reason}). Check its display and the cell's leads.")

    def off(self) -> None:
        self._on = False
        if self.link.is_open:
            with suppress(LinkError):
                self._send_off()
                if not self.is_on():
                    return
        self.link.open()
        self._send_off()  # before any query: an instrument that no longer answers may still obey
        self._identify_again()
        self._send_off()
        if self.is_on():
            raise InstrumentError(f"The {self.name} is still on after being told to switch off. Switch it off by hand.")

    def is_on(self) -> bool:
        return self.flag(self.state_query)

    def trouble(self) -> str | None:
        if problem := self._switched():
            return problem
        if self._on and not all(map(self.holds, self.level_queries)):
            return f"The level of the {self.name} was changed, at its panel or by another program."
        return None

    def differences(self) -> list[str]:
        return [*filter(None, [self._switched()]), *super().differences()]

    def _switched(self) -> str | None:
        if self.is_on() == self._on:
            return None
        if not self._on:
            return f"The {self.name} was switched on, at its panel or by another program."
        if reason := self.trip_reason():
            return f"The {self.name} switched itself off: {reason}."
        return f"The {self.name} is off: its own cut-off acted, it lost power, or someone used its panel."

    def _send_off(self) -> None:
        for command in self.off_commands:
            self.link.write(command)

    def _check(self, asked: float, most: float, unit: str) -> None:
        if not 0 <= asked <= most * (1 + 1e-9):
            raise Refused(
                f"{asked:g} {unit} is beyond the {most:g} {unit} that the {self.name} can give here. "
                "Lower that setting, or use a larger instrument."
            )


def _text(value: Value) -> str:
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    return value if isinstance(value, str) else f"{value:.6g}"
