"""Runs a study to its end: in this process, or with several runs in flight on Dask."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from tailcouple.algorithm import rounds
from tailcouple.answer.findings import Findings
from tailcouple.answer.shortfall import idle_workers, small_budget
from tailcouple.answer.verdict import awaited
from tailcouple.errors import TailcoupleError
from tailcouple.problem.records import Run
from tailcouple.runner.campaign import Campaign
from tailcouple.runner.dispatch import Dispatcher, interrupted_by_signals
from tailcouple.runner.options import Options
from tailcouple.runner.progress import Progress
from tailcouple.runner.repeating import repeat
from tailcouple.simulators import Wrapped


def conduct(
    simulator: Wrapped, settings: dict[str, Any], directory: str | Path | None, options: Options
) -> Findings:
    """Run or resume the study with these Question settings."""
    with ExitStack() as stack:
        stack.enter_context(interrupted_by_signals())
        dispatcher = Dispatcher(simulator, options)
        campaign = _Sitting(
            settings,
            directory,
            simulator=simulator,
            accept_changes=options.accept_changes,
            retry_crashed=options.retry_crashed,
            reread=options.reread,
        )
        stack.enter_context(closing(campaign))
        campaign.progress = stack.enter_context(Progress(options.progress))
        stack.enter_context(_result_attached(campaign))
        if not campaign.finished and (note := small_budget(campaign.question)):
            warnings.warn(note, stacklevel=3)
        if options.repeat_run:
            repeat(campaign, dispatcher, campaign.progress, options.accept_changes)
        campaign.recover()
        campaign.take_stock()
        if campaign.has_work():
            dispatcher.make_runs(campaign, partial(campaign.useful, stated=options.parallel))
        result = campaign.result()
        if campaign.step is None:
            raise TailcoupleError(
                "The budget ended without an estimate, as too few runs worked. Resume with a "
                f"larger one. {' '.join(result.warnings)}"
            )
        return result


class _Sitting(Campaign):
    """A campaign whose runs we make ourselves: the run loop's `Work`."""

    progress: Progress
    _batch_begun = _warned_of_idle_workers = False

    def useful(self, workers: int, stated: int | None) -> int:
        """How many of these workers to use. `stated` is the user's `parallel`."""
        question = self.question
        if not question.goal:
            return min(workers, stated or max(1, question.budget // rounds.ROUNDS))
        useful = min(workers, rounds.useful_workers(question))
        if useful < workers and not self._warned_of_idle_workers:
            self._warned_of_idle_workers = True
            warnings.warn(idle_workers(question, workers, useful), stacklevel=2)
        return useful

    def take_stock(self) -> None:
        """Fit. Without workers, the pending runs are made first, as in an unbroken serial study."""
        self._batch_begun = False
        self.halt_on_crashes()
        finished, pending = self.runs()
        if self.mapper or not pending or len(finished) >= self.question.budget:
            self.update(when_due=True)

    def has_work(self) -> bool:
        """Whether any run is left to make, so that a cluster is worth starting."""
        finished, pending = self.runs()
        return len(finished) < self.question.budget and (bool(pending) or not self.settled)

    def next_runs(self, most: int, flying: set[int]) -> list[Run]:
        """One run: one that an earlier sitting left pending, or else a new one."""
        finished, pending = self.runs()
        if len(finished) + sum(run.id in flying for run in pending) >= self.question.budget:
            return []
        waiting = [run for run in pending if run.id not in flying]
        if not waiting and not self.settled:
            if flying and self.step is None:  # The last run may have completed the initial design.
                self.update()
            if not flying or self.worth_a_run(spare=self._batch_begun):
                waiting = self.hand_out(1)
        self._batch_begun |= bool(waiting)
        return waiting[:1]

    def show(self, notice: str) -> None:
        self.progress.show(self.ledger, notice, awaited(self.question, self.step))
        self.refresh_history()


@contextmanager
def _result_attached(campaign: Campaign) -> Iterator[None]:
    """Hand the runs so far back with whatever ends the study: it may have no directory."""
    try:
        yield
    except BaseException as error:
        vars(error)["result"] = campaign.result()
        raise
