"""The space-filling runs of a preliminary analysis, which the study that follows builds on."""

from collections.abc import Sequence

from scipy.stats import qmc

from tailcouple import loop
from tailcouple.design.initial import spread
from tailcouple.question import Question
from tailcouple.records import Run

_REACH = 3.0  # in normal scores


def usual_size(question: Question) -> int:
    """Enough runs to rank the inputs, if that leaves half of the budget for the estimate."""
    wanted = max(20, 2 * question.law.dimension + 2)
    return max(loop.initial_size(question), min(wanted, question.budget // 2))


def plan(
    question: Question, finished: Sequence[Run], pending: Sequence[Run], total: int
) -> list[Run]:
    """Runs that bring the study to `total`: its own initial design, then a Latin hypercube."""
    law, runs = question.law, [*finished, *pending]
    known = len(runs)
    while len(runs) < min(total, loop.initial_size(question)):
        runs.append(loop.choose(question, finished, runs[len(finished) :], None))
    sampler = qmc.LatinHypercube(law.dimension, rng=question.random("preliminary", len(runs)))
    for x in law.values(spread(law, sampler.random(max(0, total - len(runs))), _REACH)):
        inputs = law.named(x)
        if all(run.inputs != inputs for run in runs):  # inputs with atoms can repeat a point
            runs.append(Run(1 + max(run.id for run in runs), inputs, "initial"))
    return runs[known:]
