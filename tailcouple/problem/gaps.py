"""Runs that lack an entry which may have governed, so that they would look safer than they are."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

from tailcouple.problem.entries.columns import Lost
from tailcouple.problem.entries.kept import Entries, Layout
from tailcouple.problem.entries.matching import is_a_count, kind_of, places_in
from tailcouple.problem.question import Question
from tailcouple.problem.run import Run
from tailcouple.problem.targets import Probability

_STEADY = 3
"""After so many runs with the same numbered entries, the mesh is taken to be fixed."""


def without_gaps(runs: Sequence[Run], earlier: Sequence[Run], question: Question) -> list[Run]:
    """`runs`, less each output that has only some of an earlier run's entries, and not the one
    that governed there. Times are exempt, since steps may differ and a series may end early. So is
    a run that fails as it is."""
    found: list[Run] = []
    for run in runs:
        for name in (name for name in run.arrays if not _fails(run, name, question)):
            with suppress(Lost):
                if reason := _gap(name, run.arrays[name], [*earlier, *found[:_STEADY]]):
                    run = _without(run, name, reason, question.needed)
        found.append(run)
    return found


def _fails(run: Run, name: str, question: Question) -> bool:
    """Whether the entries that the run has already pass a fixed limit, whatever any others are."""
    if not isinstance(question.target, Probability) or name not in run.outputs:
        return False
    side = -1 if run.arrays[name].reduce == "min" else 1
    return any(
        (limit.output, limit.sign, limit.formula) == (name, side, None)
        and limit.exceedance(run.outputs[name]) > 0
        for limit in question.target.limits(question.target.outputs() or [name])
    )


def _gap(name: str, entries: Entries, earlier: Sequence[Run]) -> str:
    labels = Layout(entries.layout.label_columns)
    if labels.is_bare or any(column.dtype.kind in "fmM" for column in labels.labels.values()):
        return ""
    known = [(run.id, run.arrays[name]) for run in earlier if name in run.arrays]
    is_steady = len(known) >= _STEADY and len({other.size for _, other in known}) == 1
    for id, other in known:
        if other.size <= entries.size or kind_of(other) != kind_of(entries):
            continue
        theirs = Layout(other.layout.label_columns)
        if is_a_count(labels) and is_a_count(theirs) and not is_steady:
            continue  # It may be a coarser mesh.
        places = places_in(theirs, labels)
        if (places >= 0).sum() == entries.size and places[other.governing] < 0:
            return (
                f"{name} lacks {other.size - entries.size:,} of the entries of run {id}, and among "
                f"them {theirs.name(other.governing)}, which governed there. The solver may have "
                "stopped early, so this run could look safer than it is. If entries may come and "
                "go, give them no labels"
            )
    return ""


def _without(run: Run, name: str, reason: str, needed: Collection[str]) -> Run:
    outputs = {key: value for key, value in run.outputs.items() if key != name}
    run = replace(run, outputs=outputs, unusable=run.unusable | {name: reason})
    if run.crashed or (outputs and needed and name not in needed):
        return run
    return replace(run, status="unreadable", reason=reason)
