"""Outputs that are formulas of the simulator's outputs and inputs."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from tailcouple.errors import SettingsError
from tailcouple.problem.formula import Formula, NoValue
from tailcouple.problem.labels import Labels
from tailcouple.problem.settings import call, checked


def _line(formula: str, unit: str = "", description: str = "") -> tuple[str, str, str]:
    return formula, unit, description


class Derived:
    """The lines of a [derived] table, in a study with these `inputs`. Each is a formula, or a table
    of that and its labels.

    A name that is neither an input nor an earlier line is taken for an output of the simulator,
    until `check` is told which those are.
    """

    def __init__(self, table: Any, inputs: Collection[str]) -> None:
        self.table: dict[str, str] = {}
        self.labels = Labels()
        for name, line in checked(dict[str, Any], table, "derived").items():
            where = f"derived.{name}"
            keys = line if isinstance(line, Mapping) else {"formula": checked(str, line, where)}
            self.table[name], unit, description = call(_line, keys, where)
            self.labels.units.update({name: unit} if unit else {})
            self.labels.descriptions.update({name: description} if description else {})
        self.formulas = {k: Formula(text, f"derived.{k}") for k, text in self.table.items()}
        self._inputs = inputs
        self._beneath: dict[str, dict[str, None]] = {}
        """For each line, every name that it rests on, in order."""
        for name, formula in self.formulas.items():
            if not name.isidentifier() or name == "pi" or name in inputs:
                raise SettingsError(
                    f"derived has the name {name!r}, but a name should be letters, digits and "
                    "underscores, and neither an input's nor pi."
                )
            for later in (n for n in formula.names if n in self.table and n not in self._beneath):
                raise formula.refusal(
                    later,
                    "is not an earlier line. A line may use only those above it, so that "
                    "there is no circle",
                )
            deeper = (n for used in formula.names for n in self._beneath.get(used, ()))
            self._beneath[name] = dict.fromkeys([*deeper, *formula.names])

    def beneath(self, names: Iterable[str]) -> list[str]:
        """These names, each after all that it rests on."""
        return list(
            dict.fromkeys(n for name in names for n in (*self._beneath.get(name, ()), name))
        )

    def sources(self, names: Iterable[str]) -> list[str]:
        """The simulator's outputs that give these outputs."""
        found: list[str] = []
        for name in names:
            others = (n for n in self.beneath([name]) if n not in self._inputs and n != "pi")
            found += [n for n in others if n not in self.table] if name in self.table else [name]
        return list(dict.fromkeys(found))

    def check(self, outputs: Collection[str]) -> None:
        """Refuse a name that is unknown, or ambiguous, if the simulator gives these outputs."""
        for name, formula in self.formulas.items():
            if name in outputs:
                raise SettingsError(
                    f"derived has the name {name!r}, which is an output of the simulator. Give the "
                    "derived output another name."
                )
            known = [*outputs, *self._inputs, *self.table]
            for used in formula.uses(known, "an output, an input or an earlier line"):
                if used in outputs and used in self._inputs:
                    raise formula.refusal(used, "is both an input and an output. Rename one")

    def of(self, known: Mapping[str, float]) -> tuple[dict[str, float], dict[str, str]]:
        """The derived outputs that have a value at a run, and why each of the rest has none."""
        values, faults = dict(known), dict[str, str]()
        for name, formula in self.formulas.items():
            try:
                values[name] = formula.value(values)
            except NoValue as fault:
                earlier = (faults[used] for used in formula.names if used in faults)
                faults[name] = next(earlier, f"{name} = {fault}")
        return {name: values[name] for name in self.table if name not in faults}, faults
