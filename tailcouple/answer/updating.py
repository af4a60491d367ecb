"""What the observations did to a study's answer, in numbers and in words."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tailcouple.algorithm.analysis.bootstrap import lasting_data
from tailcouple.algorithm.decision import IMPROBABLE, is_contradicted
from tailcouple.answer.figures import with_interval
from tailcouple.problem.labels import one_line
from tailcouple.problem.observations import Reading, lasting, left_behind, readings_of
from tailcouple.problem.question import Question
from tailcouple.problem.records import Step, Updating

if TYPE_CHECKING:
    import xarray as xr

LAWS, STATISTICS = ("stated", "updated"), ("mean", "sd", "5%", "95%")
NO_DERIVATIVES = (
    "The derivatives are left out, since they cannot be computed for a study with observations. "
    "Use what_if with another mean or sd."
)
NO_ANOVA = (
    "The sensitivity analysis is left out, since it takes the inputs' distributions as stated, and "
    "the observations have changed them. The inputs' importance allows for the observations."
)

_FAINTEST = 0.001  # the least chance that the sample behind it can show
_MOVED = 0.05  # of an input's sd, in its mean or in its sd. Less may be sampling error
_MOST_INPUTS = 8  # in a summary


def statement(reading: Reading, units: Mapping[str, str]) -> str:
    """As in "stress stayed below strength at load = 140 kN"."""

    def unit(name: str) -> str:
        return f" {one_line(units.get(name, ''))}".rstrip()

    limit = reading.limit
    value = limit.shown() + ("" if limit.formula else unit(limit.output))
    seen = f"stayed {'below' if limit.sign > 0 else 'above'} {value}"
    if reading.sd:
        seen = f"was measured as {value}, with an sd of {reading.sd:g},"
    at = ", ".join(f"{name} = {x:g}{unit(name)}" for name, x in reading.at.items())
    text = f"{limit.output or 'the output'} {seen}"
    return f"{text} at {at}" if at else text.rstrip(",")


def _chance(chance: float) -> str:
    if not _FAINTEST <= chance <= 1 - _FAINTEST:
        return f"under {_FAINTEST:.1%}" if chance < 0.5 else f"over {1 - _FAINTEST:.1%}"
    return f"{chance:.0%}" if 0.1 <= chance <= 0.9 else f"{chance:.1%}"


def _range(first: float, second: float, sd: float) -> str:
    """The two numbers, to about a hundredth of `sd`."""
    decimals = 2 - math.floor(math.log10(sd or 1))
    return " to ".join(f"{round(x, decimals):z.12g}" for x in (first, second))


def expectation(expected: Sequence[float]) -> str:
    """What the model made of a reading beforehand."""
    chance, *ends = expected
    if ends:
        return f"the model expected {_range(ends[0], ends[1], (ends[1] - ends[0]) / 4)}"
    return f"the model gave that a chance of {_chance(chance)}"


def statements(
    question: Question, step: Step | None, units: Mapping[str, str]
) -> list[tuple[str, str]]:
    """Each reading in words, and what the model expected of it, if that is known yet."""
    texts = [statement(reading, units) for reading in readings_of(question.observations)]
    if not (step and step.updating):
        return [(text, "") for text in texts]
    return list(zip(texts, map(expectation, step.updating.expected), strict=True))


def last(question: Question) -> list[str]:
    return lasting(question.observations, question.law)


def table(updating: Updating, name: str) -> dict[str, dict[str, float]]:
    """An input's statistics, as stated and as updated."""
    rows = np.reshape(updating.inputs[name], (len(LAWS), -1)).tolist()
    return {
        law: dict(zip(STATISTICS, row, strict=True)) for law, row in zip(LAWS, rows, strict=True)
    }


def _compared(stated: Mapping[str, float]) -> tuple[Sequence[str], float]:
    """The statistics that describe a law, and their scale. A heavy tail may have no sd."""
    if math.isnan(stated["sd"]):
        return STATISTICS[2:], stated["95%"] - stated["5%"]
    return STATISTICS[:2], stated["sd"]


def moved(updating: Updating) -> list[str]:
    """The inputs whose laws have changed, those that have changed most first."""

    def change(name: str) -> float:
        old, new = table(updating, name).values()
        keys, scale = _compared(old)
        return math.hypot(*(new[key] - old[key] for key in keys)) / (scale or math.inf)

    return sorted((n for n in updating.inputs if change(n) > _MOVED), key=lambda n: -change(n))


def prior_text(prior: Sequence[float], focus: str) -> str:
    """`focus` is that of a curve or a design, whose prior is the probability there."""
    text = with_interval(*prior)
    return f"a probability of {text} at {focus.partition(', where')[0]}" if focus else text


def rows(
    question: Question, step: Step | None, prior: str, units: Mapping[str, str]
) -> list[tuple[str, str]]:
    if not question.observations:
        return []
    found = [("Without the observations", prior)] if prior else []
    found += [("Observed", "; ".join(filter(None, s))) for s in statements(question, step, units)]
    found.append(("Taken to last", ", ".join(last(question))))
    if not (step and step.updating):
        return found
    names = moved(step.updating)
    found.append(("Updated inputs", "before and after" if names else "none has moved much"))
    for name in names[:_MOST_INPUTS]:
        old, new = table(step.updating, name).values()
        keys, scale = _compared(old)
        changes = (f"{key} {_range(old[key], new[key], scale)}" for key in keys)
        found.append((f"  {name}", ", ".join(changes)))
    if rest := len(names[_MOST_INPUTS:]):
        found.append(("  others", f"{rest}, which have moved less"))
    return found


def as_json(question: Question, updating: Updating, prior: Sequence[float]) -> dict[str, Any]:
    pairs = zip(readings_of(question.observations), updating.expected, strict=True)
    return {
        "prior": dict(zip(("value", "lower", "upper"), prior, strict=True)),
        "observations": [
            {"statement": statement(reading, {}), "chance": chance}
            | ({"expected": ends} if ends else {})
            for reading, (chance, *ends) in pairs
        ],
        "plausibility": updating.plausibility,
        "lasting": last(question),
        "inputs": {name: table(updating, name) for name in updating.inputs},
    }


def dependence(question: Question) -> list[str]:
    """A warning for each input that lasts, though its law depends on one that does not."""
    pairs = (pair for each in question.observations for pair in left_behind(each, question.law))
    return [
        f"{child} is taken to last, though its distribution depends on {parent}, which varies in "
        f"time. So the observations are taken as evidence about the future value of {parent}, "
        f"which may make the answer too safe. If {child} varies too, give its value in 'at'."
        for child, parent in dict.fromkeys(pairs)
    ]


def warnings(question: Question, step: Step | None, units: Mapping[str, str]) -> list[str]:
    found = dependence(question)
    if not (step and step.updating):
        return found
    updating = step.updating
    pairs = zip(statements(question, step, units), updating.expected, strict=True)
    # Among several, one is that much likelier to be improbable by chance.
    least = IMPROBABLE / max(1, len(question.observations) / 2)
    odd = [f"{text}, but {expected}" for (text, expected), (chance, *_) in pairs if chance < least]
    if odd or is_contradicted(step):
        opening = (
            f"An observation is very improbable under the model: {'; and '.join(odd)}."
            if odd
            else "The observations are very improbable together, as if they contradicted each "
            f"other: the model gives them a chance of {_chance(updating.plausibility)}."
        )
        found.append(
            f"{opening} Check the units, 'above' and 'below', 'at' and 'sd'. If they are right, "
            "the inputs' distributions or the simulator do not describe this structure, and the "
            "updated answer rests on the far tails of those distributions. Widen them, or add an "
            "input for the model's error."
        )
    if names := lasting_data(question):
        found.append(
            f"The distribution of {' and '.join(names)} comes from data, and the observations "
            "update it. No interval that allows for the number of data can then be given, and this "
            "one takes that distribution as exact. Use what_if to see how much another "
            "distribution would change the answer."
        )
    return found


def recorded(history: "xr.Dataset", steps: Sequence[Step]) -> "xr.Dataset":
    """The history, with `prior`, `plausibility`, and `updating` by `random` input, `law` and
    `statistic`."""
    known = [step.updating for step in steps if step.updating]
    if not known:
        return history
    labels = {"random": list(known[-1].inputs), "law": LAWS, "statistic": STATISTICS}
    tables = [[each.inputs[name] for name in labels["random"]] for each in known]
    shape = [len(known), *map(len, labels.values())]
    return history.assign(
        prior=(("step", "end"), [each.prior or [math.nan] * 3 for each in known]),
        plausibility=("step", [each.plausibility for each in known]),
        updating=(("step", *labels), np.reshape(tables, shape)),
    ).assign_coords({key: np.array(texts, dtype=object) for key, texts in labels.items()})
