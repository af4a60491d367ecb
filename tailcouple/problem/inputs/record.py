"""A joint law as the journal holds it."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, Self

from tailcouple.problem.inputs.conditional import Conditional, in_order
from tailcouple.problem.inputs.field import RandomField
from tailcouple.problem.inputs.links import Dependence, recorded, restored
from tailcouple.problem.inputs.marginal import Marginal
from tailcouple.problem.inputs.naming import NamedLaw
from tailcouple.problem.inputs.seeds import Seed
from tailcouple.problem.inputs.varied import Varied


class RecordedLaw(NamedLaw):
    """`notes` are on how the inputs were declared. `units` and `descriptions` are by name, for the
    inputs that have them. Those three are only shown, and are no part of the record."""

    notes: list[str]
    units: dict[str, str]
    descriptions: dict[str, str]
    _pearson: dict[tuple[str, str], Dependence]
    _varied: Varied | None = None

    def to_record(self) -> dict[str, Any]:
        """The law as JSON values. Inputs with equal marginals or conditionals share one entry."""
        marginals, marginal = _shared(self.marginals)
        conditionals, conditional = _shared(self._conditionals.values())
        inputs = []
        for name, law in self._laws.items():
            own = {"marginal": marginal[law]} if isinstance(law, Marginal) else {"constant": law}
            if name in self._conditionals:
                own["conditional"] = conditional[self._conditionals[name]]
            inputs.append({"name": name, **own})
        tables = {"conditionals": conditionals, "varied": self._varied and self._varied.record}
        tables["fields"] = {name: field.to_record() for name, field in self.fields.items()}
        tables["seeds"] = {
            name: asdict(seed) | {"place": self._seed_places[name]}
            for name, seed in self.seeds.items()
        }
        return {
            "inputs": inputs,
            "marginals": marginals,
            "correlations": [
                {
                    "between": list(pair),
                    "value": recorded(self._pearson[pair]),
                    "of_scores": recorded(r),
                }
                for pair, r in self._normal.items()
            ],
        } | {key: table for key, table in tables.items() if table}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """The law that gave `record`, rebuilt without any user's or plugin's code."""
        law = cls.__new__(cls)
        law.notes, law.units, law.descriptions = [], {}, {}
        law._varied = Varied(record["varied"]) if "varied" in record else None
        law.fields = {n: RandomField.from_record(n, f) for n, f in record.get("fields", {}).items()}
        seeds = record.get("seeds", {})
        law.seeds = {name: Seed(s["low"], s["high"], s["simulated"]) for name, s in seeds.items()}
        law._seed_places = {name: seed["place"] for name, seed in seeds.items()}
        marginals = [Marginal(entry) for entry in record["marginals"]]
        conditionals = [Conditional.from_record(entry) for entry in record.get("conditionals", ())]
        inputs = {entry["name"]: entry for entry in record["inputs"]}
        pairs = {tuple(entry["between"]): entry for entry in record["correlations"]}
        law._pearson = {pair: restored(entry["value"]) for pair, entry in pairs.items()}
        law._arrange(
            {
                name: marginals[entry["marginal"]]
                if "marginal" in entry
                else float(entry["constant"])
                for name, entry in inputs.items()
            },
            in_order(
                {n: conditionals[e["conditional"]] for n, e in inputs.items() if "conditional" in e}
            ),
            {pair: restored(entry["of_scores"]) for pair, entry in pairs.items()},
        )
        if law._normal.keys() != pairs.keys():
            raise ValueError("a correlation names no random input")
        return law


def _shared(items: Iterable[Marginal | Conditional]) -> tuple[list[Any], dict[Any, int]]:
    """The different records of these, and the position of each one's."""
    records: list[dict[str, Any]] = []
    position = {}
    for item in dict.fromkeys(items):
        record = item.to_record()
        if record not in records:
            records.append(record)
        position[item] = records.index(record)
    return records, position
