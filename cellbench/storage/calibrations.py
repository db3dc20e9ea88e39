"""What the bench check last found of each instrument: one JSON file for each unit and address."""

import hashlib
import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from cellbench.storage.conversion import from_table, to_table
from cellbench.storage.files import read_limited, safe_name, write_atomic
from cellbench.storage.paths import checks_dir
from cellbench.storage.text import decode
from cellbench.storage.toml_files import check_version
from estimation.errors import InputError

T = TypeVar("T")

FORMAT_VERSION = 1
OLD_AFTER_DAYS = 90
LONGEST_LAG_S = 5.0
_MAX_BYTES = 1_000_000


@dataclass(frozen=True)
class Unit:
    """One instrument where it is now. `address` is spelt in one way, as `Address.key` does."""

    name: str
    serial: str
    address: str

    @property
    def has_plausible_serial(self) -> bool:
        """False for what firmware gives in place of one, such as 0, 000000, 123456789 or SIMULATED."""
        serial = self.serial.upper()
        counts_up = serial.lstrip("0") in "1234567890"
        return len(serial) > 3 and len(set(serial)) > 1 and bool(re.search(r"\d{2}", serial)) and not counts_up


@dataclass(frozen=True)
class VoltageOffset:
    """The reading less the reference's, at `at_v`. `uncertainty_v` is the reference's stated accuracy there.

    `reference_offset_v` is the correction that the reference itself had then. `address` is where it was measured, if
    a later check took it over at another address: that may be another unit with the same serial number.
    """

    offset_v: float
    at_v: float
    measured_utc: str
    reference: Unit
    uncertainty_v: float
    reference_offset_v: float = 0.0
    address: str = ""


@dataclass(frozen=True)
class Calibration:
    """None is unknown. A current is as the instrument reports it: a load's is positive while it discharges.

    `failure` is the first line of the check that it failed. `proved` says that it passed, and that none of its commands
    was left untried. `file_digest` is that of the user's instrument file, if it has one. `not_acting` are the kinds
    of its own protections that did not stop it.
    """

    unit: Unit
    checked_utc: str
    proved: bool = False
    failure: str = ""
    voltage_lag_s: float | None = None
    current_lag_s: float | None = None
    voltage: VoltageOffset | None = None
    current_offset_a: float | None = None
    file_digest: str = ""
    not_acting: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        voltage = self.voltage
        for text in (self.checked_utc, *([voltage.measured_utc] if voltage else [])):
            age_days(text)
        if not all(0 <= (lag_s or 0) <= LONGEST_LAG_S for lag_s in (self.voltage_lag_s, self.current_lag_s)):
            raise ValueError(f"a lag must be from 0 to {LONGEST_LAG_S:g} s")
        if not math.isfinite((self.current_offset_a or 0) + (voltage.offset_v + voltage.at_v if voltage else 0)):
            raise ValueError("an offset must be a finite number")

    @property
    def voltage_address(self) -> str:
        """Where its voltage offset was measured."""
        return (self.voltage and self.voltage.address) or self.unit.address


def now_utc() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def age_days(utc: str) -> float:
    return (datetime.now(UTC) - datetime.fromisoformat(utc).astimezone(UTC)).total_seconds() / 86400


def local_date(utc: str) -> str:
    return datetime.fromisoformat(utc).astimezone().date().isoformat()


def save_calibration(calibration: Calibration) -> Path:
    path = _path(calibration.unit)
    with write_atomic(path) as scratch:
        table = {"format_version": FORMAT_VERSION, **to_table(calibration)}
        scratch.write_text(json.dumps(table, indent=1), encoding="utf-8")
    return path


def find_calibration(unit: Unit) -> Calibration | None:
    """The one made at this address, or else the newest with its serial number, if that is unique.

    So two units with one serial number each keep their own. Raises `InputError` if the file is damaged.
    """
    unique = unit.has_plausible_serial and not _shared_path(unit).exists()
    if (path := _path(unit)).exists():
        own = load_calibration(path)
        return own if unique or own.voltage_address == unit.address else replace(own, voltage=None)
    others = path.parent.glob(f"{_stem(unit)}-*.json") if unique else []
    return min(map(load_calibration, others), key=lambda each: age_days(each.checked_utc), default=None)


def note_shared_serial(unit: Unit) -> None:
    """Two units have answered with this serial number, so from now on a calibration belongs to its address."""
    with suppress(OSError):
        _shared_path(unit).touch()


def load_calibration(path: Path) -> Calibration:
    return read_check_file(Calibration, path, FORMAT_VERSION)


def read_check_file(kind: type[T], path: Path, newest_version: int) -> T:
    try:
        table = dict(json.loads(decode(read_limited(path, _MAX_BYTES, "a file of the bench check"))))
        check_version(table, newest_version, str(path))
        return from_table(kind, table)
    except (ValueError, TypeError, RecursionError, OverflowError) as error:
        raise InputError(f"{path} is damaged ({error}). Run the bench check again, which replaces it.") from error


def _stem(unit: Unit) -> str:
    return f"{safe_name(f'{unit.name} {unit.serial}')}-{_digest(f'{unit.name},{unit.serial}')}"


def _path(unit: Unit) -> Path:
    return checks_dir("instruments") / f"{_stem(unit)}-{_digest(unit.address)}.json"


def _shared_path(unit: Unit) -> Path:
    return checks_dir("instruments") / f"{_stem(unit)}.shared"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
