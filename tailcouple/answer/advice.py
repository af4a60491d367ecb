"""A result in plain words: what was estimated, why the study ended, and what to doubt."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from tailcouple.algorithm import decision
from tailcouple.algorithm.analysis.hidden import HiddenModes
from tailcouple.algorithm.recipes import recipe_of
from tailcouple.answer import families, randomness
from tailcouple.answer.figures import figures as figures
from tailcouple.answer.shortfall import percent, shortfall
from tailcouple.problem.labels import one_line
from tailcouple.problem.logic import Gate
from tailcouple.problem.question import Question
from tailcouple.problem.records import Run, Step
from tailcouple.problem.targets import Curve, Design, Limit, Quantile, Target
from tailcouple.problem.wording import commonest_reason

UNSETTLED_DRIFT = 1.5
_MOST_NAMES = 4
_UNREACHED = 0.25  # of the failures
_NOTABLE = 0.005  # of the probability

_CHECK = "Check the threshold, its side (above or below) and its units."
_RETRY = "resume with --retry-crashed --accept-changes (in Python, the arguments of those names)"


def subject(target: Target, runs: Sequence[Run], units: Mapping[str, str] | None = None) -> str:
    """What the target estimates, as a short label that names the outputs once they are known."""
    if isinstance(target, Curve | Design):
        return families.subject(target, subject(target.event, runs, units))
    names = target.outputs() or next((list(r.outputs) for r in runs if r.status == "ok"), [])
    settings = target.settings()
    one_limit = not any(isinstance(settings.get(side), Mapping) for side in ("above", "below"))
    if len(names) > _MOST_NAMES and one_limit and not target.condition:
        names = [f"{target.combine} of {names[0]} ... {names[-1]}"]
        target = replace(target, output=None)
    if isinstance(target, Quantile):
        side = "upper" if target.sign > 0 else "lower"
        of = f" of {joined(target, {name: name for name in names})}" if names else ""
        if target.return_period:
            low = "" if target.sign > 0 else " low"
            return f"{target.return_period:,g}-year{low} value{of}"
        return f"Quantile{of}, {side} tail {target.tail:g}"
    limits = target.limits(names or ["output"])
    return f"P({joined(target, {limit.output: term(limit, units or {}) for limit in limits})})"


def term(limit: Limit, units: Mapping[str, str]) -> str:
    """One output's failure, as in "sag > 30 mm"."""
    unit = "" if limit.formula else one_line(units.get(limit.output, ""))
    return f"{limit.output} {'>' if limit.sign > 0 else '<'} {limit.shown()} {unit}".rstrip()


def joined(target: Target, terms: Mapping[str, str]) -> str:
    """The outputs' terms, joined as the target combines them."""

    def text(gate: Gate) -> str:
        parts = (texts[p] if isinstance(p, int) else f"({text(p)})" for p in gate.parts)
        return (" or " if gate.series else " and ").join(parts)

    texts = list(terms.values())
    return text(Gate.of(target.combine, list(terms)))


def main_inputs(importance: dict[str, float]) -> list[str]:
    """The few inputs that matter most."""
    ranked = sorted(importance, key=lambda name: -importance[name])[:_MOST_NAMES]
    return [name for name in ranked if importance[name] >= importance[ranked[0]] / 4]


def drivers(importance: dict[str, float]) -> str:
    return ", ".join(main_inputs(importance))


def hidden(output: str, modes: HiddenModes, shares: bool = True) -> str:
    """An output's hidden modes in a sentence."""
    pairs = zip(modes.shares, modes.importance, strict=True)
    parts = [
        f"one driven by {drivers(sizes)}" + (f" ({share:.0%} of the failures)" if shares else "")
        for share, sizes in pairs
    ]
    verb = {"switch": "jump between", "sum": "add up"}.get(modes.kind, "have")
    opening = f"{output} seems to {verb} {len(parts)} separate mechanisms"
    if len(set(parts)) == 1:
        return f"{opening}, each{parts[0].removeprefix('one')}"
    return f"{opening}: {'; '.join(parts)}"


def reason(question: Question, finished: Sequence[Run], current: Step | None) -> str:
    """Why the study ended, or that it has not. `current` is a step that has seen every run."""
    verdict = current.verdict if current else None
    if verdict == "converged" and current and families.lacks_value(question, current):
        return f"stopped: {families.count(current)} the stated probability"
    if verdict == "converged":
        if question.within:
            return f"converged: the interval is within {percent(question.within)} of the value"
        return f"converged: the interval is within the tolerance of {percent(question.tolerance)}"
    if current and decision.stops(question, current):
        return "stopped: the verdict needs no more runs, though the estimate has not converged"
    if verdict == "crashes":
        return "stopped: only the region where the simulator crashes keeps the interval wide"
    if finished and all(run.crashed for run in finished):
        return "unfinished: every run so far has crashed"
    stage = "budget spent" if len(finished) >= question.budget else "unfinished"
    if verdict == "no_failure":
        return f"{stage}: no failure was found"
    if stage == "unfinished":
        return f"unfinished: {len(finished)} runs so far"
    return f"{stage} before the estimate converged" if question.goal else stage


def warnings(
    question: Question, finished: Sequence[Run], steps: Sequence[Step], wide: str | None = None
) -> list[str]:
    """What the last step gives cause to doubt, each with what to do about it. `wide` takes the
    place of what would be said of a spent budget."""
    worked = [run for run in finished if not run.crashed]
    found, step = [], steps[-1] if steps else None
    if step:
        wide = shortfall(question, finished, steps) if wide is None else wide
        found += [_threshold(question, step, worked), families.doubt(question, step), wide]
        found += [_undefined(step), _unreached(step)]
        if not (randomness.DECLARE in wide or question.law.fields):  # whose remainder scatters
            found += randomness.undeclared(question, worked, step)
    found.append(_crashes(question, [run for run in finished if run.crashed], step))
    found += ties(question, worked, step)
    found += randomness.warnings(question, worked)
    # A chain can go on finding a function ever more exact, long after that has ceased to matter.
    chains = step.chains if step and step.error > 3 * step.sampling_error else {}
    if unsettled := [
        k for k, c in chains.items() if c.matters and (c.drift or 0) > UNSETTLED_DRIFT
    ]:
        found.append(
            f"The fit of the surrogate for {', '.join(unsettled)} had not settled at the last "
            "step, so the interval may be too narrow or misplaced. Resume with a few more runs (a "
            "larger budget and tolerance 0), and see whether the estimate moves."
        )
    return [text for text in found if text]


def _unreached(step: Step) -> str:
    if step.unreached < _UNREACHED:
        return ""
    return (
        f"About {step.unreached:.0%} of the failures need the simulator's own scatter to go "
        "farther than it has in any run. That part of the answer rests on a tail that no run "
        "has reached. The interval allows for doubt about its shape, but not for a tail that "
        "changes its nature out there. More runs reach farther."
    )


def _threshold(question: Question, step: Step, worked: Sequence[Run]) -> str:
    """A threshold on the wrong side or in other units makes failure unseen, or the rule."""
    target = question.target.event
    limits = []
    if worked and not isinstance(target, Quantile):
        limits = list(question.limits(list(worked[0].outputs)))
    if step.verdict == "no_failure":
        remedy = (
            "use the default method"
            if recipe_of(question).sampling_advice()
            else "resume with a larger budget"
        )
        return (
            "The surrogate predicts no failure at any of the sampled inputs, so the probability is "
            f"too small to be seen. It need not be 0. {_ranges(limits, worked)}{_CHECK} If they "
            f"are right, {remedy}, or estimate a quantile instead."
        )
    failing = [
        limit
        for limit in limits
        if limit.formula or any(limit.exceedance(run.outputs[limit.output]) > 0 for run in worked)
    ]
    if step.probability <= 0.5 or not failing or isinstance(question.target, Design):
        return ""
    text = f"Failure is more likely than not. {_ranges(failing, worked)}{_CHECK}"
    if len(limits) > 1 and not target.outputs():
        text += " It applies to every output; name those that matter with the target's 'output'."
    return text


def _ranges(limits: Sequence[Limit], worked: Sequence[Run]) -> str:
    sentences = []
    for limit in limits[:_MOST_NAMES]:
        values = [run.outputs[limit.output] for run in worked]
        usual = f", which is usually about {limit.threshold:.3g}" if limit.formula else ""
        sentences.append(
            f"The runs gave {limit.output} from {min(values):.6g} to {max(values):.6g}, and "
            f"failure is {'above' if limit.sign > 0 else 'below'} {limit.shown()}{usual}. "
        )
    return "".join(sentences)


def _undefined(step: Step) -> str:
    for name, varying in step.thresholds.items():
        if varying.undefined > _NOTABLE:
            return (
                f"The threshold of {name} has no value at {percent(varying.undefined)} of the "
                f"failures, and {name} was taken to fail there. If that is wrong, mend the formula "
                "with min or max, or truncate its inputs."
            )
    return ""


def ties(question: Question, worked: Sequence[Run], step: Step | None) -> list[str]:
    """For an output that is often exactly at its threshold."""
    if isinstance(question.target.event, Quantile) or not (step and worked):
        return []
    for limit in (each for each in question.limits(list(worked[0].outputs)) if not each.formula):
        values = [run.outputs[limit.output] for run in worked]
        tied = values.count(limit.threshold)
        bound = not question.method and min(map(limit.exceedance, values)) >= 0
        if not bound and tied > max(2, len(values) / 4) and any(value % 1 for value in values):
            return [
                f"{tied} runs gave {limit.output} exactly at its threshold, which does not count "
                "as failure, and a surrogate cannot tell such values from failures. The estimate "
                "may be far off. Have the simulator give an output that is not clipped or rounded "
                "there, or move the threshold a little toward failure."
            ]
    return []


def _crashes(question: Question, crashes: Sequence[Run], step: Step | None) -> str:
    if not crashes:
        return ""
    count = "1 run" if len(crashes) == 1 else f"{len(crashes)} runs"
    example = commonest_reason(run.reason for run in crashes)
    opening = f"{count} crashed ({example})." if example else f"{count} crashed."
    if step is None:
        return f"{opening} If the simulator is at fault, mend it and {_RETRY}."
    if step.crash_probability == 0 and question.on_crash == "failure":
        return (
            f"{opening} Crashes count as failure, but these lie at inputs so unlikely that they "
            "add nothing to the probability."
        )
    if step.crash_probability == 0:
        return (
            f"{opening} They seem to be isolated, or to lie at very unlikely inputs, so they were "
            "ignored and do not affect the estimate. If they could mean that the system failed, "
            'set on_crash to "failure".'
        )
    region = f"{opening} The region where it crashes has probability {step.crash_probability:.2g}"
    if question.stochastic:
        region = (
            f"{opening} With a seed, a crash may come at any inputs, and the run that crashed "
            "might have failed. A run crashes with a probability of about "
            f"{step.crash_probability:.2g}"
        )
    if question.on_crash == "failure":
        return (
            f'{region}, counted as failure because on_crash is "failure". Check that those crashes '
            "really mean that the system failed."
        )
    return (
        f"{region}, and the interval allows that all of it is failure. To narrow it, mend the "
        f'simulator and {_RETRY}; or, if a crash means failure, set on_crash to "failure".'
    )
