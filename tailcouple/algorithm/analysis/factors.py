"""Design values, influence factors and partial factors at a design point, as in EN 1990 annex C."""

import math

import numpy as np

from tailcouple.algorithm.arrays import Array
from tailcouple.problem.inputs.joint import JointLaw

KEYS = ("design_value", "characteristic_value", "factor", "alpha")
_STEP = 0.05  # in normal scores; wide enough to see past the knots of a table


def characteristic_values(law: JointLaw) -> dict[str, float]:
    laws = law.random_laws | {name: field.marginal for name, field in law.fields.items()}
    return {name: m.characteristic for name, m in laws.items() if m.characteristic is not None}


def influence(law: JointLaw, u: Array) -> Array:
    """The unit normal of the limit state at the design point `u`, toward the safe side, in the
    inputs' own normal scores z.

    For independent inputs it is -u / β. For dependent ones it is often called -γ: it does not
    depend on their order, and a resistance stays one though a load drags it up.
    """
    normal = -u
    if law.correlated:
        steps = _STEP * np.eye(law.dimension)
        slopes = law.own_scores(u + steps) - law.own_scores(u - steps)  # of z, by row along u
        normal = np.linalg.lstsq(slopes, normal)[0]
    return normal / np.linalg.norm(normal) + 0.0


def partial_factors(
    law: JointLaw, u: Array, normal: Array | None = None
) -> dict[str, dict[str, float]]:
    """For each input with a characteristic value; none if the system fails at the medians.
    `normal` takes the place of the `influence`, if observations have changed the law."""
    characteristic = characteristic_values(law)
    if not (characteristic and u.any()):
        return {}
    design = law.point(u)
    normal = influence(law, u) if normal is None else normal
    alphas = dict(zip(law.random_names, normal.tolist(), strict=True))
    for name, field in law.fields.items():  # at the point that failure moves farthest
        own = law.columns[name]
        moved = field.scores(u[own]) - field.scores(0 * u[own])
        design[name] = float(field.values(design)[point := np.abs(moved).argmax()])
        alphas[name] = -math.copysign(np.linalg.norm(normal[own]), moved[point])
    found = {}
    for name, value in characteristic.items():
        above, below = (value, design[name]) if alphas[name] > 0 else (design[name], value)
        factor = above / below if np.sign(above) == np.sign(below) != 0 else math.nan
        found[name] = dict(zip(KEYS, (design[name], value, factor, alphas[name]), strict=True))
    return found
