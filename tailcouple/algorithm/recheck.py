"""Telling a region where the simulator dies from a crash that happened by chance.

A crash is tried again a hair's breadth away. If that works, the crash was isolated.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from tailcouple.algorithm.arrays import Array, scores_of
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.question import Question
from tailcouple.problem.records import Run

_STEP = 0.01  # in normal scores
_CONFIRMED = 3  # crashes on one spot


def excusable(question: Question) -> bool:
    """Whether a crash may be put down to chance. A retry keeps its seed, so a stochastic
    simulator's crash is of its seed or its inputs, and that run might have been the one to fail."""
    return question.on_crash != "failure" and not question.stochastic


def _neighbours(law: JointLaw, runs: Sequence[Run]) -> tuple[Array, Array]:
    """The runs' coordinates, and which pairs are on one spot."""
    u = scores_of(law, runs)
    return u, cdist(u, u) < 2.5 * _STEP


def isolated(law: JointLaw, finished: Sequence[Run]) -> list[Run]:
    """The crashed runs right beside which the simulator has worked."""
    if not any(run.crashed for run in finished):
        return []
    excused = _neighbours(law, finished)[1] @ np.array([not run.crashed for run in finished])
    return [run for run, fine in zip(finished, excused, strict=True) if run.crashed and fine]


def recheck(
    law: JointLaw, finished: Sequence[Run], pending: Sequence[Run], rng: np.random.Generator
) -> Array | None:
    """A point beside a crash that is still unexplained, if there is one."""
    runs = [*finished, *pending]
    crashed = np.array([run.crashed for run in runs])
    if not crashed.any():
        return None
    u, beside = _neighbours(law, runs)
    worked = np.array([run.status == "ok" for run in runs])
    excused = crashed & (beside @ worked)
    confirmed = crashed & ~excused & (np.sum(beside & crashed, axis=1) >= _CONFIRMED)
    waiting = beside @ (~crashed & ~worked)
    for i in np.flatnonzero(crashed & ~excused & ~confirmed & ~waiting):
        # A simulator that has never crashed by chance needs no more proof of a known region.
        if confirmed.any() and (not excused.any() or _among(u[i], u[confirmed], u[worked])):
            continue
        step = rng.standard_normal(law.dimension)
        return u[i] + _STEP * step / np.linalg.norm(step)
    return None


def _among(point: Array, these: Array, others: Array) -> bool:
    """Whether `point` is nearer to one of `these` than to any of the `others`."""
    return bool(cdist([point], these).min() < cdist([point], others).min(initial=np.inf))
