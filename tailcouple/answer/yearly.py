"""Annual probabilities and return periods in words, with what they assume."""

from tailcouple.answer.figures import figures
from tailcouple.problem.records import Step
from tailcouple.problem.targets import Probability, Target
from tailcouple.problem.targets.yearly import annual_probability, return_period

Ends = tuple[float, float] | None


def assumption(target: Target) -> str:
    """To stand beside any number that is per year; empty if the target has none."""
    if (count := target.events_per_year) is None:
        return ""
    if count == 1:
        return (
            "A run stands for one year. Years are taken as independent, with every input drawn "
            "anew. If an input stays the same from year to year, as a strength does, adding up the "
            "yearly risks overstates the risk over many years. To get that risk exactly, put "
            "largest_of on the load."
        )
    text = (
        f"A run stands for one of {count:,g} events a year. They are taken as independent, with "
        "every input drawn anew at each."
    )
    if count < 1:
        return text
    return (
        f"{text} If an input stays the same in every event, as a strength does, the yearly risk is "
        "only an upper bound, which can be fifty times too high. To get it exactly, put largest_of "
        "on the load in place of per_year."
    )


def years(period: float) -> str:
    return f"{float(f'{period:.4g}'):,.10g}" if 0.01 <= period < 1e7 else f"{period:.3e}"


def numbers(target: Target, step: Step | None, with_data: Ends) -> list[tuple[str, str, str]]:
    """A label, a value and an interval, for a probability's annual one and its return period.
    The interval is the one that allows for the data, if there is one."""
    count = target.events_per_year
    if not (isinstance(target, Probability) and count and step and step.estimate):
        return []
    three = step.estimate, *(with_data or (step.lower, step.upper))
    note = ", allowing for the data" if with_data else ""
    annual, lower, upper = figures(*annual_probability(three, count).tolist())
    period, longest, shortest = map(years, return_period(three, count).tolist())
    return [
        ("Annual probability", annual, f"{lower} to {upper}{note}"),
        ("Return period", f"{period} years", f"{shortest} to {longest}{note}"),
    ]


def rows(target: Target, step: Step | None, with_data: Ends) -> list[tuple[str, str]]:
    found = [(label, f"{x} ({ends})") for label, x, ends in numbers(target, step, with_data)]
    return [*found, ("Assumes", text)] if (text := assumption(target)) and step else found


def remark(target: Target, p: float) -> str:
    """To follow a curve's probability."""
    if not (count := target.events_per_year) or not p:
        return ""
    annual, period = float(annual_probability(p, count)), float(return_period(p, count))
    return f"{annual:.3g} a year, return period {years(period)} years"
