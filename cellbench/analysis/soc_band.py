"""The band of an SOC, and how it is written."""

from cellbench.formatting import percent

WIDE = 0.15
"""From this half-width on, the middle of a band means little, and its range is shown."""
NARROWS = "The range narrows once the cell is full or empty."


def wide_range(soc: float, std: float | None) -> tuple[int, int] | None:
    """A wide band's ends in percent, inside 0 to 100; None for a narrow one."""
    if std is None or not 2 * std >= WIDE:
        return None
    low, high = (round(100 * min(max(end, 0.0), 1.0)) for end in (soc - 2 * std, soc + 2 * std))
    return low, high


def with_band(value: float, std: float | None) -> str:
    return percent(value, 1) + ("" if std is None else f" ± {200 * std:.1f}")
