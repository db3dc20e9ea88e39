"""The settings that procedures share."""

import math

from cellbench.procedures.common_steps import usual_charge_a, usual_discharge_a, usual_end_a, usual_sample_s
from cellbench.procedures.settings import SWITCH, Rule, Setting, Values, round_down
from cellbench.storage.cell_types import CellType

DAY_S = 86400.0
LONGEST_S = 365 * DAY_S
LEAST_A = 1e-6
SAMPLE_RANGE_S = (0.01, 600.0)
_CURRENT_HELP = "In A, or a C-rate: 0.5C."


def sample_period(default: Rule) -> Setting:
    return Setting("sample_s", "Sample every", "s", default, *SAMPLE_RANGE_S, "Limits are checked at every sample.")


def sample_period_for(current_key: str) -> Setting:
    def default(cell: CellType, values: Values) -> float:
        return usual_sample_s(min(_lasts_s(cell, values, current_key), values.get("max_s", math.inf)))

    return sample_period(default)


def sample_change(default: Rule) -> Setting:
    help = "A change of voltage by this much is recorded, however long the sample period. 0 for never."
    return Setting("sample_v", "Also on a change of", "V", default, 0.0, lambda cell, _: _span_v(cell), help)


def _span_v(cell: CellType) -> float:
    return cell.max_voltage_v - cell.min_voltage_v


def discharge_current(key: str, label: str, default: Rule | None = None, low: Rule = LEAST_A) -> Setting:
    default = default or (lambda cell, _: usual_discharge_a(cell))
    return Setting(key, label, "A", default, low, lambda cell, _: cell.max_discharge_a, _CURRENT_HELP)


def charge_current(key: str, label: str = "Charge current", low: float = LEAST_A) -> Setting:
    return Setting(
        key, label, "A", lambda cell, _: usual_charge_a(cell), lambda cell, _: min(low, cell.max_charge_a),
        lambda cell, _: cell.max_charge_a, _CURRENT_HELP,
    )  # fmt: skip


def end_current(charge_key: str) -> Setting:
    return Setting(
        "end_a", "Full at", "A", lambda cell, values: usual_end_a(cell, values[charge_key]),
        lambda _, values: min(LEAST_A, values[charge_key]), lambda _, values: values[charge_key],
        "The charge ends when the current has fallen to this.",
    )  # fmt: skip


def volts(key: str, label: str, default: Rule, help: str = "") -> Setting:
    return Setting(key, label, "V", default, lambda c, _: c.min_voltage_v, lambda c, _: c.max_voltage_v, help)


def seconds(key: str, label: str, default: Rule, low: float = 0.0, high: float = 7 * DAY_S) -> Setting:
    return Setting(key, label, "s", default, low, high, "In seconds, or with a unit: 10 min, 2 h.")


def time_limit(times_nominal: float, extra_s: float) -> Setting:
    def default(cell: CellType, values: Values) -> float:
        return 3600 * math.ceil((times_nominal * _lasts_s(cell, values, "current_a") + extra_s) / 3600)

    return seconds("max_s", "At most", default, 0.01, LONGEST_S)


def _lasts_s(cell: CellType, values: Values, current_key: str) -> float:
    current_a = values.get("power_w", 0.0) / cell.max_voltage_v or values[current_key]
    if resistance_ohm := values.get("resistance_ohm"):
        current_a = (cell.min_voltage_v + 0.25 * _span_v(cell)) / resistance_ohm
    return 3600 * cell.capacity_ah / max(current_a, LEAST_A)


CUTOFF = volts("cutoff_v", "Discharge to", lambda cell, _: cell.min_voltage_v)
CHARGE_TO = volts("voltage_v", "Charge to", lambda cell, _: cell.max_voltage_v)
END_AT_STORAGE = Setting(
    "end_at_storage", "End at storage charge", SWITCH, False, help="Needs both a load and a source."
)
SAMPLE_CHANGE = sample_change(lambda cell, v: round_down(_span_v(cell) / 100) if v.get("sample_s", 0) > 10 else 0)
REST_UNTIL_SETTLED = Setting(
    "rest_until_settled", "End rests once the cell has settled", SWITCH, False,
    help="When it has stayed within 1 mV per cell and 0.2 °C for 5 minutes. The rest's time is then its longest.",
)  # fmt: skip
STARTS_FULL = Setting(
    "starts_full", "Cell is full", SWITCH, False, help="You state that it is, so a low capacity fails.", per_cell=True
)
