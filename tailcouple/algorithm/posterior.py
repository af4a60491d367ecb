"""From training data to posterior draws, and from those to a surrogate of the failure event."""

from dataclasses import replace

import numpy as np

from tailcouple.algorithm import objective
from tailcouple.algorithm.recheck import excusable, isolated
from tailcouple.algorithm.recipes import Model, recipe_of
from tailcouple.algorithm.surrogate.entrywise import EntrywiseModel
from tailcouple.algorithm.surrogate.likelihood import Likelihood
from tailcouple.algorithm.surrogate.output import Output
from tailcouple.algorithm.surrogate.printing import Printing
from tailcouple.algorithm.surrogate.runs import OutputRuns
from tailcouple.algorithm.surrogate.scatter.scores import with_own_scores
from tailcouple.algorithm.surrogate.system import System
from tailcouple.algorithm.training import TrainingData
from tailcouple.problem.records import Chain, Step

_IDLE_DRAWS = 2  # of an output that does not contribute: enough to notice when it starts to
# A study is slow if, after a multiple of this many runs (and one more for two inputs), its error
# is above the paired value. Sooner would spend time on structure that a smooth output lacks.
_SEARCH_RUNS, _SLOW = 2, ((1, 0.3), (5, 0.05))
_GROWTH = 1.5  # an idle output is sampled again whenever the runs have grown by this factor


def draw(data: TrainingData, origin: float, previous: Step | None) -> dict[str, Chain]:
    """Each output's posterior draws, starting from the previous step's."""
    chains, n = {}, len(data.finished)
    anew = previous is not None and n <= previous.n_runs  # the question or the runs have changed
    due = not previous or anew or _generation(n) > _generation(previous.n_runs)
    slow = _slow(data, previous)
    new = sum(not run.crashed for run in data.finished[previous.n_runs :]) if previous else 1
    for k, limit in enumerate(data.limits):
        model = _model(data, k, origin)
        old = previous.chains.get(limit.output) if previous else None
        old = replace(old, tried=0) if old and anew else old
        usable = old and old.fitted and not old.scatter and not _foreign(old, model)
        if not np.ptp(model.runs.y):
            chains[limit.output] = Chain(model.parameters, [], None, None)
        elif old and usable and not old.matters and not due:
            chains[limit.output] = replace(old, acceptance=None, drift=None)
        else:
            rng = data.question.random("chain", n, k)
            chains[limit.output] = model.sample(old, slow, rng, max(1, new))
    if data.others:
        chains |= draw(data.others, 0.0, previous.of_observed if previous else None)
    return chains


def _model(data: TrainingData, k: int, origin: float) -> Model:
    return recipe_of(data.question).model(data.of_output(k, origin), data.array_of(k, origin))


def _foreign(chain: Chain, model: Model) -> bool:
    """Whether the draws are of another release's model, or of entries that no longer match."""
    unmatched = chain.by_entry and not isinstance(model, EntrywiseModel)
    return chain.parameters != model.parameters or unmatched


def _generation(runs: int) -> int:
    return int(np.log(runs) / np.log(_GROWTH))


def _slow(data: TrainingData, previous: Step | None) -> bool:
    """Whether the interval is wider than a smooth output's would be by now."""
    searched = sum(run.purpose != "initial" for run in data.worked)
    error = previous.error if previous else np.inf
    patience = _SEARCH_RUNS + data.question.simulated.law.dimension // 2
    return any(searched >= runs * patience and error > most for runs, most in _SLOW)


def of_step(data: TrainingData, step: Step, resample_idle: bool = False) -> dict[str, Chain]:
    """The step's draws. Those of another release's model are drawn anew, and so are those of its
    idle outputs if that is asked for."""
    chains = dict(step.chains)
    for k, (name, old) in enumerate(step.chains.items()):
        model = _model(data, k, step.centre)
        foreign = _foreign(old, model)
        if old.fitted and (foreign or (resample_idle and old.acceptance is None)):
            chains[name] = model.sample(old, foreign, data.question.random("chain", step.n_runs, k))
    if data.others:
        chains |= of_step(data.others, step.of_observed)
    return chains


def condition(data: TrainingData, origin: float, chains: dict[str, Chain]) -> System:
    """The surrogates that these draws give, with the region in which the simulator crashes, and
    the likelihood of any observations."""
    question, limits, count = data.question, data.limits, len(data.limits)
    outputs, crashes = _outputs(data, origin, chains), _crashes(data)
    if data.readings and (others := data.others):
        outputs, limits = outputs + _outputs(others, 0.0, chains), limits + others.limits
    first = len(question.law.names)
    outputs, crashes, scores = with_own_scores(outputs, crashes, first)
    own = np.arange(scores * (1 + len(question.observations)))
    system = System(
        question.law.with_own_scores(tuple(f"own score [{j + 1}]" for j in own)),
        outputs[:count],
        objective.of_system(data.gate),
        origin,
        question.threshold_only,
        crashes,
        crash_is_failure=bool(crashes) and question.on_crash == "failure",
    )
    if not data.readings:
        return system
    pairs = zip(outputs, limits, strict=True)
    known = [(output, limit, Printing.of(data.values(limit))) for output, limit in pairs]
    rows = [0, *(j + 1 for j, each in enumerate(question.observations) for _ in each.readings)]
    columns = first + own.reshape(1 + len(question.observations), scores)[rows]
    about = system.law.names, crashes, system.crash_is_failure, columns
    return replace(system, observed=Likelihood.of(data.readings, known, *about))


def _outputs(data: TrainingData, origin: float, chains: dict[str, Chain]) -> tuple[Output, ...]:
    outputs = []
    for k, limit in enumerate(data.limits):
        model, chain = _model(data, k, origin), chains[limit.output]
        count = _IDLE_DRAWS if chain.acceptance is None else model.draws
        outputs.append(model.condition(chain, count))
    return tuple(outputs)


def _crashes(data: TrainingData) -> Output | None:
    labelled, question = data.finished, data.question
    if not any(run.crashed for run in labelled):
        return None
    if excusable(question):
        excused = {run.id for run in isolated(data.coordinates.law, labelled)}
        labelled = [run for run in labelled if run.id not in excused]
    signs = np.array([1.0 if run.crashed else -1.0 for run in labelled])
    if signs.max() < 0:
        return None
    runs = OutputRuns(data.coordinates, data.locate(labelled), signs, 0.0, data.reference)
    return recipe_of(question).crash_region(runs)
