"""Batches of runs as CSV: those to make going out, and their results coming back."""

import math
import re
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tailcouple.errors import SettingsError
from tailcouple.files.results import Results
from tailcouple.files.studyfile import StudyFile
from tailcouple.problem.imported import (
    Places,
    already_told,
    contested,
    imported,
    is_repeatable,
    repeats,
    seeds_in,
)
from tailcouple.problem.question import Question
from tailcouple.problem.records import Run, output_names
from tailcouple.problem.run_fields import checked_values, numbers
from tailcouple.problem.screening import as_told, served
from tailcouple.runner.resuming import as_recorded
from tailcouple.storage.ledger import Ledger

_ROUNDING = 0.02
"""How far a told input may lie from the one asked for, in standard deviations."""
_NEW = 0
"""The id of an imported run, until it has one."""
_ALIKE = (
    "Without an id or a seed, a new run cannot be told from one with the same inputs and outputs. "
    "To add such runs, append their rows to what `tailcouple export` gives, and tell that."
)


def read(
    path: Path, study: StudyFile, ledger: Ledger, reading: Mapping[str, Any], correct: bool = False
) -> tuple[list[Run], list[str]]:
    """The new and the corrected runs in this file, and what the user should hear about it."""
    question = as_recorded(Question(**study.settings(seed=0)), ledger)
    finished = {run.id: run for run in served(list(ledger.finished.values()), question)}
    seen = output_names([run for run in finished.values() if not run.crashed])
    try:
        sheet = Results(path, study, question, seen, reading)
    except SettingsError as error:
        raise SettingsError(_with_options(str(error))) from None
    rows, waiting = _rows(sheet, question, finished, ledger)
    # A sheet may hold several runs at the same inputs. Each recorded run answers for one row.
    free = finished | ledger.pending
    fresh = [row for row in rows if not _claim(free, [r for r in row[2] if _repeated(row[1], r)])]
    unknown = {n: r for n, r, _ in rows if r.id == _NEW and not is_repeatable(question, r)}
    if fresh and free.keys() & finished.keys():  # It has new runs, and lacks some of the old.
        for number in sorted(unknown.keys() - {row[0] for row in fresh}):
            if not any(value % 1 for value in unknown[number].outputs.values()):
                raise _at(sheet, number, SettingsError(f"It may be a recorded run. {_ALIKE}"))
    runs = []
    for number, run, candidates in fresh:
        if run.id == _NEW:
            try:
                candidates = _rivals(question, run, candidates, correct)
            except SettingsError as error:
                raise _at(sheet, number, error) from None
        if earlier := _claim(free, candidates):
            run = replace(run, id=earlier.id, purpose=earlier.purpose, criterion=earlier.criterion)
        elif run.id != _NEW:
            raise _at(sheet, number, SettingsError(f"Another row has the inputs of run {run.id}."))
        # A run that lacked an output which the target has come to need may be given it.
        if run.id in finished and not (correct or _completes(run, finished[run.id])):
            raise _at(sheet, number, already_told(finished[run.id], "--correct"))
        if earlier or not any(_repeated(run, other) for other in candidates):
            runs.append(run)
    notes = sheet.notes + [_with_options(note) for note in sheet.table.notes]
    if len(runs) < len(rows):
        notes.append(f"Rows skipped because they were already recorded: {len(rows) - len(runs)}.")
        notes += [_ALIKE] if unknown else []
    if waiting:
        notes.append(f"Still without a result: {waiting}. Write NaN for a run that crashed.")
    if not runs:
        raise SettingsError(" ".join([f"{path.name} has no new results.", *notes]))
    ids = iter(ledger.free_ids(sum(run.id == _NEW for run in runs), question.most_runs))
    runs = [replace(run, id=next(ids)) if run.id == _NEW else run for run in runs]
    for label, some in (
        ("Corrected", [run.id for run in runs if run.id in finished]),
        ("Recorded as crashes", [run.id for run in runs if run.crashed]),
    ):
        notes += [f"{label}: id {', '.join(map(str, some))}."] if some else []
    return runs, [*notes, f"Runs recorded: {len(runs)}, giving {', '.join(sheet.needed)}."]


def _rows(
    sheet: Results, question: Question, finished: dict[int, Run], ledger: Ledger
) -> tuple[list[tuple[int, Run, list[Run]]], str]:
    """Each result's row, its run, and the study's runs that it may be; and which rows have none."""
    known = finished | ledger.pending
    places = Places(question.simulated.law, list(known.values()))
    rows_by_id: dict[int, int] = {}
    rows, ids, unnamed = [], [], []
    for i, number in enumerate(sheet.table.rows):
        try:
            id, inputs, result, run = sheet.id(i), sheet.inputs(i), sheet.result(i), None
            inputs |= sheet.fields(i, None if id is None else known.get(id))
            if id is not None:
                # An exported run that is none of this study's is imported.
                with suppress(SettingsError) if sheet.is_exported(i) else nullcontext():
                    run = _as_made(known.get(id) or ledger.awaited(id), inputs, question)
            if run and rows_by_id.setdefault(run.id, number) != number:
                raise SettingsError(f"The id {id} is also in row {rows_by_id[run.id]}.")
            if run and result:
                run = as_told(replace(run, **result), question)
                rows.append((number, run, [known[run.id]]))
            elif result:
                run = as_told(replace(imported(question, _NEW, inputs), **result), question)
                rows.append((number, run, places.at(run)))
            elif run:
                ids += [] if id in finished else [str(id)]
            elif inputs and sheet.is_blank(i):
                raise SettingsError("It has no outputs. Write NaN if the run crashed.")
            elif inputs:
                unnamed.append(str(number))
        except SettingsError as error:
            raise _at(sheet, number, error) from None
    waiting = [f"{k} {', '.join(some)}" for k, some in (("id", ids), ("row", unnamed)) if some]
    return rows, "; ".join(waiting)


def _rivals(question: Question, run: Run, at_its_place: list[Run], correct: bool) -> list[Run]:
    """The runs for which a row without an id may stand, and is otherwise a run of its own."""
    done = [each for each in at_its_place if each.status != "pending"]
    ids = {each.id for each in contested(question, run, done, correct)}
    return [
        each
        for each in at_its_place
        if each.id in ids or each.status == "pending" or (each.crashed and _completes(run, each))
    ]


def _claim(free: dict[int, Run], candidates: list[Run]) -> Run | None:
    return next((free.pop(run.id) for run in candidates if run.id in free), None)


def _repeated(told: Run, recorded: Run) -> bool:
    return recorded.status != "pending" and repeats(told, recorded)


def _completes(told: Run, recorded: Run) -> bool:
    return bool(recorded.outputs) and repeats(replace(told, status=recorded.status), recorded)


def _at(sheet: Results, row: int, error: SettingsError) -> SettingsError:
    return SettingsError(f"{sheet.table.name}, row {row}: {error} Nothing was recorded.")


def _with_options(message: str) -> str:
    """The reader names the settings of a study file; here they are options."""
    message = re.sub(
        r"skip_rows = \[(.*?)\]",
        lambda m: "skip_rows " + (m[1].replace(" ", "") or "none"),
        message,
    )
    message = re.sub(
        r"([Ss]et|or|in) (decimal|delimiter|sheet)\b(?: =)?(?! m)", r"\1 --\2", message
    )
    return message.replace("skip_rows", "--skip-rows")


def _as_made(asked: Run, told: dict[str, Any], question: Question) -> Run:
    """The run with the inputs as told, which may be rounded but not those of another run."""
    law, seeds = question.simulated.law, seeds_in(question, told)
    for name, field in ((name, field) for name, field in law.fields.items() if name in told):
        room = _ROUNDING * np.ptp(field.marginal.from_scores([-1.0, 1.0])) / 2
        if not np.allclose(checked_values(field, told[name], 1), asked.fields[name].array, 0, room):
            raise SettingsError(
                f"{name} is not the field that run {asked.id} was asked at. Check the id. To "
                "import a run made at other inputs, leave its id blank."
            )
    told = numbers(told, law.fields)
    low, high = law.quantiles([[-1.0], [1.0]])
    spreads = dict(zip(law.random_names, ((high - low) / 2).tolist(), strict=True))
    for name, value in told.items():
        room = _ROUNDING * spreads.get(name, 0)
        share = 0 if room or name in seeds else 1e-5
        if not math.isclose(value, asked.inputs.get(name, value), rel_tol=share, abs_tol=room):
            raise SettingsError(
                f"{name} is {seeds.get(name, value)!r}, but run {asked.id} was asked at "
                f"{asked.inputs[name]!r}. "
                "Check the id. To import a run made at other inputs, leave its id blank."
            )
    return replace(asked, inputs=asked.inputs | {k: v for k, v in told.items() if k in spreads})
