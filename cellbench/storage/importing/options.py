"""What a user can say about a file that does not say it itself."""

from dataclasses import dataclass
from pathlib import Path

from estimation.errors import InputError

SIGNS = ("charge-positive", "discharge-positive", "all-discharge", "all-charge")
TIME_UNITS = ("s", "ms", "min", "h", "d")
VOLTAGE_UNITS = ("V", "mV")
CURRENT_UNITS = ("A", "mA", "uA")
DATE_ORDERS = ("day-first", "month-first")
DECIMALS = ("point", "comma")


@dataclass(frozen=True)
class ImportOptions:
    """Overrides of what is recognised; None leaves it to the reader. A column is its label, or its number from 1.

    Each field is also a command-line option: `time_column` is `--time-column`.
    """

    time_column: str | None = None
    voltage_column: str | None = None
    current_column: str | None = None
    temperature_column: str | None = None
    time_unit: str | None = None
    voltage_unit: str | None = None
    current_unit: str | None = None
    sign: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


AUTOMATIC = ImportOptions()


class MappingNeeded(InputError):
    """The file holds a table, but the user must say something about it: the `ImportOptions` field named `option`."""

    def __init__(self, cause: str, option: str = "", example: str = "") -> None:
        flag = f"--{option.replace('_', '-')} {example}".strip()
        super().__init__(f"{cause} Specify it with {flag}, or in the window's import dialog." if option else cause)
        self.cause, self.option = cause, option
        self.path: Path | None = None  # set by `read_log`
