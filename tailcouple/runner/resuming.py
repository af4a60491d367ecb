"""Opening a study: what is refused, what is recorded, and which runs are made again."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from tailcouple.algorithm import loop
from tailcouple.errors import SettingsError
from tailcouple.problem import screening
from tailcouple.problem.cases import cases_of
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.inputs.rounded import as_stated, rounded_law, roundings_in
from tailcouple.problem.question import Question
from tailcouple.problem.records import Run
from tailcouple.problem.targets import Design, along, target_from
from tailcouple.simulators import Wrapped
from tailcouple.storage import arrays, header, history, laws, models
from tailcouple.storage.journal import JOURNAL, Entry, strict
from tailcouple.storage.ledger import Ledger


def refuse_unfit(directory: Path) -> None:
    if directory.is_file():
        raise SettingsError(f"{directory} is a file, but a study is recorded in a directory.")
    history.refuse_newer(directory)
    if (directory / history.HISTORY).exists() and not (directory / JOURNAL).exists():
        raise SettingsError(
            f"{directory} has a {history.HISTORY} but no {JOURNAL}, so it cannot be resumed. "
            "Restore the journal, or use another directory."
        )


def check_outputs(question: Question, finished: Sequence[Run]) -> None:
    """Raise if the runs so far show that the target names an unknown output.

    `finished` is as in the journal, without derived outputs.
    """
    if outputs := screening.given_by(finished):
        loop.check(question, outputs)
        screening.refuse_new_outputs(finished, question)


def as_given(question: Question, simulator: Wrapped) -> Question:
    """The question about the inputs as the solver gets them."""
    stated = question.law.stated
    given = [name for name in stated.random_names if name not in question.threshold_only]
    given = [name for name in given if stated.owner(name) == name]  # No term reaches a solver.
    law = rounded_law(stated, simulator.roundings(given))
    for name, low, high in zip(law.random_names, *law.quantiles([[-8.0], [8.0]]), strict=True):
        if low == high:
            warnings.warn(
                f"Every value of {name} is written as {low:g}, so the solver never sees it "
                "vary. Give its placeholder more digits, or change its units.",
                stacklevel=2,
            )
    if _takes_a_count(question, simulator):
        return replace(question, law=law, whole=True)
    return question if law is stated else replace(question, law=law)


def _takes_a_count(question: Question, simulator: Wrapped) -> bool:
    """Whether a design's input reaches the solver as a whole number, and as any of those."""
    span = question.law.span
    if not (span and isinstance(question.target, Design)) or span.name in question.threshold_only:
        return False
    if span.name in simulator.whole:
        return True
    if not (rounding := simulator.roundings([span.name]).get(span.name)):
        return False
    values = span.low + (span.high - span.low) * np.sin(np.arange(1, 41)) ** 2
    counts = np.rint(values)
    return not (np.asarray(rounding(values)) % 1).any() and np.array_equal(rounding(counts), counts)


def as_recorded(question: Question, ledger: Ledger) -> Question:
    """For a sitting without the simulator, which cannot show what inputs that does not get, nor
    how it rounds the others."""
    recorded, law = ledger.settings.get("threshold_only", ()), question.law
    names = tuple(n for n in law.names if n in (*recorded, *question.threshold_only))
    if ledger.law and (stated := as_stated(ledger.law)) != ledger.law:
        old, law = JointLaw.from_record(ledger.law), law.stated
        roundings = {n: r for n, r in roundings_in(old).items() if n in law.random_names}
        changed = laws.changed_inputs(stated, strict(law.to_record()))
        law = rounded_law(law, {name: roundings[name] for name in changed if name in roundings})
        law = law.having({name: old.marginal(name) for name in roundings if name not in changed})
    if ledger.settings.get("whole_number"):
        same = along(target_from(ledger.settings["target"])) == along(question.target)
        question = replace(question, law=law, whole=True) if same else question
    if law is question.law and names == question.threshold_only:
        return question
    return replace(question, law=law, threshold_only=names)


def _restore_fields(question: Question, ledger: Ledger) -> None:
    """Draw again the random fields whose files are gone. One that comes out otherwise, as an
    imported one does, stays lost, and whatever needs it says so."""
    for run in (*ledger.finished.values(), *ledger.pending.values()):
        lost = {c.key: c.path for c in run.fields.values() if c.path and not c.path.exists()}
        for column in question.seeded(run).fields.values() if lost else ():
            if path := lost.get(column.key):
                with suppress(OSError):
                    arrays.save([column], path.parent)


def refuse_changes(changes: list[str]) -> None:
    hint = ""
    if all(label == "simulator.outputs" for label in changes):
        hint = (
            " `tailcouple run --reread` applies mended rules to the runs whose folders were kept."
        )
    raise SettingsError(
        f"The simulator has changed since this study began: {models.listed(changes)}. If its "
        "earlier results still hold, resume with --accept-changes (accept_changes=True in "
        f"Python). If not, record the new study in another directory.{hint}"
    )


def opening(
    question: Question, ledger: Ledger, simulator: Wrapped | None, accept: bool, retry: bool
) -> tuple[Entry | None, bool]:
    """The entry that brings the journal up to date, if any, and whether to retry the crashes."""
    finished = screening.served(list(ledger.finished.values()), question)
    never_worked = all(run.crashed for run in finished)
    law = strict(question.law.to_record())
    begun = bool(ledger.finished or ledger.pending)
    if begun:
        header.refuse_other_study(question, ledger)
        _restore_fields(question, ledger)
    old = ledger.simulator
    new = simulator.fingerprint() if simulator else old
    changes = []
    if simulator and old and new:
        changes = models.changes(old, new, simulator.identity.released)
    if simulator and new:
        new = models.to_record(old, new, bool(changes))
    if changes and never_worked and ledger.previous is None:
        retry = True  # the user has mended it
    elif changes and not accept:
        refuse_changes(changes)
    elif simulator and old and not never_worked:
        models.warn_of_mixing(old, simulator.identity.since_release)
    remake = _outdated(question, ledger) if begun else []
    # A changed simulator may give what the recorded runs lack.
    if not ((changes and remake) or (retry and never_worked)):
        check_outputs(question, finished)
        if remake:
            screening.refuse_unusable(finished, question)
    entry = header.entry(question, new, simulator.labels if simulator else ledger.solver)
    entry |= {"whole": sorted(simulator.whole)} if simulator else {}
    cases = strict({name: asdict(case) for name, case in cases_of(question).items()})
    if list(cases.items()) != [(name, asdict(case)) for name, case in ledger.cases.items()]:
        entry["cases"] = cases
    new_law = begun and laws.differ(ledger.law, law)
    if new_law or not begun or laws.aids(law) != laws.aids(ledger.law):
        entry["law"] = law
    elif laws.remarks(law) != laws.remarks(ledger.law):
        entry |= {"law": law, "same_answer": True}
    elif header.is_recorded(entry, ledger) and "cases" not in entry:
        return None, retry
    same_model = bool(old) and old != new and not changes
    changed = []
    if new_law and ledger.finished:
        was, now = along(target_from(ledger.settings["target"])), along(question.target)
        unused = ({was} - {now}) | {question.law.set_at_will}
        changed = laws.changes(ledger.law, law, unused)
    more = {"remake": remake, "same_model": same_model, "new_law": new_law, "changed": changed}
    more["corrected"] = bool(question.law.given and ledger.steps) and _ignored_partners(ledger)
    return entry | {key: value for key, value in more.items() if value}, retry


def _ignored_partners(ledger: Ledger) -> bool:
    """Whether the recorded study is a fragility curve that was not conditional, as it should be."""
    return bool(header.question_of(ledger).ignored_partners)


def _outdated(question: Question, ledger: Ledger) -> list[int]:
    """The ids of the runs that lack an output which the target has come to need."""
    runs = [*ledger.finished.values(), *ledger.shelved.values()]
    return [run.id for run in screening.outdated(runs, header.question_of(ledger), question)]
