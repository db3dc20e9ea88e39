"""A compiled reader for blocks of clean numbers. It costs half a second to load, so only large files use it."""

import numba
import numpy as np
from numpy.typing import NDArray

from estimation.log import Floats

_POWERS = np.array([float(10**power) for power in range(23)])
_LF, _CR, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _E = b'\n\r "+-0e'
_EXACT = 2**53
_MAX_MANTISSA = 10**17


@numba.njit(cache=True, inline="always")
def _split_float(value: float) -> tuple[float, float]:
    spread = value * 134217729.0
    high = spread - (spread - value)
    return high, value - high


@numba.njit(cache=True)
def _divide_long(digits: int, power: float) -> float:
    """digits / power for more digits than a float holds, corrected by the exact remainder (Dekker 1971)."""
    high = float(digits)
    quotient = high / power
    product = quotient * power
    (a, b), (c, d) = _split_float(quotient), _split_float(power)
    error = ((a * c - product) + a * d + b * c) + b * d
    return quotient + ((high - product) - error + float(digits - int(high))) / power


@numba.njit(cache=True, nogil=True, error_model="numpy")
def scan(data: NDArray[np.uint8], separator: int, decimal: int, slots: NDArray[np.int64], out: Floats) -> int:  # noqa: C901
    """Read whole lines into `out[slots[column], row]`, skipping columns whose slot is negative.

    Returns the number of rows, or -1 at the first irregular thing. An empty cell is NaN. `data` ends in a line feed.
    It is one function because a call for each cell would double its time.
    """
    at, one, row = np.uint64(0), np.uint64(1), 0
    last = len(slots) - 1
    while at < np.uint64(len(data)):
        if row == out.shape[1]:
            return -1
        for column in range(last + 1):
            byte = data[at]
            if slots[column] < 0:
                while byte != separator and byte != _LF and byte != _CR and byte != _QUOTE:
                    at += one
                    byte = data[at]
            else:
                while byte == _SPACE:
                    at += one
                    byte = data[at]
                first = at
                negative = byte == _MINUS
                at += np.uint64(negative or byte == _PLUS)
                digits, exponent, count = 0, 0, 0
                byte = data[at]
                while _ZERO <= byte <= _ZERO + 9 and digits < _MAX_MANTISSA:
                    digits, count = digits * 10 + (byte - _ZERO), count + 1
                    at += one
                    byte = data[at]
                if byte == decimal:
                    at += one
                    byte = data[at]
                    while _ZERO <= byte <= _ZERO + 9:
                        if digits < _MAX_MANTISSA:
                            digits, exponent, count = digits * 10 + (byte - _ZERO), exponent - 1, count + 1
                        at += one
                        byte = data[at]
                if count == 0 and at != first:
                    return -1
                if byte | 32 == _E and count:
                    sign = -1 if data[at + one] == _MINUS else 1
                    at += one + np.uint64(sign < 0 or data[at + one] == _PLUS)
                    first, power = at, 0
                    while _ZERO <= data[at] <= _ZERO + 9 and power < 1000:
                        power = power * 10 + (data[at] - _ZERO)
                        at += one
                    if at == first:
                        return -1
                    exponent, byte = exponent + sign * power, data[at]
                if count == 0:
                    value = np.nan
                elif -23 < exponent <= 0:
                    scale = _POWERS[-exponent]
                    value = digits / scale if digits <= _EXACT else _divide_long(digits, scale)
                elif 0 < exponent < 23:
                    value = digits * _POWERS[exponent]
                else:
                    value = digits * 10.0**exponent
                out[slots[column], row] = -value if negative else value
            if column == last and byte == _CR:
                at += one
                byte = data[at]
            if byte != (_LF if column == last else separator):
                return -1
            at += one
        row += 1
    return row
