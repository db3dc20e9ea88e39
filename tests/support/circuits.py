"""Small cells and logs for the tests of the circuit model."""

import functools

import numpy as np

from benchmarks.simulated_logs import Recorder, recorder
from benchmarks.soc_simulated import PAPERS_CELL, TwoRcCell
from cellbench.storage.cell_types import load_cell_type
from estimation.circuit.fit.segments import Ratings

RATINGS = Ratings(PAPERS_CELL.capacity_ah, PAPERS_CELL.min_voltage_v, PAPERS_CELL.max_voltage_v)
shipped = functools.cache(load_cell_type)


def two_rc_pulses(celsius=25.0, soc=1.0, sets=10):
    bench = Recorder(PAPERS_CELL, TwoRcCell(soc, celsius))
    bench.hold(0, 20, 2)
    for _ in range(sets):
        bench.hold(-8.8, 10, 1)
        bench.hold(0, 60, 2)
        bench.hold(-4.4, 340, 10)
        bench.hold(0, 900, 20)
    return bench.log()


def driven(name="li-ion-18650", seconds=1500, sample_s=5, **cell):
    """A recorder after random pulses, and the SOC that the type's capacity gives for its counted charge."""
    cell_type, random = shipped(name), np.random.default_rng(1)
    bench = recorder(cell_type, **cell)
    start = bench.cell.soc
    bench.hold(0, 30, sample_s)
    for _ in range(seconds // 30):
        bench.hold(-random.uniform(-0.2, 1.8) * cell_type.discharge_a, 30, sample_s)
    return bench, start + bench.log().net_charge_ah() / cell_type.circuit.capacity_ah


def write_log(path, log):
    table = np.column_stack([log.time_s, log.voltage_v, log.current_a])
    np.savetxt(path, table, "%.10g", ",", header="Test Time / s,Voltage / V,Current / A", comments="")
    return path
