"""Writing a number so that any solver, Fortran's included, reads what was meant."""

import functools
import math

DIGITS = 12  # At most 19 characters: CalculiX, for one, stops at more than 20.


def free(value: float) -> str:
    """Always with a decimal point, without which a Fortran F or E field rescales the number."""
    mantissa, e, exponent = f"{value:.{DIGITS}g}".partition("e")
    return mantissa + ("" if "." in mantissa else ".0") + e + exponent


@functools.lru_cache(maxsize=1024)  # Rounding an input and writing it ask the same question.
def fixed(value: float, width: int) -> str | None:
    """`value` in exactly `width` characters with as many digits as fit; None if none do."""
    for digits in range(min(17, width), 0, -1):
        mantissa, _, exponent = f"{abs(value):.{digits - 1}e}".partition("e")
        if digits > 1 and float(f"{abs(value):.{digits - 2}e}") == abs(value):
            continue  # Fewer digits say the same.
        figures = mantissa.replace(".", "").rstrip("0") or "0"
        for text in _spellings(figures, int(exponent) + 1):
            text = "-" * (value < 0) + text
            if len(text) <= width and math.isfinite(float(text)):
                return text.rjust(width)
    return None


def _spellings(figures: str, point: int) -> list[str]:
    """Ways to write `figures` with the decimal point after `point` of them, plainest first."""
    if point <= 0:
        plain = "." + "0" * -point + figures
        spellings = ["0" + plain, plain]
    else:
        plain = figures[:point].ljust(point, "0") + "." + figures[point:]
        spellings = [plain + "0"] * plain.endswith(".") + [plain]
    # Moving the point can shorten the exponent by a digit.
    places = [1, *range(len(figures) + 1)]
    return spellings + [f"{figures[:n]}.{figures[n:]}E{point - n}" for n in places]
