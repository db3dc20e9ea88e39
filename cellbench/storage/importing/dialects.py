"""What each tester's export says differently from a plain table.

Names are regular expressions over labels reduced by `labels.key_of`; the earlier name in a list wins.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from cellbench.storage.importing.delimited import Row
from cellbench.storage.importing.labels import Label, key_of, unit_of

Reshape = Callable[[list[Row]], list[Row]]

_RECORD_NUMBER = "datapoint|recordid|recordindex|recordnumber|recordserialnumber|数据序号|记录序号"

NAMES = {
    "time": (
        "testtime|totaltime|cumulativetime|totaltesttime|elapsedtime|timeelapsed|runtime|progtime|programtime"
        "|programduration|programmdauer|testduration|测试时间|总时间",
        "time|zeit|temps|tiempo|tempo|время|时间|時間|시간|elapsed|relativetime|reltime",
        "test|t|duration|seconds|secs|minutes|hours|millis",
    ),
    "step_time": ("steptime|stepduration|tstep",),
    "clock": (
        "datetime|dateandtime|timestamp|dpttime|absolutetime|realtime|systime|systemtime|datetimeisostring|zeitstempel"
        "|绝对时间",
        "date|datum|fecha|дата|日期",
    ),
    "fraction": ("fractionalseconds",),
    "unix": ("unixtime|epoch|unixtimestamp",),
    "voltage": (
        "voltage|ecell|cellvoltage|terminalvoltage|batteryvoltage|voltagemeasured|measuredvoltage",
        "m?volts?|vol|potential|ewe|spannung|tension|voltaje|tensione|напряжение|电压|電圧|전압",
        "[uv](?:cell|batt?|meas)?|e",
    ),
    "current": (
        "current|cellcurrent|batterycurrent|currentmeasured|measuredcurrent",
        "m?amps?|curr?|strom|stromstarke|courant|corriente|corrente|ток|电流|電流|전류",
        "i(?:cell|batt?|meas)?|loadcurrent",
    ),
    "temperature": (
        "(?:surface|cell|battery)temp(?:erature)?(?:t?1)?|temp(?:erature)?(?:cell|measured)",
        r"(?:aux)?(?:temp|temperature|temperatur|temperatura)(?:t?\d+)?|logtemp\d+|температура|温度",
        "t1|t",
        "(?:ambient|chamber|environment)temp(?:erature)?|temperaturechamber|tenv|tamb",
    ),
    "step": ("stepcount", "step|stepindex|stepnumber|stepid|stepno|ns"),
    "cycle": ("cyclecount|cycleindex|cyclenumber|cycleid|cycleno|cycle|cyc|cyclec|cyccount",),
    "state": ("state|md|status|steptype|stepname|workmode|command|mode|action|direction|step|状态|工步类型",),
    "net": ("netcapacity|netcharge|qqo",),
    "charged": ("chargecapacity|chargingcapacity|chgcap|qcharge|ahcha",),
    "discharged": ("dischargecapacity|dischargingcapacity|dchgcap|qdischarge|ahdch",),
    "capacity": ("capacity|cap|m?amphr|ah|ahaccu",),
    "cell": ("cell|cellid|batteryid",),
}
_BASE_UNITS = {"time": "s", "voltage": "V", "current": "A"} | dict.fromkeys(
    ("net", "charged", "discharged", "capacity"), "Ah"
)


@dataclass(frozen=True, eq=False)
class Dialect:
    name: str
    labels: tuple[str, ...] = ()
    """Each of these matches some label of the header."""
    banner: str = ""
    """Or this is found in the text above the header."""
    names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Replaces entries of `NAMES`."""
    units: Mapping[str, str] = field(default_factory=lambda: _BASE_UNITS)
    """What a label without a unit means."""
    signed: bool = True
    """The current is known to be positive while charging."""
    sections: bool = False
    """Text between the rows is part of the format, and the table may start again."""
    at_rest: str = ""
    """Found above the header of an open-circuit test, which has no current column."""
    reshape: Callable[[Row], tuple[Row, Reshape]] | None = None
    """From the header, a plain header and a function that makes rows to suit it."""

    def fits(self, labels: list[Label], preamble: str) -> bool:
        if self.banner and re.search(self.banner, preamble, re.IGNORECASE):
            return True
        keys = {key for label in labels for key in (label.name, label.whole)}
        return bool(self.labels) and all(any(re.fullmatch(name, key) for key in keys) for name in self.labels)


def _unnest(header: Row) -> tuple[Row, Reshape]:
    """Cycle, step and record rows are told apart by their indent; records inherit the numbers above them."""
    depth = _indent(header, 2)
    unlabelled = [at for at, label in enumerate(header) if not label.strip()]
    keys = [key_of(label) for label in header if label.strip()]
    in_place = depth == 2 and (len(unlabelled) == 2 or re.fullmatch(_RECORD_NUMBER, "".join(keys[:1])))
    if len(unlabelled) >= 2 and not in_place and not any(key.startswith(("step", "cycle")) for key in keys):
        return header, lambda rows: _without_summaries(rows, unlabelled)
    numbers = [""] * depth

    def records(rows: list[Row]) -> list[Row]:
        if not any(_indent(row, depth) == depth and any(row) for row in rows):
            return rows if depth < 2 else [[] for _ in rows]  # an unlabelled first column is no indent
        kept = []
        for row in rows:
            level = _indent(row, depth)
            if level < depth:
                numbers[level] = row[level]
            kept.append(numbers + row[depth:] if level == depth and any(row) else [])
        return kept

    above = ["Cycle Index", "Step Index"] if depth == 2 else ["Group"] * depth
    return above + header[depth:], records if depth else lambda rows: rows


def _without_summaries(rows: list[Row], unlabelled: list[int]) -> list[Row]:
    """Where a spreadsheet has moved the indent away from the left edge, only cycle and step rows still fill it."""
    fills = [any(row[at].strip() for at in unlabelled if at < len(row)) for row in rows]
    if not any(any(row) and not filled for row, filled in zip(rows, fills, strict=True)):
        return rows  # they are columns of data without a label
    return [[] if filled else row for row, filled in zip(rows, fills, strict=True)]


def _indent(row: Row, most: int) -> int:
    return next((at for at, cell in enumerate(row[:most]) if cell.strip()), most)


def _name_readings(header: Row) -> tuple[Row, Reshape]:
    """The reading and the sourced value are each followed by their unit, which can change from row to row."""
    keys = list(map(key_of, header))
    places = [at for at, key in enumerate(keys[:-1]) if key in ("reading", "value") and keys[at + 1] == "unit"]
    if len(places) != 2:
        return header, lambda rows: rows

    def named(row: Row) -> Row:
        if len(row) <= places[1] + 1:
            return row
        found = {unit_of(row[at + 1]): row[at] for at in places}
        return [found.get(("V", 1.0), ""), found.get(("A", 1.0), ""), *row] if any(found) else row

    return ["Voltage (V)", "Current (A)", *header], lambda rows: list(map(named, rows))


PLAIN = Dialect("plain table", units={}, signed=False)
BDF = Dialect("Battery Data Format")
ARBIN = Dialect("Arbin", labels=("testtime", "datapoint|stepindex", "datapoint|chargecapacity|datetime", "current"))
NEWARE_BINARY = Dialect("Neware")
ZKETECH = Dialect("ZKETECH", labels=("times", "cura", "volv"), banner="EB Tester", signed=False)
DIALECTS = (
    Dialect(
        "Maccor",
        labels=("rec", "step", "test|testtime"),
        units={role: unit for role, unit in _BASE_UNITS.items() if role != "time"},
        signed=False,
    ),
    Dialect(
        "Neware",
        labels=(
            _RECORD_NUMBER,
            "totaltime|cumulativetime|time|relativetime|realtime|时间|相对时间",
        ),
        names={"time": NAMES["time"][:1], "step_time": ("time|relativetime|steptime|时间|相对时间",)},
        reshape=_unnest,
    ),
    Dialect("Landt", labels=("testtime", "datetimeisostring"), banner="^cell model:"),
    Dialect(
        "BioLogic",
        labels=("time", "ecell|ewe"),
        banner="(EC|BT)-Lab ASCII FILE",
        names={"voltage": ("ecell", "ewe", "eweece"), "step": ("ns",)},
        at_rest="Open Circuit Voltage",
    ),
    Dialect(
        "Digatron",
        labels=("status", "progtime|programtime|programduration"),
        banner="Measurement ID",
        units={role: unit for role, unit in _BASE_UNITS.items() if role != "time"},
    ),
    Dialect(
        "BaSyTec",
        labels=("dataset", "line", "command"),
        banner="Resultfile from Basytec",
        names={"state": ("command",), "step": ("line",)},
    ),
    Dialect("Novonix", labels=("runtime", "potential", "stepnumber"), banner=r"^\W*\[Summary\]", sections=True),
    Dialect(
        "Gamry",
        labels=("pt", "t", "vf"),
        names={"voltage": ("vf",), "current": ("im",)},
        sections=True,
        at_rest=r"TAG\W+CORPOT",
    ),
    Dialect(
        "Keithley",
        labels=("reading", "unit"),
        names={"time": ("relativetime", "time", "seconds")},
        reshape=_name_readings,
    ),
    ZKETECH,
    ARBIN,
)
_BDF_SPELLINGS = ({"testtime/s", "voltage/v", "current/a"}, {"test_time_second", "voltage_volt", "current_ampere"})


def dialect_of(labels: list[Label], preamble: str) -> Dialect:
    spelt = {label.text.lower().replace(" ", "") for label in labels}
    if any(required <= spelt for required in _BDF_SPELLINGS):
        return BDF
    return next((dialect for dialect in DIALECTS if dialect.fits(labels, preamble)), PLAIN)


def direction_of(state: str) -> float:
    """1 for a step name that means charging, -1 for discharging, 0 for rest, and 2 where it does not tell."""
    words = re.findall(r"[^\W\d_]+", state.lower())
    for direction, pattern in (
        (-1, r"d|dis|dsg|dsch|dcc|\w*dchg?|\w*disch\w*|entlad\w*|\w*放电"),
        (1, r"c|cha|\w*chg|\w*charg(?:e|ing)|laden|ladung|\w*充电"),
        (0, "r|rest|pau|pause|wait|idle|ocv|搁置"),
    ):
        if any(re.fullmatch(pattern, word) for word in words):
            return direction
    return 2
