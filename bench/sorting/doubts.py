"""Warnings that the bench, not the cells, may have made the differences between them."""

from collections.abc import Sequence

import numpy as np

from bench.sorting.outcome import SortedCell
from bench.wording import counted
from estimation.sorting.channels import channel_offset, classes_follow_channels
from estimation.sorting.discharge import Discharge, voltages_at

_PLATEAU_SHARES = np.linspace(0.3, 0.6, 7)
_WIDEST_TEMPERATURES_K = 4.0


def bench_warnings(cells: Sequence[SortedCell], discharges: Sequence[Discharge]) -> list[str]:
    """For the cells that passed screening, with their classes."""
    warnings = _channel_warnings(cells, discharges)
    if len({cell.four_wire for cell in cells} - {None}) > 1:
        warnings.append(
            f"{counted(sum(cell.four_wire is False for cell in cells), 'cell')} had two-wire sensing and the rest "
            "four-wire. The drop in the leads is as large as the differences between cells: retest them on four wires."
        )
    temperatures_c = [each.temperature_c for each in discharges if np.isfinite(each.temperature_c)]
    if temperatures_c and np.ptp(temperatures_c) > _WIDEST_TEMPERATURES_K:
        warnings.append(
            f"The discharges began at {min(temperatures_c):.0f} to {max(temperatures_c):.0f} °C. That alone moves "
            "voltage and capacity: retest the coldest and the warmest cells."
        )
    if len({cell.simulated for cell in cells}) > 1:
        warnings.append("Simulated runs are mixed with measured ones. Take them out of the batch.")
    return warnings


def _channel_warnings(cells: Sequence[SortedCell], discharges: Sequence[Discharge]) -> list[str]:
    known = [at for at, cell in enumerate(cells) if cell.channel]
    channels = [cells[at].channel for at in known]
    if len(set(channels)) < 2:
        return []
    remedy = "Compare the channels on one cell, and check the sense leads, before you trust the classes."
    level_v = voltages_at([discharges[at] for at in known], _PLATEAU_SHARES).mean(axis=1)
    if found := channel_offset(channels, level_v, np.array([discharges[at].resistance_ohm for at in known])):
        name, offset_v = found
        side = "higher" if offset_v > 0 else "lower"
        return [f'Cells on the channel "{name}" read {1000 * abs(offset_v):.1f} mV {side} than the rest. {remedy}']
    if classes_follow_channels(channels, np.array([cells[at].class_number for at in known])):
        return [f"The classes line up with the channels that measured the cells. {remedy}"]
    return []
