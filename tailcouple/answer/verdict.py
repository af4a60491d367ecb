"""Whether the probability is one that may be accepted, and why that is or is not decided."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from tailcouple.algorithm import decision, stopping
from tailcouple.algorithm.analysis.bootstrap import lasting_data
from tailcouple.algorithm.fit import Fit
from tailcouple.answer import advice, randomness
from tailcouple.answer.fields import fine_variation
from tailcouple.answer.verification import Verification
from tailcouple.answer.what_if import RESUME as RESUME_WHAT_IF
from tailcouple.problem.inputs.resampling import measured
from tailcouple.problem.question import Question
from tailcouple.problem.records import Run, Step
from tailcouple.problem.targets import Probability
from tailcouple.problem.targets.yearly import annual_probability

_RESUME = "Resume the study, with a larger budget if that is spent; every run is reused."
_NO_FAILURE = (
    "No failure was found, so the runs set no bound on the probability. Check the threshold. If it "
    "is right, estimate the quantile whose tail is the allowed probability, and compare that with "
    "the threshold."
)
_CONTRADICTED = (
    "The observations are very improbable under the model, so the probability that rests on both "
    "cannot be trusted. The warning says what to check."
)
_LASTING_DATA = (
    "The observations update an input that comes from data, so no interval can allow for how few "
    "the data are. For a verdict, state that input's distribution by its parameters, on the "
    "cautious side."
)
_FIELD_DATA = (
    "The distribution of a random field comes from data, and no interval can allow for how few "
    "they are. For a verdict, state it by its parameters, on the cautious side."
)
_UNSOUND = "The interval lies {}, but it can be far off: {}. That warning says what to do."
_SCATTER = (
    "The interval lies {}, but it takes the output's scatter to have a normal distribution, and a "
    "longer tail would make failure likelier. If the simulator draws random numbers, declare its "
    "seed. Otherwise verify the study, with enough runs that the verification's interval lies "
    "there too."
)
_DISPUTED = (
    "A verification disagrees with the study, so the probability may be above or below what is "
    "allowed. Its warning says what to do."
)
_UNTESTED = (
    "The interval lies {}, but some of the runs that confirm the failures, and look for other "
    "ways to fail, have not been made. {}"
)
_UPPER_BOUND = (
    " If an input lasts, as a strength does, the yearly probability is an upper bound, and "
    "largest_of on the load may give another verdict."
)


@dataclass(frozen=True)
class Decision:
    """A verdict with its grounds. The probabilities are per `period`, which may be empty."""

    verdict: decision.Side
    reason: str
    """Whole sentences. Those of an undecided verdict say what to do."""
    allowed: float
    period: str
    value: float
    interval: tuple[float, float]
    """The one that was compared, which is wider than the 95% interval; NaN if there is none."""

    def rows(self) -> list[tuple[str, str]]:
        return [
            ("Allowed", f"{self.allowed:.3e}{per(self.period)}"),
            ("Verdict", f"{self.verdict}. {self.reason}"),
        ]


def per(period: str) -> str:
    """To follow a probability."""
    return f" per {period}" if period else ""


def decide(
    question: Question,
    step: Step | None,
    previous: Step | None,
    fit: Callable[[], Fit],
    check: Verification | None = None,
    worked: Sequence[Run] = (),
    what_if: bool = False,
) -> Decision:
    """For a target with `allowed`. `step` has seen every run, `previous` came before it, and `fit`
    gives its surrogate. A `what_if` can make no runs of its own. `worked` did not crash."""
    if step is None:
        return refused(question, step, "There is no estimate from all of the runs yet.")
    if refusal := _refusal(question, step):
        return refused(question, step, refusal)
    resume = RESUME_WHAT_IF if what_if else _RESUME
    ends = decision.with_data(fit()) if measured(question.law) else decision.widened(step)
    if (side := decision.side(question, ends)) == "undecided":
        span, remedy = _span(question, ends), _remedy(question, step, resume)
        reason = f"A verdict rests on a cautious interval, and that runs {span}. {remedy}"
        return _decision(question, step, side, reason, ends)
    where = f"{'at or below' if side == 'meets' else 'above'} what is allowed"
    if doubts := [*randomness.warnings(question, worked), *advice.ties(question, worked, step)]:
        reason = _UNSOUND.format(where, doubts[0].partition(". ")[0])
        return _decision(question, step, "undecided", reason, ends)
    tested = step.decisive or decision.with_previous(ends, step, previous)
    passes = stopping.bears_out if what_if else stopping.is_tested
    passed = step.decisive or step.verdict == "converged"
    if decision.side(question, tested) != side or not (passed or passes(fit())):
        return _decision(question, step, "undecided", _UNTESTED.format(where, resume), ends)
    lower, upper = check.disputed if check else (1, 1)
    ends = [lower * tested[0], min(1.0, upper * tested[1])]
    if decision.side(question, ends) != side:
        stopped = ' For more runs, set until to "converged".' if step.decisive else ""
        return _decision(question, step, "undecided", _DISPUTED + stopped, ends)
    verified = check and not what_if and decision.side(question, check.confirmed) == side
    if side == "meets" and not verified and _tail_is_assumed(question, step, fit, worked):
        return _decision(question, step, "undecided", _SCATTER.format(where), ends)
    reason = f"Even on a cautious interval, {_span(question, ends)}, the probability is {where}."
    if side == "exceeds" and (question.target.events_per_year or 1) > 1:
        reason += _UPPER_BOUND
    return _decision(question, step, side, reason, ends)


def _tail_is_assumed(
    question: Question, step: Step, fit: Callable[[], Fit], worked: Sequence[Run]
) -> bool:
    """Whether failure owes much to a scatter whose shape the surrogate does not learn."""
    if question.law.fields:
        return bool(fine_variation(fit()))
    return bool(randomness.undeclared(question, worked, step))


def awaited(question: Question, step: Step | None) -> str:
    """For the progress line of a study that is to stop at its verdict."""
    if question.until != "verdict" or not (step and step.estimate):
        return ""
    if decision.stops(question, step):
        return "no more runs needed"
    if step.decisive and measured(question.law):
        return "too few measurements for a verdict so far"
    if decision.is_plain(question, step):
        return f'checking the verdict "{decision.side(question, decision.widened(step))}"'
    return "too wide for a verdict"


def refused(question: Question, step: Step | None, reason: str) -> Decision:
    """Undecided, with no interval to compare."""
    return _decision(question, step, "undecided", reason, (math.nan, math.nan))


def _decision(
    question: Question, step: Step | None, side: decision.Side, reason: str, ends: Sequence[float]
) -> Decision:
    target = question.target
    assert isinstance(target, Probability)
    assert target.allowed
    value, lower, upper = _as_allowed(question, [step.estimate if step else math.nan, *ends])
    return Decision(side, reason, target.allowed, target.allowed_period, value, (lower, upper))


def _as_allowed(question: Question, of_a_run: Sequence[float]) -> list[float]:
    count = question.target.events_per_year
    return annual_probability(of_a_run, count).tolist() if count else list(of_a_run)


def _refusal(question: Question, step: Step) -> str:
    if not step.estimate:
        return _NO_FAILURE
    if decision.is_contradicted(step):
        return _CONTRADICTED
    if question.law.fields_from_data:
        return _FIELD_DATA
    return _LASTING_DATA if lasting_data(question) else ""


def _span(question: Question, ends: Sequence[float]) -> str:
    """With digits enough to tell each end from what is allowed."""
    numbers = _as_allowed(question, [*ends, question.allowed or 0])
    for digits in range(2, 9):
        lower, upper, allowed = (f"{number:.{digits}e}" for number in numbers)
        if allowed not in (lower, upper):
            break
    lower, upper = (f"{float(end):g}" if float(end) in (0, 1) else end for end in (lower, upper))
    return f"from {lower} to {upper}"


def _remedy(question: Question, step: Step, resume: str) -> str:
    """For an interval that holds the allowed probability."""
    if decision.side(question, decision.widened(step)) != "undecided":
        return (
            "The measurements of the inputs are too few to decide it. More measurements would "
            "help, and more runs would not."
        )
    if step.verdict == "crashes":
        return "The region where the simulator crashes leaves it open; the warning says what to do."
    if step.verdict == "converged":
        return "That is too close to call. A smaller tolerance may decide it; every run is reused."
    return resume
