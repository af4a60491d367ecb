"""The modes that were found hidden in an output, and the inputs that drive each."""

from dataclasses import dataclass

import numpy as np

from tailcouple.algorithm.arrays import Array, scores_of
from tailcouple.algorithm.fit import Fit
from tailcouple.algorithm.surrogate.component import Predicted
from tailcouple.algorithm.surrogate.inference.structure import GATE, SIGNS

_POINTS, _ONE = 300, slice(1)
_STEP = 0.25  # of the differences, in normal scores: wide, since measured inputs are staircases


@dataclass(frozen=True)
class HiddenModes:
    kind: str
    """The output is their "largest", "smallest" or "sum", or a "switch" between two."""
    shares: list[float]
    """Of the failures, those at which each mode gives the output; largest first."""
    importance: list[dict[str, float]]
    """For each mode, the inputs' shares of its squared slope in normal scores."""


def hidden_modes(fit: Fit, k: int) -> HiddenModes | None:
    """Those of output `k` under its likeliest model, if most of the draws have several."""
    system, output = fit.system, fit.system.outputs[k]
    several = [component for component in output.components if len(component.latents) > 1]
    if 2 * sum(map(len, several)) <= len(output):
        return None
    component, law = max(several, key=len), fit.simulated.law
    failing = fit.summary.failing.fewer(_POINTS)
    runs = scores_of(law, fit.data.worked)
    u = np.vstack([fit.simulated.project(failing.u), runs])
    weights = np.append(failing.weights, np.zeros(len(runs)))
    weights = weights / (weights.sum() or 1)

    def means(points: Array) -> Array:
        x = output.coordinates(points)
        return np.array([latent.process.mean(x, _ONE) for latent in component.latents])

    points = system.lifted(u)
    at = Predicted(component, output.runs, points, _ONE, list(means(points)))
    values = np.vstack([at.value(mode) for mode in range(len(component.latents))])
    if component.kind == "switch":
        owners = 1 * (values[GATE] > output.runs.origin)
    else:
        owners = np.argmax(SIGNS[component.kind] * values, axis=0)
    z, slopes = law.marginal_scores(law.values(u)), []
    ahead, behind = law.quantiles(z + _STEP), law.quantiles(z - _STEP)
    for j, name in enumerate(law.random_names):
        moved = np.array([points, points])
        moved[:, :, system.law.names.index(name)] = ahead[:, j], behind[:, j]
        slopes.append((means(moved[0]) - means(moved[1]))[:, 0])
    modes = []
    for mode in np.unique(owners):
        own = owners == mode  # a mode that gives no failure is described where it was seen
        sizes = np.array(slopes)[:, mode, own] ** 2 @ (weights[own] + 1e-9) + 1e-300
        modes.append((float(weights @ own), law.shares(sizes)))
    modes.sort(key=lambda mode: -mode[0])
    kind = component.kind
    if fit.data.limits[k].sign < 0:  # the exceedance is the output upside down
        kind = {"largest": "smallest", "smallest": "largest"}.get(kind, kind)
    return HiddenModes(kind, [mode[0] for mode in modes], [mode[1] for mode in modes])
