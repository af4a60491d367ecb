"""The question and its answer in the study's own words, and how far the study got."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

from tailcouple.answer import advice, families
from tailcouple.answer.findings import Findings
from tailcouple.answer.verdict import per
from tailcouple.problem.targets import Curve, Design, Limit, Probability, Quantile, along
from tailcouple.problem.targets.base import SMALLEST_PROBABILITY
from tailcouple.problem.targets.families import FLOOR
from tailcouple.problem.targets.yearly import annual_probability, return_period
from tailcouple.report.wording import (
    chance,
    described,
    estimate,
    gloss,
    numbers,
    one_in,
    supported,
    unit_of_answer,
)

_MOST_NAMES = 4


@dataclass(frozen=True)
class Answer:
    value: str
    """With its unit or its period."""
    interval: str = ""
    """The 95% interval to quote, as in "from 1 to 2 mm"."""
    details: list[str] = field(default_factory=list)
    """Sentences, which give that interval too."""


def question(found: Findings) -> str:
    target, given = found.question.target, ""
    if found.question.observations:
        given = ", given what is known of this structure"
    if isinstance(target, Probability):
        period = per("year" if target.events_per_year else found.period)
        return f"What is the probability{period} that {event(found)}{given}?"
    if isinstance(target, Quantile):
        often = f"with probability {chance(target.tail)}"
        if target.return_period:
            often = f"once in {target.return_period:,g} years on average"
        if len(limits := _limits(found)) > 1:
            return f"At what level q does it happen {often} that {event(found, 'q')}{given}?"
        passes = "exceed" if target.sign > 0 else "fall below"
        return f"What value does {_who(found, limits, True)} {passes} {often}{given}?"
    if not target.along:
        return f"For each threshold, what is the probability that {event(found, 'it')}{given}?"
    varied = described(found, target.along)
    varied = f"the {target.parameter} of {varied}" if target.parameter else varied
    if isinstance(target, Curve):
        return f"How does the probability that {event(found)} vary with {varied}{given}?"
    aim = chance(target.probability or 0)
    if (span := found.question.law.span) and span.whole:
        return (
            f"What whole number of {varied} just keeps the probability that {event(found)} at "
            f"{aim} or less{given}?"
        )
    what = varied.removeprefix("the ") if target.parameter else f"value of {varied}"
    return f"What {what} gives a probability of {aim} that {event(found)}{given}?"


def terms(found: Findings) -> str:
    """What the names in the thresholds' formulas mean, where the question does not say."""
    formulas = [limit.formula for limit in _limits(found) if limit.formula]
    return gloss(found, [k for f in formulas for k in f.names if f.text.strip() != k])


def answer(found: Findings, with_data: bool = True) -> Answer:
    """`with_data` adds the interval that allows for the number of measurements, which is slow."""
    target = found.question.target
    if not found.step:
        return Answer("No estimate yet")
    if isinstance(target, Curve):
        return _of_curve(found, target)
    if isinstance(target, Design) and len(found.step.solutions) != 1:
        return _of_design(found, target)
    if not math.isfinite(found.value):
        return Answer("No finite estimate", details=["The runs so far set no bound on it."])
    if isinstance(target, Probability) and not found.value:
        details = ["The probability is too small to be estimated. It need not be 0."]
        if (upper := found.interval[1]) > SMALLEST_PROBABILITY:  # which is no bound
            details.append(f"Its 95% interval reaches up to {chance(upper, 2)}.")
        return Answer("No failure was found", details=details)

    ends = [found.interval, *filter(None, [found.with_data if with_data else None])]
    rows, unit, period, details = [[found.value, *e] for e in ends], unit_of_answer(found), "", []
    after = []
    if isinstance(target, Probability):
        period = found.period
        if count := target.events_per_year:
            years, longest, shortest = return_period(rows[-1], count).tolist()
            back = estimate([years, shortest, longest])
            after.append("The return period is {} years ({}).".format(*back))
            if count != 1:
                one = "{} ({})".format(*estimate(rows[-1]))
                after.append(f"The probability is {one}{per(period or 'event')}.")
            rows, period = annual_probability(rows, count).tolist(), "year"
        if rows[0][0] < 0.2:
            shown = supported(*rows[-1])[0]
            digits = len(shown.partition("e")[0].lstrip("0.")[:2])
            details.append(f"That is about {one_in(float(shown), digits)}.")
    value, interval = estimate(rows[-1], unit)
    if len(rows) == 1:
        details.append(f"The 95% interval is {interval}.")
    else:
        details.append(
            f"The 95% interval is {interval}, allowing for the limited number of measurements "
            f"behind the inputs. Without that it would be {estimate(rows[0], unit)[1]}."
        )
    return Answer(value + per(period), interval, details + after)


def _of_curve(found: Findings, target: Curve) -> Answer:
    curve, floor = found.curve, (target.floor or FLOOR) if target.along else 0
    rows, ends = curve.rows[[0, -1]], []
    for place, (_, p, _, upper) in zip(numbers(rows[:, 0], *rows[:, 0]), rows, strict=True):
        size = f"under {chance(floor)}" if upper < floor else chance(p, 2) if p else "none found"
        ends.append(f"{size} at {place} {curve.unit}".strip())
    spread = f"{families.spread(found.last_step())}{families.extent(target)}"
    return Answer(f"From {ends[0]} to {ends[1]}", details=[f"At 95%, the curve is {spread}."])


def _of_design(found: Findings, target: Design) -> Answer:
    """That has no value, or several."""
    unit, (low, high) = unit_of_answer(found), target.between or ()
    searched = f"The search was from {low:g} to {high:g} {unit}".rstrip() + "."
    solutions = [estimate(row, unit) for row in found.last_step().solutions]
    if not solutions:
        return Answer("No such value was found", details=[searched])
    each = [f"One is {value}, with a 95% interval {interval}." for value, interval in solutions]
    return Answer(" or ".join(value for value, _ in solutions), details=[*each, searched])


def is_level(found: Findings) -> bool:
    """Whether a value of the output is sought, so that nothing has been called a failure."""
    return isinstance(found.question.target.event, Quantile)


def is_per_event(found: Findings) -> bool:
    """Whether the answer is a yearly probability, and the page's others are of one event."""
    target = found.question.target
    return isinstance(target, Probability) and (target.events_per_year or 1) != 1


def held(found: Findings) -> str:
    """What is held at each point of a curve, and what the other inputs do."""
    law, subject = found.question.law, families.varied(found.question.target)
    if not along(found.question.target):
        return ""
    if law.span and law.span.parameter:
        return f"At each point {subject} has that value, and the other parameters stay."
    rest = "have their distribution given that value" if law.given else "are random"
    return f"At each point {subject} is held at that value, and the other inputs {rest}."


def _limits(found: Findings) -> Sequence[Limit]:
    target = found.question.target.event
    outputs = next((list(run.outputs) for run in found.finished if run.status == "ok"), [])
    # Until a run has worked, only the target knows any names.
    return target.limits(outputs or target.outputs() or ["the output"])


def event(found: Findings, level: str = "") -> str:
    """The failure in words; for a quantile, with `level` in place of the value."""
    target, limits = found.question.target.event, _limits(found)
    series = target.combine == "any"

    def beyond(limit: Limit) -> str:
        value = f"{limit.shown()} {found.units.get(limit.output, '')}"
        if isinstance(target, Quantile) or limit.formula:
            value = level if isinstance(target, Quantile) else described(found, limit.shown())
        return f"is {'above' if limit.sign > 0 else 'below'} {value}".rstrip()

    if target.condition:
        texts = {k.output: f"{described(found, k.output)} {beyond(k)}" for k in limits}
        return advice.joined(target, texts)
    parts = [f"{_who(found, [*alike], series)} {side}" for side, alike in groupby(limits, beyond)]
    if len(parts) > _MOST_NAMES:
        return f"{_who(found, limits, series)} is beyond its limit"
    return (" or " if series else " and ").join(parts)


def _who(found: Findings, limits: Sequence[Limit], series: bool) -> str:
    names = [described(found, limit.output) for limit in limits]
    if len(names) == 1:
        return "the output y" if names == ["y"] else names[0]
    listed = f"{', '.join(names[:-1])} and {names[-1]}"
    if len(names) > _MOST_NAMES:
        listed = f"the {len(names)} outputs {names[0]} … {names[-1]}"
    return f"{'any' if series else 'each'} of {listed}"


def standing(found: Findings) -> tuple[str, str]:
    """Whether the study converged: a heading, and sentences."""
    reason = found.reason
    if found.converged:
        heading = "Converged"
    elif reason.startswith("unfinished"):
        heading = "Unfinished"
    elif reason.startswith("stopped") and families.lacks_value(found.question, found.step):
        heading = "No single answer"
    elif reason.startswith("stopped: the verdict"):
        heading = "Stopped early"
    else:
        heading = "Not converged" if found.question.goal else "Convergence not tested"
    detail = reason.removeprefix(f"{heading.lower()}: ").removeprefix("stopped: ")
    sentences = [f"{detail[0].upper()}{detail[1:]}."]
    if found.converged and found.question.law.has_data:
        sentences.append("That is before allowing for the limited number of measurements.")
    if not found.question.goal:
        sentences.append("The study was set to spend its whole budget of runs.")
    if found.step and (heading != "Unfinished" or found.step.n_runs < found.runs):
        used = found.step.n_runs
        some = f"the first {used:,} of " if used < found.runs else ""
        sentences.append(f"The answer rests on {some}{found.runs:,} runs of the simulator.")
    return heading, " ".join(sentences)


def key_figures(found: Findings) -> list[tuple[str, str, str]]:
    """A name, a value and a remark for each."""
    asked, figures = found.question, []
    notes = [f"{found.crashed} crashed"] * bool(found.crashed)
    notes += [f"{pending} pending"] if (pending := len(found.pending)) else []
    remark = f"of at most {asked.budget:,}; {', '.join(notes)}".removesuffix("; ")
    figures.append(("Simulator runs", f"{found.runs:,}", remark))
    if found.steps and math.isfinite(found.reliability_index):
        width = asked.width(found.steps[-1])
        spread = f"{float(format(100 * width, '.2g')):g}%" if width < 10 else "over 1000%"
        goal = f"; tolerance {100 * asked.goal:.3g}%" if asked.goal else ""
        what = "value" if asked.within else "tail probability"
        figures.append(("Uncertainty", spread, f"of the {what}{goal}"))
        figures.append(("Reliability index", f"{found.reliability_index:.2f}", "β = −Φ⁻¹(p)"))
    if found.crash_probability > 0:
        counted = (
            "counted as failure" if asked.on_crash == "failure" else "allowed for in the interval"
        )
        figures.append(("Region of crashes", chance(found.crash_probability, 2), counted))
    return figures
