"""What a study found, and how far to trust it."""

import math
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Protocol

from tailcouple.algorithm import loop, stopping
from tailcouple.answer import (
    advice,
    factors,
    families,
    measurements,
    provenance,
    updating,
    verification,
    what_if,
    yearly,
)
from tailcouple.answer.analyses import Analyses
from tailcouple.answer.fields import fine_variation
from tailcouple.answer.verdict import Decision, decide, per, refused
from tailcouple.problem.entries import matching
from tailcouple.problem.inputs import extremes
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.labels import one_line
from tailcouple.problem.question import Question
from tailcouple.problem.records import Run
from tailcouple.problem.screening import screened
from tailcouple.problem.targets import Curve, Design, Probability, Quantile
from tailcouple.problem.targets.yearly import yearly as per_year
from tailcouple.storage import history
from tailcouple.storage.ledger import Ledger

if TYPE_CHECKING:
    import xarray as xr

_MOST_MODES = 6  # in a summary
_SAID_ONCE = "Allowed", "Assumes", "Held", "Reliability index"  # and not again for each case


class HasFindings(Protocol):
    """A `Result`, or the findings themselves."""

    def __findings__(self) -> "Findings": ...


def findings_of(result: HasFindings) -> "Findings":
    return result.__findings__()


class Findings(Analyses):
    """All that the report and the commands may know of a study. `Result` is its public face,
    and documents the attributes that the two share.

    finished, pending: the runs, the first in the order of finishing.
    steps: the estimates so far, of which `step` is the last.
    settings, versions, simulator: as in the journal.
    models: the present model, and any earlier ones whose runs are in use.
    title, description: the study's. solver, command: the simulator's. Each may be empty.
    units, descriptions: by name, for the inputs and outputs that have them.
    """

    _wide: str | None = None

    def __init__(self, question: Question, ledger: Ledger, fit: "loop.Fit | None" = None) -> None:
        self.question, self.ledger = question, ledger
        self.finished = finished = screened(list(ledger.finished.values()), question)
        self.pending = sorted(ledger.pending.values(), key=lambda run: run.id)
        self.steps = list(ledger.steps)
        self.settings, self.versions = ledger.settings, ledger.versions
        self.simulator = ledger.simulator
        labels, solver = question.labels, ledger.solver
        self.title, self.description = labels.title, labels.description
        self.solver, self.command = solver.title, solver.description
        self.units = solver.units | labels.units
        self.descriptions = solver.descriptions | labels.descriptions
        self.models, self._doubts = provenance.models(ledger), provenance.warnings(ledger)
        self.step = step = self.steps[-1] if self.steps else None
        if fit is not None and fit.step.focus is None:
            self.fit = fit
        self.value = step.estimate if step else math.nan
        self.interval = (step.lower, step.upper) if step else (math.nan, math.nan)
        self.crash_probability = step.crash_probability if step else math.nan
        self.runs = len(finished)
        self.crashed = sum(run.crashed for run in finished)
        settled = bool(ledger.current and ledger.current.verdict == "converged")
        self.converged = settled and not families.lacks_value(question, step)
        self.reason = advice.reason(question, finished, ledger.current)
        self._is_current = ledger.current is not None
        self.seed = question.seed

    def __findings__(self) -> "Findings":
        return self

    @cached_property
    def verification(self) -> verification.Verification | None:
        """That which is recorded for these inputs, this target and this model."""
        return verification.recorded(self, self.ledger)

    @cached_property
    def decision(self) -> Decision | None:
        """The verdict and its grounds, if the target has `allowed`."""
        if self.question.allowed is None:
            return None
        with self.attempting("the verdict"):
            return self._decide()
        return refused(self.question, self.step, "An error kept it from being worked out.")

    def _decide(self) -> Decision:
        step = self.step if self._is_current else None
        previous = next((s for s in reversed(self.steps) if s.n_runs < self.runs), None)
        check = self.verification
        return decide(self.question, step, previous, lambda: self._restored, check, self._worked)

    @property
    def _worked(self) -> list[Run]:
        return [run for run in self.finished if not run.crashed]

    @property
    def verdict(self) -> str | None:
        return self.decision.verdict if self.decision else None

    @cached_property
    def cases(self) -> dict[str, "WhatIf"]:
        """By name. One that meets an error is left out, with a warning."""
        found = {}
        for name, case in self.ledger.cases.items() if self.step else ():
            with self.attempting(f"the case {name}"):
                found[name] = WhatIf(self, JointLaw.from_record(case.law), case.notes)
        return found

    @property
    def period(self) -> str:
        """What `value` is per, as in "50 years"; empty if that was not said."""
        target = self.question.target
        return target.run_period if isinstance(target, Probability) else ""

    @property
    def reliability_index(self) -> float:
        single = self.question.target.event is self.question.target or not math.isnan(self.value)
        p = self.step.probability if self.step and single else math.nan
        if p <= 0 or p >= 1:
            return math.inf if p <= 0 else -math.inf
        return math.nan if math.isnan(p) else -NormalDist().inv_cdf(p)

    @property
    def yearly(self) -> dict[str, float]:
        """`annual_probability` and `return_period`, if the target counts events a year."""
        target = self.question.target
        p = target.tail if isinstance(target, Quantile) else self.value
        return {key: float(x) for key, x in per_year(p, target.events_per_year).items()}

    @property
    def warnings(self) -> list[str]:
        return [*self._warnings, *self.omitted.values()]

    @cached_property
    def _warnings(self) -> list[str]:
        found = self._doubts + advice.warnings(self.question, self.finished, self.steps, self._wide)
        if self.step and self.question.method is None:  # The published one uses no entries.
            found += filter(None, (matching.note(self.finished, k) for k in self.step.chains))
        found += updating.warnings(self.question, self.step, self.units)
        with self.attempting("the verification"):
            found += self.verification.doubts if self.verification else []
        found += families.warnings(self.question, self.ledger.corrected)
        law = self.question.law
        # Only fields and inputs from data can add a warning, so others need no surrogate here.
        if self.step and law.fields:
            with self.attempting("the check of the fields' fine variation"):
                found += fine_variation(self.fit)
        if self.step and law.has_data:
            with self.attempting("the checks of the measurements"):
                found += extremes.warnings(law, *self.fit.failing)
            found += measurements.curve_warnings(self.question)
        found += measurements.peak_warnings(self.question)
        return found

    @cached_property
    def history(self) -> "xr.Dataset":
        specs = {name: field.spec for name, field in self.question.law.fields.items()}
        built = history.build(
            self.finished + self.pending, self.steps, self.settings, self.versions, specs
        )
        built = updating.recorded(built, self.steps)
        # They take a search, which is not worth making after every run.
        if not self.reason.startswith("unfinished"):
            with self.attempting("the partial factors"):
                built = factors.recorded(built, self.factored_points)
        return built

    @property
    def focus(self) -> str:
        """In words, the one event of a curve or a design that the analyses are about."""
        return families.focus(self.question.target, self.step)

    @cached_property
    def with_data(self) -> tuple[float, float] | None:
        """`bootstrap_interval`, to be shown. Decide nothing by this: it is None after an error."""
        with self.attempting("the wider interval that allows for the number of measurements"):
            return self.bootstrap_interval
        return None

    @property
    def prior_text(self) -> str:
        with self.attempting("the answer without the observations"):
            return updating.prior_text(self.prior, self.focus) if self.prior else ""
        return ""

    @property
    def updated(self) -> dict[str, Any]:
        """`Result.updating`."""
        known = self.step.updating if self.step else None
        return updating.as_json(self.question, known, self.prior) if known else {}

    def mode_rows(self) -> list[list[str]]:
        """For each output of a system, the likeliest first: its event, value, lower and upper."""
        if not self.step or len(self.step.chains) < 2:
            return []
        rows, target = [], self.question.target.event
        limits = {limit.output: limit for limit in target.limits(list(self.step.chains))}
        for name, mode in sorted(self.modes.items(), key=lambda pair: -pair[1]["value"]):
            limit = limits[name]
            if not isinstance(target, Probability):
                value = advice.figures(self.value, *self.interval)[0]
                if self.step.focus is not None:
                    value = f"{limit.sign * self.step.focus:.4g}"
                limit = replace(limit, threshold=float(value))
            value, lower, upper = (f"{mode[key]:.3e}" for key in ("value", "lower", "upper"))
            value, lower = value if mode["value"] else "none found", lower if mode["lower"] else "0"
            rows.append([advice.term(limit, self.units), value, lower, upper])
        return rows

    def _answer_rows(self) -> list[tuple[str, str]]:
        value, lower, upper = advice.figures(self.value, *self.interval)
        target = self.question.target
        if isinstance(target, Probability) and self.value == 0:
            value = "no failure found"
        elif isinstance(target, Probability):
            value += per(self.period)
        elif isinstance(target, Quantile) and self.step:
            units = {one_line(self.units.get(name, "")) for name in self.step.chains}
            value = f"{value} {units.pop()}".rstrip() if len(units) == 1 else value
        rows = []
        subject = advice.subject(target, self.finished, self.units)
        subject += ", updated" if self.question.observations else ""
        if not self.step:
            rows.append((subject, "no estimate"))
        elif isinstance(target, Curve):
            with self.attempting("the curve"):
                rows += families.curve_rows(subject, target, self.step, self.curve)
            rows += families.held_rows(self.question)
        elif span := self.question.law.span:
            rows += families.design_rows(subject, self.step, span.unit(self.units), span.whole)
        else:
            rows += [(subject, value), ("95% interval", f"{lower} to {upper}")]
        if second := self.with_data:
            _, lower, upper = advice.figures(self.value, *second)
            why = "as the number of measurements is limited"
            rows.append(("Allowing for the data", f"{lower} to {upper}, {why}"))
        if isinstance(target, Probability) and math.isfinite(self.reliability_index):
            rows.append(("Reliability index", f"{self.reliability_index:.3f}"))
        rows += yearly.rows(target, self.step, second)
        return rows + (self.decision.rows() if self.decision else [])

    def rows(self) -> list[tuple[str, str]]:
        shown = ("Study", self.title), ("Description", self.description)
        rows = [(label, one_line(text)) for label, text in shown if text] + self._answer_rows()
        rows += updating.rows(self.question, self.step, self.prior_text, self.units)
        with self.attempting("the modes"):
            modes = self.mode_rows()
            rows += [("Modes are for", self.focus)] if modes and self.focus else []
            rows += [(f"Mode {m[0]}", "{} ({} to {})".format(*m[1:])) for m in modes[:_MOST_MODES]]
            if rest := len(modes[_MOST_MODES:]):
                rows.append(("Other modes", f"{rest}, none likelier than these"))
        with self.attempting("the hidden modes"):
            rows += [("Hidden modes", advice.hidden(*each)) for each in self.unplaced_modes.items()]
        with self.attempting("the places of failure"):
            rows += [("Places are for", self.focus)] if self.locations and self.focus else []
            rows += [row for each in self.locations.values() for row in each.rows()]
        with self.attempting("the partial factors"):
            rows += factors.rows(self.factored_points, bool(self.question.observations))
        with self.attempting("the verification"):
            rows += [self.verification.row()] if self.verification else []
        for name, case in self.cases.items():
            with self.attempting(f"the case {name}"):
                rows += case.rows_as(name)
        runs = f"{self.runs} of at most {self.question.budget}"
        runs += f", {self.crashed} crashed" if self.crashed else ""
        if pending := len(self.pending):
            runs += f", {pending} pending"
        return [*rows, ("Runs", runs), ("Status", self.reason)]

    def as_json(self) -> dict[str, Any]:
        """Plain data for strict JSON, in which a number that is not finite is None."""
        found = dict(zip(("value", "lower", "upper"), (self.value, *self.interval), strict=True))
        keys = "runs", "crashed", "converged", "reason", "warnings"
        plain: dict[str, Any] = found | {key: getattr(self, key) for key in keys}
        plain |= {"modes": {}, "failure_points": [], "importance": {}}
        with self.attempting("the modes"):
            plain["modes"] = self.modes
        with self.attempting("the failure points and the importance"):
            if self.step:
                plain |= {"failure_points": self.failure_points, "importance": self.importance}
        if second := self.with_data:
            plain["bootstrap_interval"] = list(second)
        with self.attempting("the places of failure"):
            if self.locations:
                plain["locations"] = {name: each.as_json() for name, each in self.locations.items()}
        with self.attempting("the partial factors"):
            if self.partial_factors:
                plain["partial_factors"] = self.partial_factors
        with self.attempting("what the observations did"):
            if self.updated:
                plain["updating"] = self.updated
        if decided := self.decision:
            plain |= {"verdict": decided.verdict, "verdict_reason": decided.reason}
        if self.yearly:
            plain |= self.yearly | {"assumes": yearly.assumption(self.question.target)}
        if isinstance(self.question.target, Design):
            plain["solutions"] = self.step.solutions if self.step else []
        if isinstance(self.question.target, Curve):
            plain["curve"] = {}
            with self.attempting("the curve"):
                columns = self.curve.columns() if self.step else {}
                plain["curve"] = {key: column.tolist() for key, column in columns.items()}
        for name, case in self.cases.items():
            with self.attempting(f"the case {name}"):
                own = {"changes": case.changes, **case.as_json(), "warnings": case.doubts}
                plain.setdefault("cases", {})[name] = own
        return _finite(plain | {"warnings": self.warnings})

    def summary(self) -> str:
        rows = self.rows()
        width = min(max(len(label) for label, _ in rows), 56)
        lines = [f"{label:<{width}}  {text}" for label, text in rows]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


class WhatIf(Findings):
    """A study's answer for other laws of its inputs, from the runs that it has. Nothing of it is
    recorded. `notes` are about those laws."""

    def __init__(self, study: Findings, law: JointLaw, notes: list[str]) -> None:
        question, fit = what_if.carried_over(study, law)
        finished = {run.id: study.ledger.finished.get(run.id, run) for run in study.finished}
        ledger = replace(study.ledger, finished=finished, pending={}, steps=[fit.step], cases={})
        super().__init__(
            question, replace(ledger, judged=True, corrected=False, directory=None), fit
        )
        self._study, self.notes = study, notes
        narrow = fit.step.verdict in ("converged", "exploring")
        tested = narrow and not stopping.next_required_run(fit)
        self.converged = tested and not families.lacks_value(question, fit.step)
        self.reason = f"what if: from the study's {self.runs} runs, with no new one"
        self._wide = "" if tested else what_if.shortfall(fit, question)

    def _decide(self) -> Decision:
        """No run comes between its steps. What was found against the study is found against it."""
        step, check = self.step, self.verification or self._study.verification
        return decide(
            self.question, step, step, lambda: self.fit, check, self._worked, what_if=True
        )

    @cached_property
    def changes(self) -> list[str]:
        """How its laws differ from the study's, each as a clause."""
        return what_if.changes(self._study.question, self.question.law.to_record())

    @property
    def doubts(self) -> list[str]:
        """The notes, and those of its warnings that the study does not have too."""
        shared = self._study.warnings
        return [*self.notes, *(text for text in self.warnings if text not in shared)]

    def rows_as(self, name: str) -> list[tuple[str, str]]:
        """As a case in the study's summary."""
        rows = [row for row in self._answer_rows() if row[0] not in _SAID_ONCE]
        rows += [("Warning", text) for text in self.doubts]
        heading = f"Case {one_line(name)}", one_line("; ".join(self.changes))
        return [heading, *((f"  {label}", text) for label, text in rows)]


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
