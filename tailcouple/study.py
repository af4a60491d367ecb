"""Ask and tell: the study's loop with the caller in charge of running the simulator."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field

from tailcouple.algorithm import loop
from tailcouple.errors import Crash, SettingsError
from tailcouple.plugins import factories
from tailcouple.problem.imported import (
    Places,
    already_told,
    contested,
    imported,
    is_repeatable,
    repeats,
)
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.labels import Labels
from tailcouple.problem.method import Method
from tailcouple.problem.question import OnCrash, Until, check_target
from tailcouple.problem.records import Run
from tailcouple.problem.run_fields import doubted, shown
from tailcouple.problem.screening import as_told, given_by, refuse_new_outputs, served
from tailcouple.problem.settings import Real, Whole, checked
from tailcouple.problem.targets import Target
from tailcouple.result import Result
from tailcouple.runner.campaign import Campaign
from tailcouple.simulators.returned import Outputs
from tailcouple.simulators.routing import threshold_only


class Study:
    """A study whose runs the caller makes: `ask` for inputs, then `tell` the outputs.

    The arguments are those of `estimate`. With a `directory`, everything is recorded at once
    and the study can be taken up again later; `close` frees the directory for other programs.
    Give an input that only thresholds use `simulated=False`, and runs will not have it.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        target: Target,
        *,
        budget: int = 100,
        tolerance: float = 0.05,
        until: Until = "converged",
        seed: int | None = None,
        method: Method | None = None,
        correlations: Mapping[tuple[str, str], float | Mapping[str, Any]] | None = None,
        derived: Mapping[str, str | Mapping[str, str]] | None = None,
        observations: Sequence[Mapping[str, Any]] | None = None,
        cases: Mapping[str, Mapping[str, Any]] | None = None,
        title: str | None = None,
        description: str | None = None,
        units: Mapping[str, str] | None = None,
        directory: str | Path | None = None,
        on_crash: OnCrash = "unknown",
    ) -> None:
        law = law_of(inputs, correlations, target)
        settings = {
            "law": law,
            "target": target,
            "budget": budget,
            "tolerance": tolerance,
            "until": until,
            "seed": seed,
            "method": method,
            "on_crash": on_crash,
            "derived": {} if derived is None else derived,
            "observations": observations,
            "cases": cases,
            "threshold_only": threshold_only(inputs, law, target, None, observations),
            "labels": Labels.of(law, title, description, units),
        }
        self._campaign = Campaign(settings, directory)
        self._inherited = set(self._campaign.ledger.pending)
        self._end_is_told = False

    def ask(self, n: int = 1) -> list[Run]:
        """Up to `n` runs to make, each with an `id` and `inputs`; none if the study is done.

        They complement each other and the runs still pending. If the budget leaves no room,
        runs that were already pending when the directory was opened are given once more.
        """
        n = checked(Annotated[Whole, Field(ge=1)], n, "n")
        runs = self._campaign.ask(n)
        if not runs and not self.done:
            runs = [run for run in self.pending if run.id in self._inherited][:n]
        self._campaign.refresh_history()
        self._inherited -= {run.id for run in runs}
        return list(map(shown, runs))

    def tell(
        self, id: int, outputs: Any, *, seconds: float | None = None, correct: bool = False
    ) -> None:
        """Give the outputs of a run, as a simulator would return them. None or NaN is a crash.

        With `correct`, they replace those that were told before.
        """
        id = checked(Whole, id, "id")
        known = self._campaign.finished if id in self._campaign.ledger.finished else []
        earlier = next((run for run in known if run.id == id), None)
        if earlier and not correct:
            raise already_told(earlier, "correct=True")
        self._record([self._told(earlier or self._campaign.ledger.awaited(id), outputs, seconds)])

    def add(
        self,
        inputs: Mapping[str, Any],
        outputs: Any,
        *,
        seconds: float | None = None,
        correct: bool = False,
    ) -> None:
        """Bring in a run that was made earlier. It counts toward the budget.

        With `correct`, it replaces what was told before at these inputs. In a study with a seed,
        any number of runs may have the same inputs, and they need not name their seeds.
        """
        question = self._campaign.question
        run = self._told(imported(question, 0, inputs), outputs, seconds)
        earlier = []
        if correct or is_repeatable(question, run):
            finished, kinds = (
                list(self._campaign.ledger.finished.values()),
                self._campaign.screen.kinds,
            )
            there = Places(question.simulated.law, finished).at(run)
            there = served([*kinds, *there], question)[len(kinds) :]
            earlier = contested(question, run, there, correct)
        if earlier and correct:
            self._record([self._told(each, outputs, seconds) for each in earlier])
        elif earlier and not any(repeats(run, each) for each in earlier):
            raise already_told(earlier[0], "correct=True")
        else:
            self._record(
                [replace(run, id=self._campaign.ledger.free_ids(1, question.most_runs)[0])]
            )

    def _told(self, run: Run, outputs: Any, seconds: float | None) -> Run:
        if seconds is not None:
            run = replace(run, seconds=checked(Annotated[Real, Field(ge=0)], seconds, "seconds"))
        question, finished = self._campaign.question, self._campaign.screen.kinds
        try:
            found = Outputs.of(outputs, arrays=question.needed)
        except Crash as empty:
            found = Outputs(faults={"y": empty})
        if question.derived and found.numbers and not finished:
            question.formulas.check([*found.numbers, *found.faults])
        crash = found.crash(question.needed)
        # Text or a strange name is the caller's slip. An output that is only left out is a crash.
        slip = found.faults or not found.numbers.keys() <= {*question.needed, *given_by(finished)}
        if crash and crash.status == "unreadable" and slip:
            raise SettingsError(
                f"Nothing was recorded: {crash.reason}. Give numbers, not text, under the names "
                "that the target uses. For a crash, give None or NaN."
            )
        if found.numbers.keys() <= found.faults.keys():
            found = Outputs()
        run = replace(
            run,
            status=crash.status if crash else "ok",
            reason=crash.reason if crash else "",
            log="",
            outputs=found.numbers,
            unusable={name: fault.reason for name, fault in found.faults.items()},
            warnings={},
            arrays=found.arrays,
        )
        return as_told(run, question)

    def _record(self, runs: list[Run]) -> None:
        record_told(self._campaign, runs)
        self._campaign.refresh_history()

    @property
    def pending(self) -> list[Run]:
        """The runs that were asked for and not yet told."""
        return list(map(shown, self._campaign.runs()[1]))

    @property
    def done(self) -> bool:
        """Whether the study has what `until` asks for, or more runs cannot help or be made."""
        campaign = self._campaign
        campaign.update(when_due=campaign.question.stochastic)
        if done := campaign.settled or len(campaign.finished) >= campaign.question.budget:
            campaign.write_history()
            if not (self._end_is_told or campaign.ledger.pending):
                self._end_is_told = True
                factories.study_finished(Result(campaign.result()))
        return done

    def result(self) -> Result:
        """The result from the runs that have finished."""
        self._campaign.update()
        self._campaign.write_history()
        return Result(self._campaign.result())

    def close(self) -> None:
        """Free the directory for other processes, as leaving a `with` block does."""
        self._campaign.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def record_told(campaign: Campaign, runs: Sequence[Run]) -> None:
    """Record new and corrected results, unless the study could not go on from them."""
    known, question = campaign.ledger.finished, campaign.question
    runs = [doubted(question, run) if run.purpose == "imported" else run for run in runs]
    after = [*campaign.screen.kinds, *runs]
    if any(run.id in known for run in runs):
        after = list((known | {run.id: run for run in runs}).values())
    try:
        refuse_new_outputs(after, question)
        if outputs := given_by(after):
            loop.check(question, outputs)
    except SettingsError as error:
        raise SettingsError(f"{error} Nothing was recorded.") from None
    new = [run for run in runs if run.id not in known]
    campaign.correct([run for run in runs if run.id in known])
    if new:
        campaign.finish(new)


def law_of(inputs: Mapping[str, Any], correlations: Any, target: Target) -> JointLaw:
    """The joint law, with its notes passed on to whoever called `Study` or `estimate`."""
    law = JointLaw(inputs, correlations)
    for note in law.notes:
        warnings.warn(note, stacklevel=3)
    check_target(target)
    return target.spanned(law)
