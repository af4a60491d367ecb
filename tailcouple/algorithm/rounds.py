"""How many runs are worth having in flight. `loop.choose` says where each one goes.

A round is the time of one run. A *needed* run costs a round if it is left for later. A *spare* one
saves a round if the needed ones fall short, and costs no time if it starts with them. So a batch
begins only with a needed run, and spare ones fill it up. The stopping rule knows nothing of this.
"""

from collections.abc import Sequence

import numpy as np

from tailcouple.algorithm import decision, stopping
from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.curves.section import Section
from tailcouple.algorithm.design import observed
from tailcouple.algorithm.fit import Fit
from tailcouple.algorithm.objective import chance
from tailcouple.algorithm.recipes import AMPLE, Want, recipe_of
from tailcouple.algorithm.surrogate.system import System
from tailcouple.problem.question import Question
from tailcouple.problem.records import Run

ROUNDS = 5
"""The budget must last this many. With fewer, it is spent before a fit has corrected the aim."""
_ALWAYS_USEFUL = 8  # runs in flight, whatever the budget and however poor the surrogate
_SMALLEST_BATCH = 4
_ROUGH = 3  # above this error the surrogate has not found the limit state, and forecasts nothing
_TRUST = 0.75  # the power of the forecast's gain that is counted on, as it assumes no surprise


def useful_workers(question: Question) -> int:
    """The most runs that are ever in flight. The initial design can go out all at once."""
    return max(_largest_batch(question, 0), recipe_of(question).initial_size)


def _largest_batch(question: Question, finished: int) -> int:
    """Toward the end of the budget the batches halve, so that one is left for the last probes."""
    return max(_ALWAYS_USEFUL, min(question.budget // ROUNDS, (question.budget - finished) // 2))


def worth_a_run(
    question: Question,
    finished: Sequence[Run],
    pending: Sequence[Run],
    fit: Fit | None,
    spare: bool,
) -> bool:
    """Whether one more run in flight is likely to end the study sooner. With `spare`, a batch has
    just begun. A study with no goal spends its whole budget, so waiting never helps it."""
    runs, design = [*finished, *pending], recipe_of(question).initial_size
    if not (pending and question.goal) or len(runs) < design:
        return True
    if len(pending) >= _largest_batch(question, len(finished)):
        return False
    if fit is None:  # Once results are coming in, a fit will soon choose better.
        return spare or not finished or sum(not run.crashed for run in runs) < design
    wanted = want(fit, runs[fit.step.n_runs :])
    return wanted == "needed" or (spare and wanted != "none")


def want(fit: Fit, waiting: Sequence[Run]) -> Want:
    """What one more run would be, after those that `fit` has not seen."""
    return fit.recall(_want, waiting)


def _want(fit: Fit, waiting: Sequence[Run]) -> Want:
    step, goal = fit.step, fit.data.question.goal
    if not (waiting and goal):
        return "needed"
    if own := recipe_of(fit.data.question).want(step, len(waiting)):
        return own
    plain = decision.is_plain(fit.data.question, step)
    if not (step.error < _ROUGH or plain):
        if sum(run.purpose in ("search", "observation") for run in waiting) < _ALWAYS_USEFUL:
            return "needed"
        return "none" if step.verdict == "no_failure" else "spare search"
    if stopping.next_required_run(fit, waiting) or observed.required(fit, waiting):
        return "needed"
    width = forecast(fit, waiting)
    if width > goal and step.verdict != "exploring" and not plain:
        return "needed"
    if stopping.spare_probe(fit, waiting) is not None:
        return "spare probe"
    return "spare search" if width > AMPLE * goal or len(waiting) < _SMALLEST_BATCH else "none"


def forecast(fit: Fit, waiting: Sequence[Run]) -> float:
    """About the width that the interval will have, if the waiting runs come out as predicted."""
    question = fit.data.question
    # Not all of the width is doubt about the limit state, with observations or a fixed MC set.
    if fit.system.observed or recipe_of(question).sampling_advice():
        return question.width(fit.step)
    points, errors = fit.data.locate(waiting), [section.bounds.error for section in fit.sections]
    left = [_doubt_left(section, points) ** _TRUST for section in fit.sections]
    return stopping.surrogate_width(fit) * max(np.multiply(errors, left)) / (max(errors) or 1)


def _doubt_left(section: Section, waiting: Array) -> float:
    """The probability that may be misclassified after runs at these points, over that before."""
    near, before = section.summary.near_limit, section.system.screening()
    points = before.points(near.u)

    def doubt(system: System) -> float:
        scores = system.score(points), system.crash_score(points)
        return float(near.weights @ chance(-np.abs(scores).min(axis=0)))

    now = doubt(before)
    return doubt(before.condition_on_pending(waiting)) / now if now else 1.0
