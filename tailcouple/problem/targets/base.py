"""What every target shares: its outputs, their limits, and how those combine."""

import math
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, Self

from pydantic import Field

from tailcouple.errors import SettingsError
from tailcouple.problem.formula import Condition, Formula
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.settings import Real, checked, suggest

SMALLEST_PROBABILITY = 1e-12

Positive = Annotated[Real, Field(gt=0)]
_INSTEAD = {
    ("Design", "allowed"): "Give the probability that the design must have as `probability`.",
    ("Design", "period"): "Leave it out, and name the period in the study's description.",
}


@dataclass(frozen=True)
class Limit:
    """One output's part in the failure: it fails where its exceedance exceeds the level."""

    output: str
    sign: int
    threshold: float
    formula: Formula | None = None
    """The threshold, where it depends on the inputs. The number is then only a typical value of
    it, or NaN, and `at` gives the true one."""

    def exceedance(self, value: Any) -> Any:
        return self.sign * (value - self.threshold)

    def at(self, inputs: Mapping[str, Any]) -> Any:
        """The threshold at these inputs, which may be arrays; NaN where it has no value."""
        return self.formula.on_arrays(inputs) if self.formula else self.threshold

    def exceedance_at(self, value: float, inputs: Mapping[str, float]) -> float:
        """Over the threshold at these inputs. Where that has no value, the output fails."""
        exceedance = self.sign * (value - float(self.at(inputs)))
        return sys.float_info.max if math.isnan(exceedance) else exceedance

    def shown(self, digits: int = 10) -> str:
        """The threshold as text."""
        return (
            " ".join(self.formula.text.split()) if self.formula else f"{self.threshold:.{digits}g}"
        )


@dataclass(frozen=True, kw_only=True)
class _Target:
    output: str | Sequence[str] | None = None
    combine: str = "any"

    def __new__(cls, *unnamed: Any, **settings: Any) -> Self:
        valid = [f.name for f in fields(cls)]
        if unnamed:
            raise SettingsError(
                f"{cls.__name__} needs a name for {unnamed[0]!r}: {valid[-2]}= or {valid[-1]}=."
            )
        for key in settings:
            if key not in valid:
                raise SettingsError(
                    f"target has the key {key!r}, unknown to a {cls.__name__.lower()}. "
                    + (_INSTEAD.get((cls.__name__, key)) or suggest(key, [*valid, "estimate"]))
                )
        return super().__new__(cls)

    def __post_init__(self) -> None:
        self._check("combine", str)
        if self.output is not None and not isinstance(self.output, str):
            self._check("output", Annotated[list[str], Field(min_length=1)])
        if condition := self.condition:
            if condition.is_name and condition.names[0] not in self._candidates():
                raise SettingsError(
                    f"target.combine is {self.combine!r}, but it should be 'any', 'all', or "
                    'outputs joined by "and" and "or", as in "a or (b and c)".'
                )
            if candidates := self._candidates():
                used = condition.uses(candidates, "an output of the target")
                for name in (name for name in candidates if name not in used):
                    raise SettingsError(
                        f"target has the output {name!r}, but combine leaves it out. Add it "
                        "there, or remove it from the target."
                    )

    @property
    def condition(self) -> Condition | None:
        """`combine`, if it is an expression."""
        return None if self.combine in ("any", "all") else Condition(self.combine, "target.combine")

    def _listed(self) -> list[str]:
        names = [self.output] if isinstance(self.output, str) else self.output or []
        return list(dict.fromkeys(names))

    def _candidates(self) -> list[str]:
        """The outputs that the target names, apart from `combine`."""
        sides = (getattr(self, key, None) for key in ("above", "below"))
        return self._listed() or [k for side in sides if isinstance(side, Mapping) for k in side]

    def formulas(self) -> dict[str | None, Formula]:
        """The thresholds that are formulas, by output; under None, one that is for all."""
        found: dict[str | None, Formula] = {}
        for key in ("above", "below"):
            side = getattr(self, key, None)
            for name, text in side.items() if isinstance(side, Mapping) else [(None, side)]:
                if isinstance(text, str):
                    found[name] = Formula(text, f"target.{key}" + (f".{name}" if name else ""))
        return found

    def inputs(self, names: Collection[str]) -> list[str]:
        """Those of the inputs `names` that its thresholds use. Any other name is refused."""
        what = "an input (a formula of outputs belongs under derived)"
        used = {name for formula in self.formulas().values() for name in formula.uses(names, what)}
        return [name for name in names if name in used]

    def _check(self, key: str, kind: Any) -> None:
        object.__setattr__(self, key, checked(kind, getattr(self, key), f"target.{key}"))

    def _check_given(self, kind: Any, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) is not None:
                self._check(key, kind)

    @property
    def events_per_year(self) -> float | None:
        """Of which a run stands for one; None if the target says nothing of time."""
        return getattr(self, "per_year", None)

    def named(self) -> list[str]:
        """The outputs that `output` names, or else `combine`; none if neither does."""
        return self._listed() or list(condition.names if (condition := self.condition) else ())

    def outputs(self) -> list[str]:
        """Those that it names anywhere; none if it is about whichever the simulator gives."""
        return self._candidates() or self.named()

    def spanned(
        self, law: JointLaw, conditional: bool = True, whole: bool | None = None
    ) -> JointLaw:
        """The law from which this target's runs are drawn, given the one that was stated. The
        options are a `Question`'s."""
        return law

    def settings(self) -> dict[str, Any]:
        """The [target] table that describes this target."""
        given = {f.name: getattr(self, f.name) for f in fields(self)}
        kind = type(self).__name__.lower()
        return {"estimate": kind} | {k: v for k, v in given.items() if v is not None}
