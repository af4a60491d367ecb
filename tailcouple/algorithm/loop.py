"""The one loop of both methods: fit, then choose. It knows no file, process or cluster.

Every function depends on its arguments alone, so a resumed study goes on as an unbroken one
would. `finished` is the finished runs, crashes too, in the order in which they finished.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial

import numpy as np
from threadpoolctl import ThreadpoolController

from tailcouple.algorithm import decision, posterior, rounds, stopping
from tailcouple.algorithm.analysis.reading import prior
from tailcouple.algorithm.arrays import scores_of
from tailcouple.algorithm.design import observed, probes
from tailcouple.algorithm.design.initial import PUBLISHED_REACH, farthest
from tailcouple.algorithm.design.observed import Proposal
from tailcouple.algorithm.fit import Fit, estimate, measuring
from tailcouple.algorithm.recheck import excusable, recheck
from tailcouple.algorithm.recipes import Recipe, recipe_of
from tailcouple.algorithm.sampling.points import Mapper, serial
from tailcouple.algorithm.training import TrainingData
from tailcouple.errors import SettingsError
from tailcouple.problem.question import MOST_OUTPUTS, Question
from tailcouple.problem.records import Chain, Run, Step

__all__ = [
    "Fit",
    "carry_over",
    "check",
    "choose",
    "decide",
    "due",
    "fit",
    "initial_size",
    "ready",
    "restore",
    "worth_a_run",
]

_FEWEST_RUNS = 4
_SPACE_FILLING = 4  # with nothing to go by, one run in this many fills space, and the rest probe
# While nothing fails, the search looks ever farther out: from, by and to, in normal scores.
_FIRST_REACH, _REACH_PER_RUN, _LAST_REACH = 4, 0.15, 7.0

_pools = cache(ThreadpoolController)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Small matrices are faster on one thread, and their sums then never change order."""
    with _pools().limit(limits=1):
        yield


def check(question: Question, outputs: Sequence[str] | None) -> None:
    """Refuse an unknown criterion, and a target that the simulator's outputs cannot serve."""
    recipe_of(question)
    if outputs is None:
        return
    question.formulas.check(outputs)
    question.readings(outputs)
    if condition := question.target.condition:
        condition.uses([*outputs, *question.derived], "an output")
    if (count := len(question.limits(outputs))) > MOST_OUTPUTS:
        raise SettingsError(
            f"The target covers {count} outputs, but the limit is {MOST_OUTPUTS}. "
            "Name those that matter with 'output'."
        )


def initial_size(question: Question) -> int:
    return recipe_of(question).initial_size


def ready(question: Question, finished: Sequence[Run], pending: Sequence[Run]) -> bool:
    """Whether a fit is possible and due."""
    worked = sum(not run.crashed for run in finished)
    size = initial_size(question)
    if len(finished) >= question.budget:
        return worked >= _FEWEST_RUNS
    return len(finished) + len(pending) >= size and worked >= max(_FEWEST_RUNS, size // 2)


def due(question: Question, finished: int, step: Step) -> bool:
    """Whether enough runs have finished since `step` for another fit."""
    batch = recipe_of(question).batch_size(step.n_runs)
    return finished >= min(step.n_runs + batch, question.budget)


@_one_thread()
def fit(
    question: Question, finished: Sequence[Run], previous: Step | None, mapper: Mapper | None = None
) -> Fit:
    """Sample the surrogates, starting from the previous step's draws, and estimate."""
    data = TrainingData.after(question, finished, previous)
    origin = data.estimand.origin(data.system_exceedances, previous)
    chains = posterior.draw(data, origin, previous)
    return stopping.judged(_estimated(data, origin, chains, mapper), previous)


@_one_thread()
def restore(
    question: Question, finished: Sequence[Run], step: Step, mapper: Mapper | None = None
) -> Fit:
    """The fit that gave `step`."""
    data = TrainingData.of(question, finished, step)
    chains = posterior.of_step(data, step)
    return replace(_estimated(data, step.centre, chains, mapper), step=step)


@_one_thread()
def carry_over(
    question: Question, finished: Sequence[Run], earlier: TrainingData, step: Step
) -> Fit:
    """The fit under other laws of the inputs than those of `earlier`, which gave `step`. The runs
    say what they did of the simulator, so its draws serve as long as their coordinates do."""
    data = replace(TrainingData.of(question, finished, step), inherited=len(finished))
    if not np.array_equal(data.coordinates(data.points), earlier.coordinates(earlier.points)):
        return fit(question, finished, replace(step, inherited=len(finished)))
    chains = posterior.of_step(data, step, resample_idle=True)
    return stopping.judged(_estimated(data, step.centre, chains, None), step)


def _estimated(
    data: TrainingData, origin: float, chains: dict[str, Chain], mapper: Mapper | None
) -> Fit:
    """The fit that these posterior draws give. It draws the same numbers every time."""
    question, n = data.question, len(data.finished)
    recipe, rng = recipe_of(question), question.random("assess", n)
    system = posterior.condition(data, origin, chains)
    last = n >= question.budget
    mc_sets = partial(recipe.mc_sets, rng=rng, mapper=mapper or serial)
    measure = measuring(data, chains.values(), mc_sets, rng)
    for assessed in data.estimand.assess(system, data, measure, last):
        made = estimate(data, origin, chains, assessed)
        if not stopping.may_be_last(made):  # only the last step is worth a large MC set
            break
    else:
        last = True
    if last and made.step.updating:
        updating = replace(made.step.updating, prior=prior(data, made.system, chains.values()))
        made = replace(made, step=replace(made.step, updating=updating))
    return made


decide = _one_thread()(decision.judged)
worth_a_run = _one_thread()(rounds.worth_a_run)


@_one_thread()
def choose(
    question: Question, finished: Sequence[Run], pending: Sequence[Run], fit: Fit | None
) -> Run:
    """The next run, which complements those that `fit` has not seen."""
    runs, names = [*finished, *pending], question.simulated.law.names
    unrepeatable = () if recipe_of(question).repeats else runs
    made = {tuple(run.inputs[name] for name in names) for run in unrepeatable}
    number = 1 + max((run.id for run in runs), default=0)
    for inputs, purpose, value in _proposals(question, finished, pending, fit):
        run = Run(number, dict(inputs), purpose, value)
        if purpose == "recheck" or tuple(inputs.values()) not in made:
            break
    return question.seeded(run)


def _proposals(
    question: Question, finished: Sequence[Run], pending: Sequence[Run], fit: Fit | None
) -> Iterator[Proposal]:
    """Runs to make, in order of preference. Inputs with atoms may make one a repeat."""
    runs, law, recipe = [*finished, *pending], question.simulated.law, recipe_of(question)
    rng = question.random("choose", len(runs))
    if len(runs) < recipe.initial_size:
        u = recipe.initial_design()[sum(run.purpose != "imported" for run in runs)]
        yield law.point(u), "initial", None
    elif fit:
        if excusable(question) and (near := recheck(law, finished, pending, rng)) is not None:
            yield observed.beside(fit, finished, near), "recheck", None
        unseen = [*finished[fit.step.n_runs :], *pending]
        waiting = recipe.bearing_on_tests(unseen)
        yield from _tests(fit, recipe, len(runs), waiting)
        # Where every output has been constant, no point is nearer the limit state than another.
        if any(chain.fitted for chain in fit.step.chains.values()) or fit.system.crashes:
            yield from recipe.searches(fit, unseen)
        if len(runs) % _SPACE_FILLING and fit.simulated.columns:
            for u in probes.search(fit, waiting, rng):
                yield fit.simulated.law.point(u), "search", None

    taken = scores_of(law, runs)
    # Only a result that the fit has seen takes the search farther out.
    design = max(recipe.initial_size, sum(run.purpose == "initial" for run in runs))
    searched = max(0, fit.step.n_runs - design) if fit else 0
    reach = min(_LAST_REACH, _FIRST_REACH + _REACH_PER_RUN * searched)
    spare = farthest(law, taken, reach if fit else PUBLISHED_REACH, rng)
    if fit:
        crashes = fit.system.crash_score(fit.overall.lifted(spare)) > 0
        spare = spare[np.argsort(crashes, kind="stable")]
    for u in spare:
        yield law.point(u), "search" if fit else "initial", None


def _tests(fit: Fit, recipe: Recipe, runs: int, waiting: Sequence[Run]) -> Iterator[Proposal]:
    """The runs that the stopping rule needs, or soon may, as far as they are due."""
    law = fit.simulated.law
    if required := fit.recall(observed.required, waiting):
        yield required
    tests = fit.step.verdict == "exploring" or recipe.tests_early(fit.step, runs, waiting)
    if tests and (test := stopping.next_required_run(fit, waiting)):
        yield law.point(test[0]), test[1], None
    if test := decision.early_test(fit, waiting):
        yield law.point(test[0]), test[1], None
    spare_probe = rounds.want(fit, waiting) == "spare probe"
    if spare_probe and (u := stopping.spare_probe(fit, waiting)) is not None:
        yield law.point(u), "explore", None
