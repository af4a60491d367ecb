"""Making one number of the places that a rule has found."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, Literal, NamedTuple

import numpy as np

from tailcouple.problem.formula import Formula, NoValue
from tailcouple_adapters.executable.gathering import Gathered
from tailcouple_adapters.executable.output import Output
from tailcouple_adapters.executable.picking import Unreadable
from tailcouple_adapters.executable.places import Place, Stretch
from tailcouple_adapters.executable.suffixes import Number, as_spice


class Doubt(NamedTuple):
    """Why a value that was read may not be the one that is meant, and the key that decides."""

    text: str
    only_if: Literal["", "above", "below", "always"] = ""
    """It matters only if failure is on this side, or only if every run has it."""


class Reading(NamedTuple):
    value: float
    source: str
    """The words that say where it was found."""
    suffixes: dict[str, str]
    """What came after its numbers, by what must agree with it in other runs."""
    doubts: list[Doubt]


class SuffixChanged(Unreadable):
    """The numbers of one output are not all in one unit."""

    def __init__(self, one: str, other: str) -> None:
        super().__init__(
            f"the suffix changes from {one or 'none'} to {other or 'none'}, so the numbers may be "
            'in different units. Set suffixes = "spice" if these are scale factors, as p is 1e-12, '
            'or suffixes = "ignore" if they do not scale the number'
        )


def reduced(output: Output, places: Iterator[Place], gathered: Gathered | None = None) -> Reading:
    """Every value and its row's other cells are added to `gathered`."""
    total, count, best = 0.0, 0, -math.inf
    reader, sign = _Reader(output), -1 if output.reduce == "min" else 1
    for place in _wanted(output, places):
        values = reader.many(place.stretch) if place.stretch else reader.one(place)
        if gathered:
            gathered.add(place, values)
        value: Any = abs(values) if output.reduce == "absmax" and not place.is_absent else values
        if isinstance(value, np.ndarray) and place.stretch:
            with np.errstate(all="ignore"):  # The sum is made in the same order as row by row.
                total = float(np.cumsum(np.append(total, value))[-1])
            count, index = count + len(value), int(np.argmax(sign * value))
            value, place = value[index], place.stretch.row(index)
        else:
            total, count = total + float(value), count + 1
        if sign * value > best:
            best, result, found = float(sign * value), float(value), place
    source = f"{found.where}: {found.shown(is_read=True)}"
    if found.is_absent:
        source = f"as it is absent from this section:\n{found.text}"
    if output.reduce in ("sum", "mean"):
        result = total / count if output.reduce == "mean" else total
        source = source if found.is_absent else f"the largest at {source}"
    if not math.isfinite(result):
        raise Unreadable("the sum is too large to hold")
    source = source if count == 1 else f"the {output.reduce} of {count} values; {source}"
    return Reading(result, source, reader.suffixes, list(reader.doubts.values()))


class _Reader:
    """Gives the values of places, and notes their suffixes and doubts."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._formula = Formula(output.formula) if output.formula else None
        self.suffixes: dict[str, str] = {}
        self.doubts: dict[str, Doubt] = {}

    def one(self, place: Place) -> float:
        try:
            numbers = place.read()
            if place.is_absent:
                value = numbers[0].value
            else:
                values = _values(self._output, numbers, self.suffixes)
                value = self._formula.value(values) if self._formula else values[""]
        except SuffixChanged:
            raise
        except (Unreadable, NoValue) as fault:
            raise _at(place, str(fault)) from None
        for number in numbers:
            if number.doubt and number.doubt not in self.doubts:
                self.doubts[number.doubt] = Doubt(f"at {place.where}, {number.doubt}")
        return value

    def many(self, stretch: Stretch) -> np.ndarray:
        output = self._output
        named = dict(zip(output.fields or [""], stretch.numbers, strict=True))
        values = self._formula.on_arrays(named) if self._formula else named[""].copy()
        is_faulty = np.isnan(values)
        for column in stretch.numbers if output.crash_values else ():
            is_faulty |= np.isin(column, output.crash_values or ())
        end = int(is_faulty.argmax()) if is_faulty.any() else len(values)
        # The rows have the same suffixes, which a zero does not show.
        for index in sorted({int(np.argmax(column != 0)) for column in stretch.numbers}):
            if index < end:
                self.one(stretch.row(index))
        if end < len(values):
            self.one(stretch.row(end))  # which says why
            raise _at(stretch.row(end), "the formula has no value")
        return values


def _at(place: Place, fault: str) -> Unreadable:
    return Unreadable(f"{fault}, at {place.where}: {place.shown().strip()}", place.line)


def _wanted(output: Output, places: Iterator[Place]) -> Iterator[Place]:
    """Those to read, of which there is at least one."""
    if output.reduce == "first":
        places = islice(places, 1)
    elif output.reduce == "last":
        places = iter(deque(places, maxlen=1))
    head = list(islice(places, 2))
    if not head:
        raise Unreadable("it holds no number")
    if len(head) > 1 and not output.reduce:
        marker = "" if output.csv_column or output.json is not None else ", or say which with after"
        raise Unreadable(
            f"there are several values ({head[0].where}, {head[1].where}, ...); set reduce to max, "
            f"min, absmax, sum, mean, first or last{marker}",
            head[0].line,
        )
    return chain(head, places)


def _values(output: Output, numbers: list[Number], suffixes: dict[str, str]) -> dict[str, float]:
    """The numbers at one place, by the names of their fields. Their suffixes join `suffixes`."""
    values = {}
    for name, number in zip(output.fields or [""], numbers, strict=True):
        if number.value in (output.crash_values or ()):
            raise Unreadable(f"{number.value:g} is one of crash_values")
        if output.suffixes == "spice":
            try:
                number = as_spice(number)
            except ValueError as fault:
                raise Unreadable(str(fault)) from None
        for kind, suffix in number.kinds.items() if output.suffixes != "ignore" else ():
            if (earlier := suffixes.setdefault(f"{name} {kind}", suffix)) != suffix:
                raise SuffixChanged(earlier, suffix)
        values[name] = number.value
    return values
