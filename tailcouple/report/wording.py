"""Numbers, intervals and units as the report writes them."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import cycle

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from tailcouple.answer.findings import Findings
from tailcouple.problem.inputs.marginal import Marginal
from tailcouple.problem.labels import one_line
from tailcouple.problem.targets import Design, Quantile

ABSENT = "–"
_WHOLE = re.compile(r"(-?\d[\d.]{0,20}e-\d+|(?<!\w)-\d[\d.]{0,20})|`(tailcouple [a-z -]+)`")
_LONGEST = 100  # of a description that can stand in a sentence
_NOISE = 1e-4  # of the distance between an input's quartiles


def number(value: float, digits: int = 5) -> str:
    if math.isnan(value):
        return ABSENT
    text = f"{value:.{digits}g}"
    if "e+" in text and abs(value) < 1e8:
        return f"{float(text):.0f}"
    return text.replace("e+0", "e").replace("e+", "e")


def numbers(values: ArrayLike, low: float, high: float, digits: int = 5) -> list[str]:
    """With more digits if their usual range, from `low` to `high`, is narrow for their size."""
    extra = math.log10(max(abs(low), abs(high)) / (high - low)) if 0 < high - low < math.inf else 0
    return [number(value, digits + max(0, int(extra) - 1)) for value in np.ravel(values).tolist()]


def values_of(marginal: Marginal, values: ArrayLike, digits: int = 5) -> list[str]:
    """What a search left a hair's breadth from a median of 0 is written as 0."""
    low, lower, median, upper, high = marginal.from_scores([-3, -0.67, 0, 0.67, 3])
    hair = _NOISE * (upper - lower)
    noise = (np.abs(values) < hair) & (abs(median) < hair) & (low < 0)
    return numbers(np.where(noise, 0.0, values), low, high, digits)


def chance(probability: float, digits: int = 3) -> str:
    """A probability in the notation of an estimate, without the zeros at its end."""
    if not 0 < probability < 0.01:
        return f"{probability:.{digits}g}"
    return re.sub(r"\.?0*e", "e", f"{probability:.{digits - 1}e}")


def one_in(probability: float, digits: int = 2) -> str:
    count = float(f"{1 / probability:.{digits}g}")
    for size, word in ((1e15, None), (1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if count >= size:
            return f"1 in {count / size:g} {word}" if word else f"1 in {count:g}"
    return f"1 in {count:,.0f}"


def _description(found: Findings, name: str) -> str:
    text = one_line(found.descriptions.get(name, "")).rstrip(".")
    return f"“{text}”" if 0 < len(text) <= _LONGEST else ""


def meaning(found: Findings, name: str) -> str:
    """A name's description. The share of the seeds stands under their names."""
    if name in found.descriptions or name != " and ".join(found.question.law.seeds):
        return found.descriptions.get(name, "")
    return "The simulator's own randomness"


def described(found: Findings, name: str) -> str:
    """An input or an output in a sentence. Its description is quoted, as it may be any words."""
    return f"{text} ({name})" if (text := _description(found, name)) else name


def gloss(found: Findings, names: Iterable[str]) -> str:
    """A sentence that says what these names mean, if any has a description."""
    texts = [f"{k} is {text}" for k in dict.fromkeys(names) if (text := _description(found, k))]
    return f"Here {'; '.join(texts)}." if texts else ""


def unbroken(text: str) -> Markup:
    """Text in which no line may end inside a number, as it otherwise would at a minus sign, and
    in which our commands are set as code."""
    forms = map(Markup, cycle(["{}", '<span class="whole">{}</span>', "<code>{}</code>"]))
    return Markup().join(f.format(p) for f, p in zip(forms, _WHOLE.split(text), strict=False) if p)


def supported(value: float, lower: float, upper: float) -> list[str]:
    """A value with the digits that its interval supports, and the ends with at least two."""
    three = value, lower, upper
    if all(x % 1 == 0 for x in three if math.isfinite(x)):  # a count, such as of bolts
        return [number(x, 15) for x in three]
    sides = [side for side in (value - lower, upper - value) if 0 < side < math.inf]
    if not sides:
        return [chance(x, 4) if 0 < x < 0.01 else number(x, 6) for x in three]
    # A value that is near one end keeps two digits, however far away the other is.
    last = _leading(min(max(sides) / 1.5, max(min(sides) / 1.5, abs(value) / 10)))
    small = 0 < abs(round(value, -last)) < 0.01

    def text(x: float, place: int) -> str:
        if not (x and math.isfinite(x)):
            return f"{x:zg}"
        x = round(x, -place)
        if x and (small or not 1e-4 <= abs(x) < 1e8):
            return f"{x:.{max(0, _leading(x) - place)}e}"
        return f"{x:z.{max(0, -place)}f}"

    def end(x: float) -> str:
        second = _leading(x) - 1
        return text(x, second if abs(x) > 2 * abs(value) else min(last, second))

    return [text(value, last), end(lower), end(upper)]


def _leading(x: float) -> int:
    """The power of ten of its first digit."""
    return int(f"{x:e}".partition("e")[2] or 0)


def estimate(three: Sequence[float], unit: str = "") -> tuple[str, str]:
    """A value and its interval, either end of which may be open."""
    (value, lower, upper), texts = three, supported(*three)
    unit = f" {unit}".rstrip()
    interval = {
        (True, True): f"from {texts[1]} to {texts[2]}{unit}",
        (True, False): f"from {texts[1]}{unit} upward",
        (False, True): f"up to {texts[2]}{unit}",
        (False, False): "open at both ends",
    }[math.isfinite(lower), math.isfinite(upper)]
    return texts[0] + unit if math.isfinite(value) else "no finite value", interval


def unit_of_answer(found: Findings) -> str:
    """That of a design value, or of a quantile whose outputs share one."""
    target = found.question.target
    if isinstance(target, Design) and (span := found.question.law.span):
        return span.unit(found.units)
    names = list(found.step.chains) if isinstance(target, Quantile) and found.step else []
    units = {found.units.get(name, "") for name in names}
    return units.pop() if len(units) == 1 else ""
