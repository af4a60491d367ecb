"""Arrays of numbers, made free of the user's units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.records import Run

Array = NDArray[Any]

GRAIN = 2.0**34
"""Standardised numbers lose the bits below 1 / GRAIN, in which a change of units would show and
then steer the sampler."""
_TINY = 2.0**-24


def rounded(standardised: Array | float) -> Array:
    """To the grain, or to as many bits if tiny: an output may span many decades."""
    mantissas, exponents = np.frexp(standardised)
    fine = np.ldexp(np.rint(mantissas * GRAIN) / GRAIN, exponents)
    return np.where(np.abs(standardised) < _TINY, fine, np.rint(standardised * GRAIN) / GRAIN)


def points_of(law: JointLaw, x: Array) -> Array:
    """The *points* at which the random inputs have the values `x`. A point has a column for every
    input, constants too, so it means the same under any law of those inputs."""
    if not law.constants:
        return x
    points = np.tile([law.constants.get(name, 0.0) for name in law.names], (len(x), 1))
    points[:, columns_of(law)] = x
    return points


def scores_of(law: JointLaw, runs: Sequence[Run], last_atom: float = 0.0) -> Array:
    """Where these runs lie, in the independent standard normal coordinates of `law`."""
    return law.scores(law.matrix([run.inputs for run in runs]), last_atom)


def columns_of(law: JointLaw) -> list[int]:
    """Where the random inputs stand in a point."""
    return [j for j, name in enumerate(law.names) if name not in law.constants]
