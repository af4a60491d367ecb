"""The draws of a scattered output: shared among its regressions by their tempered evidence."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.objective import Clip, Leaf, Node, Switch
from tailcouple.algorithm.surrogate.component import Component
from tailcouple.algorithm.surrogate.default import DefaultModel
from tailcouple.algorithm.surrogate.inference.censoring import EQUAL
from tailcouple.algorithm.surrogate.latent import Latent
from tailcouple.algorithm.surrogate.output import Output, apportioned, interleaved
from tailcouple.algorithm.surrogate.runs import OutputRuns
from tailcouple.algorithm.surrogate.scatter import selection
from tailcouple.algorithm.surrogate.scatter.prediction import (
    DRAWS,
    GATE,
    SOURCES,
    VALUE,
    Scattered,
    ScatteredOutput,
    Sight,
)
from tailcouple.algorithm.surrogate.scatter.regression import Regression
from tailcouple.algorithm.surrogate.scatter.selection import ASLEEP, Runs, log_evidence
from tailcouple.algorithm.surrogate.warp import Warp
from tailcouple.problem.records import Chain, Part, Scatter

# Widens every prediction, since each regression takes its kernels as known.
INFLATION = 1.2
_TEMPERATURE = 1.5
_PATIENCE = 1.5  # every model gets another try when the runs have grown this much
_WIDENED = 2.0  # or their range
# With so many runs, two clusters that have won stay, and one that fits well is not split.
_MANY_RUNS, _FARTHEST_SCORE = 400, 4.5
_TWO: tuple[Part, ...] = ("lower", "upper", "gate")
_UNLABELLED = np.zeros(0, bool)


class ScatterModel:
    draws = DRAWS

    def __init__(self, runs: OutputRuns) -> None:
        self.runs = runs
        self.parameters = ["log scatter"]

    def sample(
        self, old: Chain | None, slow: bool, rng: np.random.Generator, new: int = 1
    ) -> Chain:
        runs, earlier = Runs(self.runs), old.scatter if old else []
        widened = _is_widened(runs, new)
        every = widened or not (old and earlier and old.tried <= runs.count < _PATIENCE * old.tried)
        tried = runs.count if every or not old else old.tried
        if runs.clipping.binary:
            labels = self.runs.exceedances > self.runs.origin
            records = selection.compared(runs, labels, "gate", earlier, True)
        else:
            many = bool(earlier) and runs.count >= _MANY_RUNS and not widened
            records, labels = _in_the_running(runs, earlier, every, many)
        digits = "".join(map(str, labels.astype(int)))
        records = [replace(r, labels=digits) if r.part == "gate" else r for r in records]
        draws = [[record.log_scale] for record in records[:1]]
        return Chain(self.parameters, draws, 1.0, 0.0, tried=tried, scatter=records)

    def condition(self, chain: Chain, most: int) -> Output:
        if not chain.scatter:
            return DefaultModel(self.runs).condition(chain, most)
        runs, labels = Runs(self.runs), _labels(chain.scatter)
        if runs.clipping.binary:
            gate = _fits(runs, labels, chain.scatter, "gate", DRAWS)
            return _output(self.runs, [("smooth", runs.clipping.around(Leaf(0)), [gate])], labels)
        counts, parts = apportioned(structure_chances(chain.scatter), DRAWS), []
        if counts[0]:
            fits = _fits(runs, labels, chain.scatter, "all", counts[0])
            parts.append(("smooth", runs.clipping.around(Leaf(0)), [fits]))
        if counts[1]:
            graph = runs.clipping.around(Switch(Leaf(0), Leaf(1), Leaf(2), self.runs.origin))
            each = [_fits(runs, labels, chain.scatter, part, counts[1]) for part in _TWO]
            parts.append(("switch", graph, each))
        return replace(_output(self.runs, parts, labels), clipping=runs.clipping)


def crash_chance(runs: OutputRuns) -> Output:
    """How likely a simulator is to crash. The runs' exceedance is 1 if they did, and else -1."""
    seen, crashed = Runs(runs), runs.exceedances > 0
    gate = _fits(seen, crashed, selection.compared(seen, crashed, "gate", [], True), "gate", DRAWS)
    return _output(runs, [("smooth", Clip(Leaf(0), -1, 1, (0, 0)), [gate])], crashed)


def _is_widened(runs: Runs, new: int) -> bool:
    """A wild run among the `new` ones makes the others look alike to the models fitted so far."""
    before = np.append(runs.values[: max(1, runs.count - new)], 0)
    return bool(np.ptp(np.append(runs.values, 0)) > _WIDENED * np.ptp(before))


def _in_the_running(
    runs: Runs, earlier: list[Scatter], every: bool, many: bool
) -> tuple[list[Scatter], Array]:
    """The models of one cluster and of two, unless either kind is far behind, and the labels."""
    one: list[Scatter] = []
    if (every and not many) or _of(earlier, "all"):
        one = selection.compared(runs, _UNLABELLED, "all", earlier, every)
    starts = [known] if 0 < len(known := _labels(earlier)) <= runs.count else []
    single = selection.restored(runs, _UNLABELLED, one[0]) if every and one else None
    if single and not (many and _fits_well(single)):
        starts += [each for each in selection.splits(runs, single) if _is_new(each, known)]
    two, labels = _two_clusters(runs, starts, earlier, every)
    if not (one or two):
        one = selection.compared(runs, _UNLABELLED, "all", earlier, True)
    lead = _of_two(two) - _of_one(one)
    return (one if lead < ASLEEP else []) + (two if lead > -ASLEEP else []), labels


def _two_clusters(
    runs: Runs, starts: list[Array], earlier: list[Scatter], every: bool
) -> tuple[list[Scatter], Array]:
    """The best supported models that these first labels lead to, and their labels."""
    best, best_labels = list[Scatter](), _UNLABELLED
    for start in starts:
        if (labels := selection.relabelled(runs, start, earlier)) is not None:
            found = [r for p in _TWO for r in selection.compared(runs, labels, p, earlier, every)]
            if _of_two(found) > _of_two(best):
                best, best_labels = found, labels
    return best, best_labels


def _labels(records: Sequence[Scatter]) -> Array:
    return np.frombuffer("".join(r.labels for r in records).encode(), np.uint8) == ord("1")


def _fits_well(single: Regression) -> bool:
    named = single.family not in ("general", "irregular")
    exact = single.cluster.sides == EQUAL
    return named and bool(np.all(np.abs(single.left_out()[1][exact]) < _FARTHEST_SCORE))


def _is_new(labels: Array, known: Array) -> bool:
    """Whether these labels make another small cluster than the `known` ones do."""
    if not 0 < len(known) <= len(labels):
        return True
    differing = np.sum(labels[: len(known)] != known)
    return bool(2 * differing > min(known.sum(), np.sum(~known)))


def _of(records: Sequence[Scatter], part: Part) -> list[Scatter]:
    return [record for record in records if record.part == part]


def _of_one(records: Sequence[Scatter]) -> float:
    """The log evidence for one cluster."""
    return log_evidence(one) if (one := _of(records, "all")) else -np.inf


def _of_two(records: Sequence[Scatter]) -> float:
    """The log evidence for two clusters."""
    parts = [_of(records, part) for part in _TWO]
    return sum(map(log_evidence, parts)) if all(parts) else -np.inf


def structure_chances(records: Sequence[Scatter]) -> Array:
    """Of one cluster, and of two."""
    return softmax(np.array([_of_one(records), _of_two(records)]) / _TEMPERATURE)


def _fits(
    runs: Runs, labels: Array, records: Sequence[Scatter], part: Part, draws: int
) -> list[Regression]:
    """A part's regression under each draw."""
    options = [(log, k, f) for k, r in enumerate(records) for f, log in r.log_evidences.items()]
    options = sorted((each for each in options if records[each[1]].part == part), reverse=True)
    counts = apportioned(softmax([log / _TEMPERATURE for log, _, _ in options]), draws)
    firsts: dict[int, Regression | None] = {}
    fits = {}
    for j, (_, k, family) in enumerate(options):
        if counts[j]:
            first = firsts[k] = firsts.get(k) or selection.restored(runs, labels, records[k])
            assert first
            fits[j] = first.of_family(family)
    return [fits[j] for j in interleaved(counts)]


def _output(
    runs: OutputRuns, parts: Sequence[tuple[str, Node, list[list[Regression]]]], labels: Array
) -> ScatteredOutput:
    """With own scores in the columns after a run's, until they are `mixed` with other outputs'."""
    sight = Sight(runs.coordinates, runs.points.shape[1], np.repeat(np.eye(len(SOURCES)), DRAWS, 0))
    scores = 2 * np.random.default_rng(0).standard_normal((len(runs.reference), len(SOURCES)))
    reference, components = sight(np.hstack([runs.reference, scores])), []
    for kind, graph, each in parts:
        components.append(Component.of(kind, graph, list(map(_latent, each)), runs, reference))
    return ScatteredOutput(runs, sight, tuple(components), labels=labels)


def _latent(fits: list[Regression]) -> Latent:
    process = Scattered(tuple(fits), VALUE if len(fits[0].surfaces) > 1 else GATE)
    warp, none = Warp.stacked([fit.cluster.warp for fit in fits]), np.zeros((len(fits), 1))
    return Latent(process, warp, np.zeros(0, int), none, none, np.inf, INFLATION)
