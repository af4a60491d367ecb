"""A verification in progress: draws its runs, judges them, and journals each fact first."""

import math
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path

from tailcouple.algorithm.objective import combine
from tailcouple.algorithm.sampling.points import Mapper
from tailcouple.algorithm.verification.proposal import BLOCK, Proposal
from tailcouple.answer import provenance
from tailcouple.answer.findings import Findings
from tailcouple.answer.verification import fit_at
from tailcouple.errors import SettingsError, TailcoupleError
from tailcouple.problem.gaps import without_gaps
from tailcouple.problem.logic import Gate
from tailcouple.problem.observations import place
from tailcouple.problem.question import Question
from tailcouple.problem.records import Run
from tailcouple.problem.run_fields import whole
from tailcouple.problem.screening import screened, sided
from tailcouple.problem.wording import listed_values
from tailcouple.runner.options import Options
from tailcouple.simulators import Wrapped
from tailcouple.simulators.describe import UNWATCHED
from tailcouple.simulators.memory import Values
from tailcouple.storage import models
from tailcouple.storage import verification as storage
from tailcouple.storage.journal import Entry, Journal
from tailcouple.storage.verification import FIRST_ID, VERIFICATION, Series

# If this many of the first runs all crash, the simulator is taken to be broken. Where crashes are
# failures, half of the runs should crash, so fewer would stop a sound verification by chance.
_EARLY_CRASHES = 20
_PROGRESS_SECONDS = 5


class Record:
    """Runs may be finished from any thread; everything else belongs to one."""

    mapper: Mapper | None = None

    def __init__(
        self,
        study: Findings,
        simulator: Wrapped,
        total: int,
        seed: int | None,
        directory: Path | None,
        options: Options,
        known: list[Series],
    ) -> None:
        """`known` has the study's earlier series, and gets this one at its end."""
        self._study, self.question = study, study.question
        at = study.value if self.question.law.span else None
        self.directory = directory
        self._example = next(run for run in study.finished if not run.crashed)
        self._places = self.question.places
        total += -total % len(self._places)
        self._lock = threading.Lock()
        self._line = ""
        self._shown = time.monotonic() if options.progress else float("inf")
        fingerprint = simulator.fingerprint()
        changes = _changes(study, simulator, fingerprint, options.accept_changes)
        fingerprint = models.to_record(study.simulator, fingerprint, bool(changes))
        self._journal = Journal(directory, name=VERIFICATION) if directory else None
        try:
            if directory:
                known[:] = storage.read(directory, self.question)
            fitting = [
                series
                for series in known
                if seed in (None, series.heading["seed"])
                and series.at == at
                and series.is_of(study.simulator)
                and not models.differences(series.heading["simulator"], fingerprint)
            ]
            seed = study.seed if seed is None else seed
            new = storage.heading(self.question, study.simulator, fingerprint, changes, seed)
            new |= {} if at is None else {"at": at}
            self.series = series = fitting[-1] if fitting else Series(new)
            known[:] = [other for other in known if other is not series] + [series]
            if series.exceedances and not study.simulator:
                _warn_of_unseen(fingerprint)
            if self._journal:
                self._journal.append(series.heading)
            self._total, self._pending = max(total, len(series.finished_prefix)), self._draw()
            self._patient = bool(series.exceedances)
            stops = self.question.on_crash == "stop"
            if series.crashes and (options.retry_crashed or stops or not series.has_worked):
                self._enter({"kind": "reopen", "ids": list(series.crashes)})
        except BaseException:
            self.close()
            raise

    def _enter(self, entry: Entry, precious: bool = False) -> None:
        with self._lock:
            if self._journal:
                self._journal.append(entry, precious)
            self.series.apply(entry)

    @cached_property
    def _proposal(self) -> Proposal:
        return Proposal(fit_at(self._study, self.series.at), self.series.heading["seed"])

    def has_work(self) -> bool:
        return any(map(self.series.lacks, range(FIRST_ID, FIRST_ID + self._total)))

    def next_runs(self, most: int, flying: set[int]) -> list[Run]:
        """One at a time until a run has worked, since the simulator may be broken."""
        return list(islice(self._pending, most if self.series.has_worked else 1))

    def _draw(self) -> Iterator[Run]:
        """The runs that have not finished, drawn as they are needed. Each draw is run at every
        place in turn."""
        series, total, count = self.series, self._total, len(self._places)
        for index in range(total):
            if index == len(series.x):
                number, start = divmod(index, BLOCK * count)
                draws, part = self._proposal.block(number), slice(start, start + total - index)
                columns = {
                    k: v.repeat(count, axis=0)[part].tolist() for k, v in vars(draws).items()
                }
                self._enter({"kind": "draws", "first": FIRST_ID + index} | columns)
            if series.lacks(FIRST_ID + index):
                yield self._with_fields(FIRST_ID + index)

    def _asked(self, id: int) -> dict[str, float]:
        inputs = self.question.law.named(self.series.x[id - FIRST_ID]) | self._place(id)
        return self.question.seeded(Run(id, inputs), self._number, fields=False).inputs

    def _with_fields(self, id: int) -> Run:
        """They are not stored, as they follow from the journalled point and the seeds."""
        return self.question.seeded(Run(id, self._asked(id)), self._number)

    @property
    def _number(self) -> int:
        """Of the series. Verifications that draw other points get other seeds and fields too."""
        apart = int(self.series.heading["seed"]) - self.question.seed
        return 2 * abs(apart) - (apart > 0)

    def _place(self, id: int) -> dict[str, float]:
        return self._places[(id - FIRST_ID) % len(self._places)]

    def _likelihood(self, run: Run) -> float:
        """Of the observations that were made at this run's place."""
        law, at = self.question.simulated.law, self._place(run.id)
        readings = self.question.readings(list(self._example.outputs))
        own = (reading for reading in readings if place(reading.at, law) == at)
        return math.exp(sum(r.log_likelihood(run.outputs[r.limit.output], run.inputs) for r in own))

    def finish(self, runs: Sequence[Run]) -> None:
        """Record finished runs, all or none."""
        entries = []
        runs = without_gaps(sided(runs, self.question), self._study.finished, self.question)
        for run, exceedance in _judged(self.question, self._example, runs):
            entry = {"id": run.id, "outputs": run.outputs, "seconds": run.seconds}
            if run.inputs != self._asked(run.id):
                entry["inputs"] = run.inputs
            if run.warnings:
                entry["warnings"] = run.warnings
            if self.question.observations and exceedance is not None:
                entry["likelihood"] = self._likelihood(run)
            crash = {"status": run.status, "reason": run.reason, "log": run.log}
            entries.append(entry | (crash if exceedance is None else {"exceedance": exceedance}))
        self._enter({"kind": "runs", "runs": entries}, precious=True)

    def remember(self, id: int, values: Values | None) -> Values:
        """The `Recorder` of the unfinished runs."""
        if values is not None and self.series.lacks(id):
            self._enter({"kind": "remember", "id": id, "values": values}, precious=True)
        return self.series.remembered.get(id, {})

    def halt_on_crashes(self) -> None:
        """Raise if crashes should stop the verification."""
        with self._lock:
            crashes = self.series.crashes.keys() - self.series.reopened
        if crashes and self.question.on_crash == "stop":
            opening = 'The verification stopped at a crash, because on_crash is "stop".'
        elif not self._patient and all(FIRST_ID + i in crashes for i in range(_EARLY_CRASHES)):
            opening = f"The verification stopped, as its first {_EARLY_CRASHES} runs all crashed."
        else:
            return
        run = self.series.crashes[id := min(crashes)]
        inputs = listed_values(whole(self._with_fields(id)))
        lines = [opening, f"Run {id}, at {inputs}: {run['reason']}"]
        lines += [f"  {line}" for line in run["log"].splitlines()[-15:]]
        lines.append("Mend the simulator and verify again. The crashed runs are then made again.")
        raise TailcoupleError("\n".join(lines))

    take_stock = halt_on_crashes

    def note_shared(self, files: list[str]) -> None:
        known = self.series.shared_files
        if new := [name for name in files if name not in known]:
            if not known:
                warnings.warn(provenance.shared_files(new), stacklevel=2)
            self._enter({"kind": "shared", "files": known + new})

    def show(self, notice: str) -> None:
        """A line of progress, now and then."""
        if time.monotonic() - self._shown < _PROGRESS_SECONDS:
            return
        self._shown, series = time.monotonic(), self.series
        again = len(series.reopened)
        line = f"{len(series.exceedances) - again}/{self._total} verification runs"
        line += f", {crashed} crashed" if (crashed := len(series.crashes) - again) else ""
        line += f" | {notice}" if notice else ""
        if line != self._line:
            self._line = line
            with suppress(OSError):  # a full disk or a closed pipe is no reason to stop
                print(time.strftime("%H:%M:%S"), line, file=sys.stderr, flush=True)

    def close(self) -> None:
        with self._lock:
            if self._journal:
                self._journal.close()


def _changes(
    study: Findings, simulator: Wrapped, fingerprint: models.Digests, accept: bool
) -> list[str]:
    """What differs from the study's model, if the study knows its model."""
    changes = []
    if study.simulator:
        changes = models.changes(study.simulator, fingerprint, simulator.identity.released)
    if changes and not accept:
        raise SettingsError(
            f"This is not the study's simulator: it differs in {models.listed(changes)}. To verify "
            "the study against it all the same, add --accept-changes (accept_changes=True in "
            "Python)."
        )
    return changes


def _warn_of_unseen(fingerprint: models.Digests) -> None:
    if unseen := [label for label, digest in fingerprint.items() if digest == UNWATCHED]:
        warnings.warn(
            "The verification goes on from its earlier runs, though tailcouple cannot see "
            f"{models.listed(unseen)}, and so would not notice a change there. If you have made a "
            "change there, verify with another seed.",
            stacklevel=2,
        )


def _judged(
    question: Question, example: Run, runs: Sequence[Run]
) -> Iterator[tuple[Run, float | None]]:
    """Each run as the target sees it, and the system's exceedance unless it crashed.

    `example` is a run of the study, which shows the outputs of a target that names none.
    """
    limits = question.limits(list(example.outputs))
    gate = Gate.of(question.target.combine, [limit.output for limit in limits])
    for run in screened([example, *runs], question)[1:]:
        exceedances = (
            limit.exceedance_at(run.outputs[limit.output], run.inputs) for limit in limits
        )
        yield run, None if run.crashed else float(combine(gate, exceedances))
