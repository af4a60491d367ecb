"""Numbers as they are shown."""

import math


def figures(value: float, lower: float, upper: float) -> list[str]:
    """The three numbers, with digits enough to tell them apart."""
    digits, width = 4, upper - lower
    if 0 < width < abs(value) < math.inf:
        digits = min(max(4, math.ceil(math.log10(abs(value) / width)) + 2), 12)
    style = f".{digits - 1}e" if 0 < abs(value) < 0.01 else f".{digits}g"
    return [format(number, style) for number in (value, lower, upper)]


def with_interval(value: float, lower: float, upper: float) -> str:
    return "{} ({} to {})".format(*figures(value, lower, upper))
