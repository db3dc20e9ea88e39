"""What a user can say about a file that does not say it itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from estimation.errors import InputError

SIGNS = ("charge-positive", "discharge-positive", "all-discharge", "all-charge")
TIME_UNITS = ("s", "ms", "min", "h", "d")
VOLTAGE_UNITS = ("V", "mV")
CURRENT_UNITS = ("A", "mA", "uA")
DATE_ORDERS = ("day-first", "month-first")
DECIMALS = ("point", "comma")
GAPS = ("idle", "continuous")
COLUMNS_ARE = " Its columns are: "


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
    constant_current: str | None = None
    """For a log with no current: amperes, or a value with its unit. Positive charges."""
    gaps: str | None = None


AUTOMATIC = ImportOptions()


class MappingNeeded(InputError):
    """The file holds a table, but the user must say something about it: the `ImportOptions` field named `option`.

    `options` names every field that is asked for, where there are several questions.
    """

    def __init__(self, cause: str, option: str = "", example: str = "", *, remedy: str = "") -> None:
        self.remedy = remedy or f"--{option.replace('_', '-')} {example}".strip()
        super().__init__(
            f"{cause} Specify it with {self.remedy}, or in the window's import dialog." if option else cause
        )
        self.cause, self.option = cause, option
        self.options: tuple[str, ...] = (option,) if option else ()
        self.path: Path | None = None  # set by `read_log`


def all_at_once(questions: Sequence[MappingNeeded]) -> MappingNeeded:
    """One error that asks every question, so that one more attempt is enough."""
    asked = list({question.option: question for question in questions}.values())
    if len(asked) == 1:
        return asked[0]
    # The list of columns ends each question about one, and is needed once.
    listings = [question.cause.partition(COLUMNS_ARE) for question in asked]
    causes = [cause for cause, _, _ in listings]
    columns = next((COLUMNS_ARE + listing for _, _, listing in listings if listing), "")
    lines = [f"- {cause} Use {question.remedy}." for cause, question in zip(causes, asked, strict=True)]
    heading = f"{len(asked)} things must be specified, with these options or in the window's import dialog."
    error = MappingNeeded("\n".join([heading, *lines, columns.strip()]).strip())
    error.cause, error.option = " ".join(causes) + columns, asked[0].option
    error.options = tuple(question.option for question in asked)
    return error
