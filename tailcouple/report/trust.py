"""What limits trust in an answer, as a client needs to hear it."""

import re

import numpy as np

from tailcouple.answer.findings import Findings, WhatIf
from tailcouple.problem.targets import Quantile
from tailcouple.report import placement, wording

_VERBS = (
    "Add|Check|Estimate|Get|Give|Look|Make|Mend|Move|Narrow|Put|Quote|Read|Rely|Resume|Set|Split"
    "|Start|State|Use|Verify|Widen"
)
# A sentence that only tells the analyst what to do. Any that is not known for one is kept.
_ADVICE = re.compile(
    rf"({_VERBS}) |((If|To|For) [^,]*,|Then) ({_VERBS.lower()}) |.* need (far )?fewer( runs)?\.$"
    r"|.*`tailcouple verify`|It does not rely on the surrogate|Every run is reused|More runs reach"
)
_NUMBER = re.compile(r"(?<![\w\[])-?\d[\d.,]*(?:e[-+]?\d+)?")


def abridged(warning: str) -> str:
    """What happened and what it means for the number, without what to do about it."""
    if warning.startswith("Run "):  # in the simulator's own words, which we cannot judge
        return warning
    first, *rest = re.split(r"(?<=\.) (?![^(]*\))", warning)
    return " ".join([first, *(sentence for sentence in rest if not _ADVICE.match(sentence))])


def repeats(case: WhatIf, study: Findings) -> list[str]:
    """Those of a case's warnings that are the study's again, with other figures."""
    kinds = {_NUMBER.sub("#", text) for text in study.warnings}
    return [text for text in case.doubts if _NUMBER.sub("#", text) in kinds]


def extrapolation(found: Findings) -> str:
    """Sentences that say so, if no run has failed."""
    level = placement.level_of(found)
    if not (found.step and np.isfinite(level)):
        return ""
    data, at = placement.runs_so_far(found), placement.judged_at(found)
    distances, sign, _ = placement.distances(data, level, at)
    crash_failed = found.crashed and found.question.on_crash == "failure"
    if crash_failed or (sign * distances > 0).any():
        return ""
    text, limit = "No run failed", data.limits[0]
    if isinstance(found.question.target.event, Quantile):
        text = "No run passed " + (found.focus.partition(", ")[0] or "this value")
    if found.question.simulated.partial:
        where = "the most likely failure point" if at else "the median"
        text += f" with {', '.join(found.question.threshold_only)} at {where}"
    text += ", so the answer is an extrapolation." if found.step.probability else "."
    if len(data.limits) == 1 and not limit.formula:
        nearest = data.values(limit)[np.argmax(sign * distances)]
        value = f"{wording.number(nearest)} {found.units.get(limit.output, '')}".rstrip()
        text += f" The nearest gave {value}."
    return text
