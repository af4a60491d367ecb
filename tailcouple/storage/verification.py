"""The record of a study's verifications, in a journal of their own.

Draws are recorded before they are run, so that the same ones are made on resuming: replacing
those that were slow to finish would bias the estimate.
"""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcouple.problem.inputs.rounded import as_stated
from tailcouple.problem.question import Question
from tailcouple.problem.records import Run
from tailcouple.problem.settings import Real, checked
from tailcouple.storage import header, journal, laws
from tailcouple.storage.journal import FORMAT_VERSION, Entry, strict
from tailcouple.storage.ledger import beneath, estimated
from tailcouple.storage.models import Digests, differences

VERIFICATION = "verification.jsonl"
FIRST_ID = 10_001
"""Beyond the ids of the study's own runs, which name folders and jobs."""

_NO_BEARING = ("budget", "tolerance", "method", "on_crash")


@dataclass
class Series:
    """The runs of one verification, listed in the order of their ids."""

    heading: Entry
    """What it verifies, and with which simulator and seed."""
    x: list[NDArray[np.float64]] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    expected: list[bool] = field(default_factory=list)
    exceedances: dict[int, float] = field(default_factory=dict)
    """Of the finished runs, by id; NaN for a crash."""
    likelihoods: dict[int, float] = field(default_factory=dict)
    """Of the observations that each of those shows, where there are any."""
    crashes: dict[int, Entry] = field(default_factory=dict)
    reopened: set[int] = field(default_factory=set)
    """The crashes that are to be made again. They count until then, or the runs after them would
    not, and a disagreement could vanish."""
    warned: list[Run] = field(default_factory=list)
    """The runs of which the simulator warned."""
    unwarned: Run | None = None
    """One of the others, since some warnings count only if every run has them."""
    shared_files: list[str] = field(default_factory=list)
    remembered: dict[int, dict[str, Any]] = field(default_factory=dict)
    """By id, what the unfinished runs want back if they are made again."""

    def apply(self, entry: Entry) -> None:
        match entry["kind"]:
            case "draws":
                self._draw(entry)
            case "runs":
                for run in entry["runs"]:
                    self._finish(run)
            case "reopen":
                self.reopened |= {self.crashes[id]["id"] for id in entry["ids"]}
            case "remember":
                self.remembered[entry["id"]] = dict(entry["values"])
            case "shared":
                self.shared_files = list(map(str, entry["files"]))
            case other:
                raise ValueError(other)

    def _draw(self, entry: Entry) -> None:
        x, weights = np.array(entry["x"], float), np.array(entry["weights"], float)
        sizes = {len(x), len(weights), len(entry["expected"])}
        if entry["first"] != self.ids.stop or len(sizes) > 1 or not (weights >= 0).all():
            raise ValueError("not as a verification would have written it")
        self.x += list(x)
        self.weights += weights.tolist()
        self.expected += map(bool, entry["expected"])

    def _finish(self, run: Entry) -> None:
        if (id := run["id"]) not in self.ids:
            raise ValueError("it was not drawn")
        self.exceedances[id] = float(run.get("exceedance", math.nan))
        self.likelihoods[id] = float(run.get("likelihood", "exceedance" in run))
        if "exceedance" in run:
            self.crashes.pop(id, None)
        else:
            self.crashes[id] = run | {"reason": str(run["reason"])}
        self.reopened.discard(id)
        self.remembered.pop(id, None)
        if "warnings" in run:
            texts = {name: list(map(str, each)) for name, each in run["warnings"].items()}
            self.warned.append(Run(id, {}, outputs=run["outputs"], warnings=texts))
        elif self.unwarned is None and "exceedance" in run:
            self.unwarned = Run(id, {}, outputs=run["outputs"])

    @property
    def at(self) -> float | None:
        """For a design, the value of its input at which the probability is verified."""
        return self.heading.get("at")

    def lacks(self, id: int) -> bool:
        """Whether this run is still to be made."""
        return id not in self.exceedances or id in self.reopened

    @property
    def has_worked(self) -> bool:
        return len(self.exceedances) > len(self.crashes)

    @property
    def ids(self) -> range:
        return range(FIRST_ID, FIRST_ID + len(self.x))

    @property
    def finished_prefix(self) -> range:
        """The ids of the finished runs, up to the first that is not."""
        unfinished = (id for id in self.ids if id not in self.exceedances)
        return range(FIRST_ID, next(unfinished, self.ids.stop))

    def is_of(self, model: Digests | None) -> bool:
        """Whether it verifies the study's present model, and not an earlier one."""
        return self.heading["model"] == model or not self.changes(model)

    def changes(self, model: Digests | None) -> list[str]:
        """What differs between its simulator and the study's present one."""
        # A study's fingerprint of an unchanged model is written anew when its format is old.
        if model is None or self.heading["model"] == model:
            return self.heading["changes"]
        return differences(self.heading["simulator"], model)


def _settings(question: Question) -> dict[str, Any]:
    settings = estimated(header.settings_of(question))
    settings["derived"] = beneath(settings)[1]
    return strict({key: value for key, value in settings.items() if key not in _NO_BEARING})


def differing(first: Question, second: Question) -> list[str]:
    """What makes two questions have different answers."""
    old, new = (_settings(q) | {"on_crash": q.on_crash} for q in (first, second))
    found = [key for key in old | new if old.get(key) != new.get(key)]
    stated = (as_stated(strict(question.law.to_record())) for question in (first, second))
    return [*found, "inputs"] if "inputs" not in found and laws.differ(*stated) else found


def heading(
    question: Question, model: Digests | None, simulator: Digests, changes: list[str], seed: int
) -> Entry:
    """`model` is the study's fingerprint, and `changes` what differs in `simulator`'s."""
    return {
        "kind": "verification",
        "format_version": FORMAT_VERSION,
        "settings": _settings(question),
        "law": strict(question.law.to_record()),
        "model": model,
        "simulator": simulator,
        "changes": changes,
        "seed": seed,
    }


def read(directory: Path, question: Question) -> list[Series]:
    """The verifications of this question, with the one that was last taken up at the end.

    A heading begins a series or takes it up again, and the lines after it belong to that.
    """
    found: list[Series] = []
    series, wanted = None, False
    settings, law = _settings(question), strict(question.law.to_record())
    for line, entry in enumerate(journal.entries(directory, VERIFICATION), 1):
        try:
            if entry["kind"] == "verification":
                series = next((s for s in found if s.heading == entry), Series(entry))
                if not entry.keys() >= {"model", "simulator", "changes", "seed"}:
                    raise ValueError("not as a verification would have written it")
                checked(Real | None, series.at, "at")
                if wanted := entry["settings"] == settings and not laws.differ(entry["law"], law):
                    found = [other for other in found if other is not series] + [series]
            elif series is None:
                raise ValueError("no verification has begun")
            elif wanted:
                series.apply(entry)
        except Exception:  # A line may hold anything, and so may fail in any way.
            raise journal.damaged(directory, line, VERIFICATION) from None
    return found
