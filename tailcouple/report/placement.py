"""Figures of where the runs lie against the failure boundary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tailcouple.algorithm.arrays import points_of
from tailcouple.algorithm.objective import combine
from tailcouple.algorithm.training import TrainingData
from tailcouple.answer.findings import Findings, HasFindings, findings_of
from tailcouple.errors import TailcoupleError
from tailcouple.problem.targets import Curve, Quantile, along
from tailcouple.report import canvas
from tailcouple.report.canvas import AMBER, BLUE, BLUSH, GREY, INK, PLUM, RED, SKY, Style
from tailcouple.report.inputs import chosen

_PURPOSES = {
    "imported": ("s", GREY, "imported"),
    "initial": ("o", GREY, "initial design"),
    "search": ("o", BLUE, "search"),
    "explore": ("^", PLUM, "look for unseen regions"),
    "confirm": ("v", INK, "confirmation"),
    "observation": ("P", RED, "at an observation"),
    "recheck": ("D", AMBER, "recheck of a crash"),
}
_CRASH: Style = {"color": AMBER, "markeredgewidth": 1.3, "label": "crash"}
_MOST_NUMBERS = 60
_GRID, _CLOUD = 90, 600
_DECIDING = 0.9  # of the importance: two inputs with less do not show why a run failed


def runs_so_far(found: Findings) -> TrainingData:
    data = TrainingData(found.question, found.finished)
    if not data.worked:
        raise TailcoupleError(f"No run has given a number yet: {found.reason}.")
    return data


def level_of(found: Findings) -> float:
    """The exceedance at which failure begins; not finite for a quantile that has no estimate."""
    target = found.question.target
    if isinstance(target, Curve) and not target.along:
        return found.step.focus if found.step and found.step.focus is not None else np.nan
    return target.sign * found.value if isinstance(target, Quantile) else 0.0


@canvas.styled
def plot_runs(result: HasFindings) -> Figure:
    """Each run's distance from the threshold, in the order in which the runs finished."""
    found = findings_of(result)
    data = runs_so_far(found)
    level = level_of(found)
    known = bool(np.isfinite(level))
    distance, sign, name = distances(data, level if known else 0.0, judged_at(found))
    if len(data.limits) == 1:
        name = canvas.label(name, 60, found.units.get(data.limits[0].output, ""))
    crashed = np.array([run.crashed for run in data.finished])
    order = np.arange(1, len(crashed) + 1)

    figure, (axes,) = canvas.panels(1, 2.5)
    purposes = np.array([run.purpose for run in data.worked])
    for purpose in dict.fromkeys(purposes):
        marker, colour, text = _PURPOSES.get(purpose, ("o", INK, purpose))
        these = purposes == purpose
        axes.plot(order[~crashed][these], distance[these], marker, color=colour, label=text)
    if crashed.any():
        top: Style = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(order[crashed], np.full(crashed.sum(), 1.05), "x", **top, **_CRASH)
    if known:
        size = np.abs(distance)
        largest = size.max() or 1.0
        linear = 10 ** np.floor(np.log10(max(np.quantile(size, 0.2), largest / 300)))
        axes.set_yscale("symlog", linthresh=linear)
        low, high = min(2 * distance.min(), -linear), max(2 * distance.max(), linear)
        axes.set_ylim(low, high)
        canvas.plain_ticks(axes.yaxis)
        axes.axhspan(0, high if sign > 0 else low, color=BLUSH, zorder=0, label="failure")
        axes.axhline(0, color=RED, linewidth=0.9, zorder=1)
    axes.set(xlim=(0, len(order) + 1), ylabel=name)
    canvas.count_runs(axes, "Run, in order of finishing")
    canvas.legend(figure)
    return figure


def judged_at(found: Findings) -> dict[str, float]:
    """A run has no value of a random input that only thresholds use. It was placed for those at
    which failure is likely, so it is judged at the most likely failure point's."""
    law, names = found.question.law, found.question.threshold_only
    if not (found.question.simulated.partial and found.step and found.failure_points):
        return {}
    return {k: found.failure_points[0]["inputs"][k] for k in names if k in law.random_names}


def distances(
    data: TrainingData, level: float, at: dict[str, float]
) -> tuple[np.ndarray, int, str]:
    """Each working run's distance from failure, the sign of those that fail, and a label."""
    limits, first, points = data.limits, data.limits[0], data.points.copy()
    for key, value in at.items():
        points[:, data.basis.names.index(key)] = value
    exceedances = data.exceedances - data.shifts(points)
    system = combine(data.gate, exceedances)
    if len({(limit.sign, limit.formula or limit.threshold) for limit in limits}) > 1:
        spread = np.ptp(exceedances, axis=1, keepdims=True)
        deciding = combine(data.gate, exceedances / np.where(spread > 0, spread, 1))
        return deciding, 1, "Deciding excess / its range"
    name = canvas.label(first.output, 24)
    if len(limits) > 1:
        name = "Largest output" if data.gate.series == (first.sign > 0) else "Smallest output"
        name = name if data.gate.flat else "Deciding output"
    if first.formula:
        name += " − its threshold"
        return first.sign * (system - level), first.sign, name
    # The surrogate's threshold may have been moved to midway between an output's printed values.
    stated = data.question.limits(list(data.worked[0].outputs))[0].threshold
    if threshold := stated + first.sign * level:
        name += f" {'−' if threshold > 0 else '+'} {abs(threshold):.5g}"
    return first.threshold + first.sign * system - threshold, first.sign, name


@canvas.styled
def plot_boundary(result: HasFindings, inputs: Sequence[str] | None = None) -> Figure:
    """The runs and the predicted failures, in the plane of two inputs.

    By default those are the two most important. With one random input, it is the surrogate's
    curve instead.
    """
    found = findings_of(result)
    law, fit = found.question.law, found.fit
    if len(main_pair(found)) < min(2, law.dimension):
        raise TailcoupleError("This figure needs two random inputs that are not fields.")
    figure, (axes,) = canvas.panels(1, 2.8 if law.dimension == 1 else 3.4)
    finished = found.finished
    data = runs_so_far(found)
    x = data.inputs(finished)
    crashed = np.array([run.crashed for run in finished])
    fails = np.zeros(len(finished), bool)
    fails[~crashed] = data.system_exceedances > level_of(found)

    if law.dimension == 1:
        names = list(law.random_names)
        points = np.column_stack([x[:, 0], _curve(axes, found, x[:, 0])])
    else:
        names = chosen(
            law.columns.keys() - law.fields.keys(),
            main_pair(found) if inputs is None else inputs,
            count=2,
        )
        pair = [law.random_names.index(name) for name in names]
        cloud, weights = fit.failing
        if len(cloud):
            marks = (np.arange(_CLOUD) + 0.5) / _CLOUD * weights.sum()
            cloud = cloud[np.unique(np.searchsorted(np.cumsum(weights), marks))]
        across, up = (
            _axis(axes, side, found, j, np.append(x[:, j], cloud[:, j]))
            for side, j in zip("xy", pair, strict=True)
        )
        if law.dimension == 2 and not found.question.stochastic:
            _contours(axes, found, pair, across, up)
        elif len(cloud):
            faint: Style = {"color": RED, "alpha": 0.13, "markeredgewidth": 0, "markersize": 6}
            axes.plot(*cloud[:, pair].T, "o", label="predicted failures", **faint)
        if likeliest := [[p["inputs"][name] for name in names] for p in found.failure_points]:
            star: Style = {
                "color": "gold",
                "markeredgecolor": INK,
                "markeredgewidth": 0.6,
                "zorder": 4,
            }
            text = "most likely failure point"
            axes.plot(*np.transpose(likeliest), "*", markersize=11, label=text, **star)
        points = x[:, pair]

    lacking = [name in found.question.threshold_only for name in names]
    if not any(lacking):
        plain = law.dimension == 1 or shows_outcomes(found, names)
        _mark_runs(axes, points, fails if plain else None, crashed)
    elif not all(lacking):  # The runs have a place along one of the axes only.
        side = lacking.index(False)
        points[:, 1 - side] = 0.02
        edge = axes.get_yaxis_transform() if side else axes.get_xaxis_transform()
        axes.plot(*points.T, "|_"[side], color=INK, markersize=7, transform=edge, label="run")
    canvas.legend(figure)
    return figure


def main_pair(found: Findings) -> list[str]:
    """The two random inputs that matter most, with the one that a curve or a design varies."""
    law, varied = found.question.law, along(found.question.target)
    ranked = [name for name in law.columns if name not in law.fields]
    if len(ranked) > 2:
        ranked.sort(key=lambda k: -np.nan_to_num(found.importance.get(k, float(k == varied))))
    return ranked[:2]


def shows_outcomes(found: Findings, names: Sequence[str]) -> bool:
    """Whether these inputs decide a run's outcome. If not, safe runs would lie among the failures
    for a reason that the figure does not show."""
    if found.question.simulated.partial or found.question.stochastic:
        return False
    hidden = sum(size for name, size in found.importance.items() if name not in names)
    return hidden <= 1 - _DECIDING


def _mark_runs(
    axes: Axes, points: np.ndarray, fails: np.ndarray | None, crashed: np.ndarray
) -> None:
    hollow: Style = {"markerfacecolor": "white"}
    kinds: list[tuple[str, np.ndarray, Style]] = [("run", ~crashed, hollow | {"color": GREY})]
    if fails is not None:
        kinds = [("safe run", ~fails & ~crashed, hollow | {"color": BLUE})]
        kinds.append(("failing run", fails, {"color": RED}))
    for text, these, style in kinds:
        if these.any():
            axes.plot(*points[these].T, "o", label=text, **style)
    if crashed.any():
        axes.plot(*points[crashed].T, "x", clip_on=False, **_CRASH)
    if len(points) <= 2 * _MOST_NUMBERS:
        _number(axes, points)


def _named(found: Findings, name: str) -> str:
    text = ": ".join(filter(None, [name, found.descriptions.get(name)]))
    return canvas.label(text if len(text) <= 44 else name, 44, found.units.get(name, ""))


def _axis(axes: Axes, side: Any, found: Findings, j: int, runs: np.ndarray) -> np.ndarray:
    """Fit one axis to an input and its runs, and give a grid along it."""
    law = found.question.law
    values = np.r_[law.marginals[j].from_scores([-3.0, 3.0]), runs]
    values = np.r_[values, [point["inputs"][law.random_names[j]] for point in found.failure_points]]
    low, high = values.min(), values.max()
    axes.set(**{f"{side}label": _named(found, law.random_names[j])})
    if 0 < 30 * low < high and np.median(values) < high / 5:
        room = (high / low) ** 0.04
        canvas.log_scale(axes, side, low / room, high * room)
        grid = np.geomspace(low / room, high * room, _GRID)
    else:
        room = 0.04 * (high - low) or 1.0
        axes.set(**{f"{side}lim": (low - room, high + room)})
        grid = np.linspace(low - room, high + room, _GRID)
    return np.clip(grid, *law.support[:, j])


def _curve(axes: Axes, found: Findings, x: np.ndarray) -> np.ndarray:
    """Draw the leading output against the only input, and give each run's height."""
    fit = found.fit
    limit = fit.data.limits[int(np.argmax(fit.summary.contribution))]
    grid = _axis(axes, "x", found, 0, x)
    mean, sd = fit.predict(grid[:, None])[limit.output]
    heights = np.array([run.outputs.get(limit.output, np.nan) for run in found.finished])
    threshold = limit.threshold + limit.sign * level_of(found)
    shown = np.ma.masked_invalid(np.r_[heights, threshold])
    room = 0.12 * (shown.max() - shown.min()) or 1.0
    low, high = shown.min() - room, shown.max() + room
    axes.set(ylim=(low, high), ylabel=_named(found, limit.output))
    band = np.clip([mean - 2 * sd, mean + 2 * sd], low, high)
    axes.fill_between(grid, *band, color=SKY, linewidth=0, label="± 2 sd")
    axes.plot(grid, mean, color=BLUE, linewidth=1, label="surrogate")
    if limit.formula:
        law = found.question.law
        curve = limit.at(law.constants | {law.random_names[0]: grid})
        axes.plot(grid, curve, color=RED, linewidth=0.9, label="threshold")
    elif np.isfinite(threshold):
        axes.axhline(threshold, color=RED, linewidth=0.9, label="threshold")
    return np.where(np.isnan(heights), high, heights)


def _contours(
    axes: Axes, found: Findings, pair: list[int], across: np.ndarray, up: np.ndarray
) -> None:
    system = found.fit.overall
    mesh = np.meshgrid(across, up)
    points = points_of(system.law, np.column_stack([mesh[j].ravel() for j in pair]))
    score = system.combine(system.predict(points)[1]).reshape(_GRID, _GRID)
    mean = system.scaled_margin(points).reshape(_GRID, _GRID)
    score = np.clip(np.nan_to_num(score), -1e3, 1e3)
    if mean.max() > 0:
        axes.contourf(*mesh, mean, [0, np.inf], colors=[BLUSH], zorder=0)
        axes.fill([], [], color=BLUSH, label="predicted failure")
    if score.min() < 2 and score.max() > -2:
        axes.contourf(*mesh, score, [-2, 2], colors=[GREY], alpha=0.18, zorder=0.5)
        axes.fill([], [], color=GREY, alpha=0.18, linewidth=0, label="in doubt")
    if mean.min() < 0 < mean.max():
        axes.contour(*mesh, mean, [0], colors=[RED], linewidths=1, zorder=1)
    if (crash := system.crash_score(points).reshape(_GRID, _GRID)).max() > 0:
        axes.contourf(*mesh, crash, [0, np.inf], colors="none", hatches=["///"], zorder=1)
        axes.fill([], [], fill=False, hatch="///", linewidth=0, label="predicted crash")


def _number(axes: Axes, points: np.ndarray) -> None:
    """Number the runs, the latest first, leaving out a number that would overprint another."""
    places = (axes.transData + axes.transAxes.inverted()).transform(points)
    taken: list[np.ndarray] = []
    for index in reversed(range(len(points))):
        clear = all(np.any(np.abs(places[index] - place) > (0.025, 0.035)) for place in taken)
        if clear and len(taken) < _MOST_NUMBERS:
            taken.append(places[index])
            offset: Style = {"xytext": (3, 3), "textcoords": "offset points"}
            axes.annotate(str(index + 1), tuple(points[index]), fontsize=6, **offset)
