"""The questions that a study's directory was asked before the present one, and what has changed
beneath their answers since."""

from dataclasses import dataclass

from tailcouple.answer.findings import Findings
from tailcouple.answer.verification import Verification
from tailcouple.problem.inputs.marginal import Marginal
from tailcouple.problem.targets import along
from tailcouple.storage import header, laws, verification
from tailcouple.storage.ledger import Ledger, beneath, estimated
from tailcouple.storage.models import differences, listed

_QUESTION = ("target", "observations", "seeds")


@dataclass(frozen=True)
class Earlier:
    found: Findings
    """As they were when the next question was asked."""
    changes: list[tuple[str, str]]
    """What it rests on that no longer holds, each with how that differs. Any makes it outdated."""
    remarks: list[str]
    """Sentences on how it differs from the present question and still holds."""


def earlier(present: Findings) -> list[Earlier]:
    """The last answer to each, the latest first."""
    now, kept = present.ledger, list[Ledger]()
    for then in reversed(now.earlier if now.directory else []):  # A what-if has no directory.
        if not any(_is_same(then, later) for later in (now, *kept)):
            kept.append(then)
    found = [Findings(header.question_of(then), then) for then in kept]
    return [Earlier(old, _changes(old, present), _remarks(old, present)) for old in found]


def verifications(found: Findings, present: Findings) -> list[tuple[int, Verification, bool]]:
    """All that are recorded of one question: the seed of each, what it found, and whether the
    study's model has changed since."""
    directory, model = found.ledger.directory, present.simulator
    known = verification.read(directory, found.question) if directory else []
    return [
        (each.heading["seed"], Verification(found, each, model), not each.is_of(model))
        for each in known
        if found.step and each.finished_prefix
    ]


def _is_same(first: Ledger, second: Ledger) -> bool:
    old, new = estimated(first.settings), estimated(second.settings)
    alike = all(old.get(key) == new.get(key) for key in _QUESTION) and beneath(old) == beneath(new)
    return alike and not laws.differ(first.law, second.law)


def _changes(old: Findings, present: Findings) -> list[tuple[str, str]]:
    then, now, found = old.ledger, present.ledger, []
    used = list(then.finished.values())[: old.last_step().n_runs]
    known = now.finished | now.shelved

    makers = dict.fromkeys(now.models.made_by.get(run.id) for run in used)
    prints = now.models.fingerprints
    if others := [k for k in makers if k is not None and prints and k != now.models.present]:
        labels = (x for k in others for x in differences(prints[k], prints[now.models.present]))
        how = f"The simulator has changed in {listed(list(dict.fromkeys(labels)))}."
        found.append(("an earlier model", how))
    for name, formula in beneath(then.settings)[1].items():
        if present.question.derived.get(name, formula) != formula:
            found.append(("an earlier formula", f"{name} was derived as {formula}."))

    unused = {old.question.law.set_at_will, present.question.law.set_at_will}
    changed = laws.changes(then.law, now.law, unused)
    if then.settings.get("seeds") != now.settings.get("seeds"):
        changed.append("the seeds were declared differently")
    if changed:
        found.append(("earlier inputs", f"{listed(changed)}."))

    def is_corrected(id: int) -> bool:
        was, run = then.finished[id], known.get(id)
        if run is None or was.inputs != run.inputs or bool(was.outputs) != bool(run.outputs):
            return True
        return any(run.outputs.get(name, value) != value for name, value in was.outputs.items())

    if count := sum(is_corrected(run.id) for run in used):
        found.append(("earlier results", f"{count} of its runs have been corrected or made again."))
    if old.question.ignored_partners:
        found.append(("an earlier release", "It ignored the correlations of the curve's input."))
    return found


def _remarks(old: Findings, present: Findings) -> list[str]:
    found, used = [], old.last_step().n_runs
    name, own = along(present.question.target), old.question.law.laws()
    if name and name in own and name != along(old.question.target):
        law = own[name]
        value = law.description if isinstance(law, Marginal) else f"{law:g}"
        unit = f" ({old.units[name]})" if old.units.get(name) else ""
        found.append(f"Here {name}{unit} is {value}.")
    if used < present.runs:
        found.append(f"It rests on {used:,} of the {present.runs:,} runs.")
    return found
