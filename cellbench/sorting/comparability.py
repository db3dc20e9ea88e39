"""Warnings that the bench, not the cells, may have made the differences between them."""

from collections.abc import Sequence

import numpy as np

from cellbench.formatting import counted
from cellbench.sorting.outcome import SortedCell
from estimation.sorting.channels import channel_offset, classes_follow_channels
from estimation.sorting.discharge import Discharge, voltages_at

_PLATEAU_SHARES = np.linspace(0.3, 0.6, 7)
_WIDEST_TEMPERATURES_K = 4.0
_MIN_NOISE_V = 1e-6


def bench_warnings(cells: Sequence[SortedCell], discharges: Sequence[Discharge]) -> list[str]:
    """For the cells that passed screening, with their classes."""
    warnings = _channel_warnings(cells, discharges) + _copy_warnings(cells, discharges)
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
    for caveat in cells[0].caveats:
        if all(any(each.kind == caveat.kind for each in cell.caveats) for cell in cells):
            warnings.append(f"Every sorted cell's capacity has the same caveat. For {cells[0].id}: {caveat.text}")
    if len({cell.simulated for cell in cells}) > 1:
        warnings.append("Simulated runs are mixed with measured ones. Take them out of the batch.")
    return warnings


def _copy_warnings(cells: Sequence[SortedCell], discharges: Sequence[Discharge]) -> list[str]:
    """A run beside its own export would put one cell into a pack twice, as the best match there is."""
    alike: dict[bytes, list[str]] = {}
    for cell, discharge in zip(cells, discharges, strict=True):
        if discharge.noise_v > _MIN_NOISE_V:  # only noise makes two equal curves more than a coincidence
            alike.setdefault(np.append(discharge.voltage_v, discharge.capacity_ah).tobytes(), []).append(cell.id)
    copies = [ids for ids in alike.values() if len(ids) > 1]
    if not copies:
        return []
    others = sum(map(len, copies)) - 2
    return [
        f"{copies[0][0]} and {copies[0][1]} have exactly the same readings"
        + (f", and so have {counted(others, 'other cell')}" if others else "")
        + ". If one file is a copy or an export of another, take it out of the batch."
    ]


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
