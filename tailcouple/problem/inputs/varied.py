"""An input's law with one key, such as its mean, set at will within a range."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from tailcouple.errors import SettingsError
from tailcouple.problem.formula import Formula
from tailcouple.problem.inputs.curve import tabulate
from tailcouple.problem.inputs.declared import (
    HIGH_END,
    LOW_END,
    VALUE,
    Declared,
    Dependent,
    as_declared,
)
from tailcouple.problem.inputs.family import Family, evaluated
from tailcouple.problem.inputs.family_search import Ancestry, family_of
from tailcouple.problem.inputs.laws import Array, ends_record
from tailcouple.problem.inputs.marginal import Marginal, marginal_of, shared_record, table_record
from tailcouple.problem.inputs.span import END, Span, span
from tailcouple.problem.settings import suggest

_PLACES = 17  # across the range
_TAIL = np.arange(4 * END, 41) / 4  # normal scores


class Varied:
    """It is always built from its record, so it needs none of the law's code.

    `table` is the `Family` of the laws, and `characteristic` holds pairs of a value of the key and
    the input's characteristic value there. `plain` is the family before `truncate` and
    `largest_of`, which derivatives need, and `reshaping` holds those as a marginal's record does.
    """

    def __init__(self, record: Mapping[str, Any]) -> None:
        self.record = dict(record)
        self.span = Span(**record["span"])
        self._family = Family(record["table"])
        self._plain = Family(record["plain"]) if "plain" in record else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Varied, (self.record,)

    @classmethod
    def of(cls, declared: Declared | None, varied: Span) -> "Varied":
        law = _with_formula(declared, varied)
        places = _places(varied)
        try:
            members = [law.at({str(varied.parameter): x}) for x in places.tolist()]
        except SettingsError as error:
            raise SettingsError(
                f"target.between takes the {varied.parameter} of {varied.name} to a value at which "
                f"it has no valid distribution: {error}"
            ) from None
        stand_in = span(varied.low, varied.high)
        ancestry = Ancestry(1, lambda u: {VALUE: stand_in.from_scores(u[:, 0])}, {})
        values = [member.characteristic_value for member in members if law.characteristic]
        return cls(
            {
                "span": {"name": varied.name, "low": varied.low, "high": varied.high}
                | {"parameter": varied.parameter},
                "shown": shared_record(law),
                "table": family_of(law, ancestry, f"inputs.{varied.name}").record,
                "characteristic": [places.tolist(), values] if values else None,
            }
            | _before_reshaping(law, members[0], members[-1], ancestry)
        )

    def at(self, value: float) -> Marginal:
        """The law with the key at this value."""
        record = self._shown(f"{self.span.parameter} {value:.6g}") | _table_at(self._family, value)
        if self._plain:
            plain = {"description": "", **_table_at(self._plain, value)}
            record |= {"untruncated": plain, **self.record["reshaping"]}
        if table := self.record["characteristic"]:
            record["characteristic"] = float(CubicSpline(*table)(value))
        return Marginal(record)

    @cached_property
    def widest(self) -> Marginal:
        """The stand-in for them all. It reaches as far as any of them does, and is even between."""
        places, family = _places(self.span), self._family
        low = np.min([family.values({VALUE: x}, -_TAIL[::-1]) for x in places], axis=0)
        high = np.max([family.values({VALUE: x}, _TAIL) for x in places], axis=0)
        middle = np.linspace(-END, END, 9)[1:-1]
        z = np.r_[-_TAIL[::-1], middle, _TAIL]
        x = np.r_[low, np.interp(middle, [-END, END], [low[-1], high[0]]), high]
        kept = np.r_[True, np.diff(x) > 0]
        words = f"{self.span.parameter} set between {self.span.low:.6g} and {self.span.high:.6g}"
        return Marginal(
            self._shown(words) | table_record(z[kept], x[kept], _support(family, places))
        )

    def _shown(self, words: str) -> dict[str, Any]:
        shown = self.record["shown"]
        return {**shown, "description": f"{shown['description']}, but with the {words}"}


def _support(family: Family, values: Array) -> tuple[float, float]:
    terms = evaluated(family.formulas[:2], {VALUE: values}, len(values))
    ends = np.array([family.support(row[None]) for row in terms])
    return float(ends[:, 0].min()), float(ends[:, 1].max())


def _table_at(family: Family, value: float) -> dict[str, Any]:
    support = _support(family, np.array([value]))
    curve = tabulate(lambda z: family.values({VALUE: value}, z), support)
    return table_record(curve.z, curve.x, support)


def _before_reshaping(
    law: Dependent, first: Declared, last: Declared, ancestry: Ancestry
) -> dict[str, Any]:
    """Nothing if the law is not reshaped, or if the reshaping is itself what is varied."""
    reshaping = first.repeats, first.truncation
    if reshaping == (1, None) or reshaping != (last.repeats, last.truncation):
        return {}
    opened = {LOW_END: -np.inf, HIGH_END: np.inf}
    numbers = {key: x for key, x in law.numbers.items() if key not in opened}

    def at(values: Mapping[str, float]) -> Declared:
        return as_declared(law.at({**values, **opened}).source, "")

    try:
        plain = family_of(replace(law, numbers=numbers, at=at), ancestry, "")
    except SettingsError:  # The derivatives are then NaN, which is no reason to refuse the study.
        return {}
    truncation = first.truncation and ends_record(first.truncation)
    return {"plain": plain.record, "reshaping": {"repeats": reshaping[0], "truncation": truncation}}


def _places(varied: Span) -> Array:
    return (np.geomspace if varied.low > 0 else np.linspace)(varied.low, varied.high, _PLACES)


def _with_formula(declared: Declared | None, varied: Span) -> Dependent:
    """The input, with the key that is varied as a formula of `VALUE`."""
    name, key = varied.name, str(varied.parameter)
    opening = f"target.parameter is {key!r}, but"
    if declared is None or declared.keys is None:
        raise SettingsError(
            f"{opening} {name} has no parameters that can be varied. Give it a distribution whose "
            'parameters are numbers, as in tc.distribution("normal", mean=10, sd=0.3). If the '
            "study was loaded from its directory, give that distribution again."
        )
    usual = marginal_of(declared)
    if usual.stepped or usual.data is not None:
        raise SettingsError(
            f"{opening} only a continuous distribution that is not from measurements can be "
            f"varied, and {name} is {declared.description}."
        )
    if key not in declared.keys.numbers:
        valid = filter(str.isidentifier, declared.keys.numbers)
        raise SettingsError(
            f"{opening} the distribution of {name} has no such key. {suggest(key, valid)}"
        )
    return declared.with_formula(key, Formula(VALUE))
