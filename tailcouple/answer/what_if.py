"""A study's surrogate under other laws of its inputs, and what to say of the answer."""

from dataclasses import replace
from typing import Any

from tailcouple.algorithm import loop, stopping
from tailcouple.answer.analyses import Analyses
from tailcouple.answer.shortfall import uncertainty
from tailcouple.problem.cases import refuse_varying
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.inputs.marginal import Marginal
from tailcouple.problem.question import Question
from tailcouple.storage import laws
from tailcouple.storage.journal import strict

_USUAL = [-5.0, 5.0]  # normal scores
RESUME = "To make runs for these distributions, resume the study with them; every run is reused."


def carried_over(study: Analyses, law: JointLaw) -> tuple[Question, loop.Fit]:
    """The study's question under this law, and the fit that its runs give."""
    previous, old, runs = study.last_step(), study.question, study.finished
    law = old.target.spanned(law, True, old.whole)
    question = replace(old, law=law, basis=_basis(study, law), conditional=True, until="converged")
    final = replace(question, budget=max(len(runs), loop.initial_size(question), 5))
    return question, loop.carry_over(final, runs, study.data, previous)


def changes(question: Question, record: dict[str, Any]) -> list[str]:
    """In words, how the law with this record differs from the question's."""
    law = question.law
    found = laws.changes(strict(law.to_record()), strict(record), [law.set_at_will])
    return found or ["nothing differs from the study"]


def shortfall(fit: loop.Fit, question: Question) -> str:
    """What to say of one that has not converged."""
    if (step := fit.step).verdict == "no_failure":
        return ""
    if question.width(step) <= question.goal or not question.goal:
        if (test := stopping.next_required_run(fit)) and test[1] == "confirm":
            return (
                "The runs were placed for other distributions, and too few of them have confirmed "
                "the failures that the new ones make likely. The true risk may be lower or higher "
                f"than the interval says. {RESUME}"
            )
        return (
            "The runs were placed for other distributions, and have not looked for failure "
            "regions that only the new ones make likely. The true risk may be higher than the "
            f"interval says. {RESUME}"
        )
    left = uncertainty(question, step)
    return f"The runs were placed for other distributions, and leave {left}. {RESUME}"


def _basis(study: Analyses, law: JointLaw) -> JointLaw:
    """The law in whose coordinates to build the surrogate. A simulated input keeps the study's,
    which suit the runs, unless its new law goes beyond them."""
    old, kept = study.data.basis, {}
    refuse_varying(study.question, old.constants, law)
    for name, new in law.laws().items():
        if name in study.question.threshold_only or name in old.constants:
            continue
        usual = new.from_scores(_USUAL) if isinstance(new, Marginal) else new
        if not old.marginal(name).is_far(usual).any():
            kept[name] = old.marginal(name)
    return law.without_formulas().having(kept)
