"""What each tester's export says differently from a plain table.

Names are regular expressions over labels reduced by `labels.key_of`; the earlier name in a list wins.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from cellbench.storage.importing import row_formats
from cellbench.storage.importing.delimited import Row
from cellbench.storage.importing.labels import Label
from cellbench.storage.importing.row_formats import Reshape

_IDS = (
    "(?:cell|battery|batt|dut|zelle)(?:id|no|nr|num|number|name|serial|sn)?|sample(?:id|name)|serial(?:no|number)?|sn"
    "|barcode"
)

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
    "charged": ("chargecapacity|chargingcapacity|chgcap|qcharge|ahcha|charged|m?ahin",),
    "discharged": ("dischargecapacity|dischargingcapacity|dchgcap|qdischarge|ahdch|discharged|m?ahout",),
    "capacity": (
        "capacity|cap|m?amphr|m?ah|ahaccu|kapazitat|容量",
        "charge|q|(?:total|accumulated|cumulative)(?:charge|capacity)",
    ),
    "cell": (_IDS,),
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
    tag: str = ""
    """Or the first cell of each sample is this."""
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


PLAIN = Dialect(
    "plain table", names={"cell": (_IDS, "(?:channel|slot|bay|port|position)(?:id|no|number)?")}, units={}, signed=False
)
BDF = Dialect("Battery Data Format")
ARBIN = Dialect("Arbin", labels=("testtime", "datapoint|stepindex", "datapoint|chargecapacity|datetime", "current"))
NEWARE_BINARY = Dialect("Neware")
ZKETECH = Dialect("ZKETECH", labels=("times", "cura", "volv"), banner="EB Tester", signed=False)
BATTERY_SCRIPT = Dialect(
    "Keithley battery script",
    tag=row_formats.BATTERY_SCRIPT_TAG,
    names={"time": ("timestamp",), "voltage": ("vload",)},
    reshape=row_formats.battery_script,
)
DIALECTS = (
    Dialect("iCharger", tag=row_formats.ICHARGER_TAG, names={"cell": ("channel",)}, reshape=row_formats.icharger),
    BATTERY_SCRIPT,
    Dialect(
        "PowerLab",
        labels=("avgamps", "packvolts", "ahrin|ahrout"),
        names={
            "voltage": ("voltage",),
            "current": ("avgamps",),
            "charged": ("ahrin",),
            "discharged": ("ahrout",),
            "step": ("mode",),
            "cell": ("slavenum",),
        },
        reshape=row_formats.sum_cell_voltages,
    ),
    Dialect(
        "Maccor",
        labels=("rec", "step", "test|testtime"),
        units={role: unit for role, unit in _BASE_UNITS.items() if role != "time"},
        signed=False,
    ),
    Dialect(
        "Neware",
        labels=(
            row_formats.RECORD_NUMBER,
            "totaltime|cumulativetime|time|relativetime|realtime|时间|相对时间",
        ),
        names={"time": NAMES["time"][:1], "step_time": ("time|relativetime|steptime|时间|相对时间",)},
        reshape=row_formats.unnest,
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
        reshape=row_formats.name_readings,
    ),
    Dialect(
        "Keithley KickStart",
        labels=(r"smu\w?\d?(?:voltage|current)",),
        banner=r"(?m)kickstart|^[,\t] ?(?=[^,\n]{0,80}(?:smu|source|sense|measure))[\w\[\] -]{1,60}\.[a-z]",
    ),
    ZKETECH,
    ARBIN,
)
_BDF_SPELLINGS = (
    {"testtime/s", "voltage/v", "current/a"},
    {"testtime/", "voltage/", "current/"},
    {"test_time_second", "voltage_volt", "current_ampere"},
)


def dialect_of(labels: list[Label], preamble: str) -> Dialect:
    spelt = {label.text.lower().replace(" ", "") for label in labels}
    spelt |= {f"{label.name}/" for label in labels if " / " in label.text}  # some write the labels with other units
    if any(required <= spelt for required in _BDF_SPELLINGS):
        return BDF
    return next((dialect for dialect in DIALECTS if dialect.fits(labels, preamble)), PLAIN)


def direction_of(state: str) -> int:
    """1 for a step name that means charging, -1 for discharging, 0 for rest, and 2 where it does not tell."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"c ?/ ?\d|\d ?c(?![a-z])", " ", state.lower()))  # a C-rate is no charge
    for direction, pattern in (
        (-1, r"d|dis|dsg|dsch|dcc|\w*dchg?|\w*disch\w*|entlad\w*|\w*放电"),
        (1, r"c|cha|\w*chg|\w*charg(?:e|ing)|laden|ladung|\w*充电"),
        (0, "r|rest|pau|pause|wait|idle|ocv|搁置"),
    ):
        if any(re.fullmatch(pattern, word) for word in words):
            return direction
    return 2
