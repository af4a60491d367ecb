"""An input whose law depends on other inputs, its parents, through formulas."""

import graphlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from tailcouple.errors import SettingsError
from tailcouple.problem.inputs.declared import REPEATS, Dependent, declared_at
from tailcouple.problem.inputs.exploring import quantiles_of
from tailcouple.problem.inputs.family import Family
from tailcouple.problem.inputs.family_search import Ancestry, family_of
from tailcouple.problem.inputs.laws import Array
from tailcouple.problem.inputs.marginal import (
    Marginal,
    marginal_of,
    shared_record,
    simplest,
    table_record,
)


@dataclass(frozen=True, eq=False)
class Conditional:
    """`shown` holds the description and the tail hint, as in a marginal's record, and the
    `fractile` of the characteristic value.

    `family` gives the input's values. It is None while every parent is constant, and the input is
    then an ordinary one. `spare` holds the tables that were made for other laws of the parents.
    """

    formulas: Mapping[str, str]
    parents: tuple[str, ...]
    shown: Mapping[str, Any]
    constants: Mapping[str, float] = field(default_factory=dict)
    """The parents that are constant."""
    family: Family | None = None
    spare: tuple[Family, ...] = ()
    notes: tuple[str, ...] = ()
    declared: Dependent | None = None
    """With the law's own code, which stays in the process that the user gave it to."""

    @classmethod
    def of(cls, declared: Dependent, names: Collection[str]) -> "Conditional":
        """In a study with these inputs. It is of no use until it is `given` its parents."""
        used = (
            n for formula in declared.formulas.values() for n in formula.uses(names, "an input")
        )
        shown = shared_record(declared)
        if declared.characteristic:
            shown["fractile"] = declared.characteristic
        texts = {key: formula.text for key, formula in declared.formulas.items()}
        return cls(texts, tuple(dict.fromkeys(used)), shown, declared=declared)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = self.formulas, self.parents, self.shown, self.constants, self.family, self.spare
        return Conditional, fields

    @property
    def tables(self) -> tuple[Family, ...]:
        return (self.family, *self.spare) if self.family else self.spare

    def knowing(self, other: "Conditional") -> "Conditional":
        """With the tables of `other` too, which is this input under other laws of its parents."""
        return replace(
            self, spare=self.spare + tuple(t for t in other.tables if t not in self.tables)
        )

    def given(self, ancestry: Ancestry, where: str) -> tuple["Conditional", Marginal | float]:
        """This input under that law of its parents, and its unconditional law."""
        family = next((t for t in self.tables if t.covers(ancestry.terms(t.formulas)[1])), None)
        spare = tuple(table for table in self.tables if table is not family)
        known = replace(self, constants=ancestry.constants, family=None, spare=spare)
        if family is None:
            if self.declared is None:
                raise SettingsError(
                    f"The distribution of {where} depends on {' and '.join(self.parents)}, and the "
                    "recorded study does not hold it for these new values. Give its distribution "
                    "again, together with the one that you are changing."
                )
            if not ancestry.dimension:
                declared = declared_at(self.declared, ancestry.constants)
                marginal = marginal_of(declared)
                notes = *getattr(declared.source, "notes", ()), *marginal.caveats()
                return replace(known, notes=notes), simplest(marginal)
            if self.declared.characteristic and self.declared.has_any(REPEATS):
                raise SettingsError(
                    f"{where} has characteristic, together with largest_of or smallest_of and a "
                    "formula of random inputs. The characteristic value cannot be computed in that "
                    "case. Remove characteristic."
                )
            family = family_of(self.declared, ancestry, where)
        return replace(known, family=family), self._unconditional(family, ancestry)

    def _unconditional(self, family: Family, ancestry: Ancestry) -> Marginal:
        support = family.support(ancestry.terms(family.formulas[:2])[1])

        def value(u: Array) -> Array:
            return np.clip(family.values(ancestry(u[:, 1:]), u[:, 0]), *support)

        z, x = quantiles_of(value, 1 + ancestry.dimension)
        marginal = Marginal(record := {**self.shown, **table_record(z, x, support)})
        if fractile := self.shown.get("fractile"):
            return Marginal(
                record | {"characteristic": float(marginal.from_scores(ndtri(fractile)))}
            )
        return marginal

    def to_record(self) -> dict[str, Any]:
        return {
            "formulas": dict(self.formulas),
            "parents": list(self.parents),
            "shown": dict(self.shown),
            "constants": dict(self.constants),
            "table": self.family.record if self.family else None,
            "spare": [table.record for table in self.spare],
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Conditional":
        family = Family(record["table"]) if record["table"] else None
        known = record["formulas"], tuple(record["parents"]), record["shown"], record["constants"]
        return cls(*known, family, tuple(map(Family, record["spare"])))


def in_order(conditionals: Mapping[str, Conditional]) -> dict[str, Conditional]:
    """Each after its parents."""
    graph = {name: conditional.parents for name, conditional in conditionals.items()}
    try:
        order = list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        first, *others = reversed(error.args[1])
        raise SettingsError(
            f"The distribution of {first} depends on {', which depends on '.join(others)}. No "
            "input may depend on itself: remove the formula from one of these."
        ) from None
    return {name: conditionals[name] for name in order if name in conditionals}
