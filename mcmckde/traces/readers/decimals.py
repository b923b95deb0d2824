"""The fast way through a large table of short decimal numbers, which is what Stan writes.

`numpy.loadtxt` and `pandas.read_csv` on blocks both take about twice as long. A whole number below
2^53 and a power of ten up to 10^22 are exact in float64, so their product or quotient is correctly
rounded (Clinger's fast path). Any other cell is left to Python's `float`.
"""

import numpy as np

from mcmckde.draws import Array
from mcmckde.numerics.compiled import compiled

_POWERS = np.array([float(10**k) for k in range(23)])
_MOST_DIGITS = 18
_EXACT = 2**53
# With more than this share of other cells, NumPy's parser is the faster.
_OTHERS = 0.1
_END, _SPACE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _E = b"\n +-.09e"


def plain_numbers(text: str, separator: str, shape: tuple[int, int]) -> Array | None:
    """The numbers in these whole lines, or None if the lines hold anything else."""
    if not (text.isascii() and text.endswith("\n")) or 2 * shape[0] * shape[1] > len(text):
        return None
    values = np.empty(shape)
    others = np.empty((int(_OTHERS * values.size) + 1, 3), np.int64)
    data = np.frombuffer(text.encode(), np.uint8)
    count = _scan(data, ord(separator), shape[1], _POWERS, values.ravel(), others)
    if count < 0 or "_" in text:
        return None
    try:
        cells = [float(text[start:stop]) for start, stop in others[:count, 1:].tolist()]
    except ValueError:
        return None
    values.flat[others[:count, 0]] = cells
    return values


@compiled
def _scan(
    data: Array, separator: int, width: int, powers: Array, values: Array, others: Array
) -> int:
    """Fill `values`, and list each other cell's (place, start, stop). Returns their count, or -1.

    The data has a line end for each row and ends with one, so no loop runs past it.
    """
    one, at, count, column = np.uint64(1), np.uint64(0), 0, 0
    for place in range(len(values)):
        start = at
        while data[at] == _SPACE:
            at += one
        is_negative = data[at] == _MINUS
        at += np.uint64(is_negative)
        whole, digits, exponent = 0, 0, 0
        while _ZERO <= data[at] <= _NINE:
            whole, digits, at = 10 * whole + (data[at] - _ZERO), digits + 1, at + one
        if data[at] == _POINT:
            at += one
            while _ZERO <= data[at] <= _NINE:
                whole, exponent, at = 10 * whole + (data[at] - _ZERO), exponent - 1, at + one
        is_plain = 0 < digits - exponent <= _MOST_DIGITS and whole < _EXACT
        if data[at] == _E and (data[at + one] == _MINUS or data[at + one] == _PLUS):
            sign, power, digits, at = 1 - 2 * (data[at + one] == _MINUS), 0, 0, at + one + one
            while _ZERO <= data[at] <= _NINE:
                power, digits, at = 10 * power + (data[at] - _ZERO), digits + 1, at + one
            is_plain, exponent = is_plain and 0 < digits < 5, exponent + sign * power
        while data[at] != separator and data[at] != _END:
            is_plain, at = False, at + one
        column = column + 1 if column + 1 < width else 0
        if (data[at] == _END) != (column == 0):
            return -1
        if is_plain and abs(exponent) < len(powers):
            size = whole / powers[-exponent] if exponent < 0 else whole * powers[exponent]
            values[place] = -size if is_negative else size
        elif count < len(others):
            others[count, 0], others[count, 1], others[count, 2] = place, start, at
            count += 1
        else:
            return -1
        at += one
    return count
