"""Discharges with figures that are known in closed form."""

import numpy as np

from estimation.log import Log
from estimation.sorting.discharge import last_full_discharge


def sloping_log(capacity_ah=2.5, offset_v=0.0, current_a=2.5, rows=200, resistance_ohm=None):
    """From 4.0 V down a straight line to 3.4 V at 95 %, then down to 2.5 V. With a resistance, a rest comes first."""
    share = np.linspace(0, 1, rows)
    time_s = share * 3600 * capacity_ah / current_a
    volts = np.interp(share, [0, 0.95, 1], [4.0 + offset_v, 3.4 + offset_v, 2.5])
    amps = np.full(rows, -current_a)
    if resistance_ohm is None:
        return Log(time_s, volts, amps)
    rest_v = volts[0] + resistance_ohm * current_a
    return Log(np.r_[-1, 0, time_s] + 1, np.r_[rest_v, rest_v, volts], np.r_[0, 0, amps])


def sloping(*args, **settings):
    return last_full_discharge(sloping_log(*args, **settings), 2.5, 1.7)


def joined(*logs):
    starts = np.cumsum([0] + [log.duration_s + 1 for log in logs])
    return Log(
        np.concatenate([log.time_s + start for log, start in zip(logs, starts, strict=False)]),
        np.concatenate([log.voltage_v for log in logs]),
        np.concatenate([log.current_a for log in logs]),
    )


def steady_log(current_a, voltage_v, seconds):
    return Log(np.linspace(0, seconds, 20), np.full(20, float(voltage_v)), np.full(20, float(current_a)))


def write_log(path, log):
    columns = np.column_stack([log.time_s, log.voltage_v, log.current_a])
    np.savetxt(path, columns, "%.6f", ",", header="Test Time / s,Voltage / V,Current / A", comments="")
    return path
