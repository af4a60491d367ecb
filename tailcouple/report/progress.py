"""Figures of how a study went, step by step."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tailcouple.answer.advice import UNSETTLED_DRIFT
from tailcouple.answer.findings import Findings, HasFindings, findings_of
from tailcouple.errors import TailcoupleError
from tailcouple.problem.records import Step
from tailcouple.problem.targets import Probability, along
from tailcouple.report import canvas, wording
from tailcouple.report.canvas import BLUE, GREY, INK, RED, SKY, Style

_MOST_BOXES = 45


def _steps(found: Findings) -> list[Step]:
    if not found.steps:
        raise TailcoupleError(f"There is no estimate yet: {found.reason}.")
    return found.steps


@canvas.styled
def plot_estimate(result: HasFindings) -> Figure:
    """The estimate and its 95% interval after each fit, and the interval against the tolerance."""
    found = findings_of(result)
    width = found.question.width
    rows = [(s.n_runs, s.estimate, s.lower, s.upper, width(s)) for s in _steps(found)]
    runs, estimate, lower, upper, error = np.array(rows).T
    target = found.question.target
    followed = not np.isnan(estimate).all()  # A curve has no one value, and a design may have none.
    figure, panels = canvas.panels(1 + followed, 2.3)
    left, right = panels[0], panels[-1]
    if followed:
        linear = not isinstance(target, Probability)
        low, high = (_quantile_range if linear else _probability_range)(estimate, lower, upper)
        if linear:
            left.set_ylim(low, high)
        else:
            canvas.log_scale(left, "y", low, high)
        band = np.clip([lower, upper], low, high)
        left.fill_between(runs, *band, color=SKY, linewidth=0, label="95% interval")
        left.vlines(runs[-1], *band[:, -1], color=BLUE, linewidth=1)
        _trace(left, runs, estimate, "estimate")
        name = along(target) or type(target).__name__
        left.set_ylabel(canvas.label(name, 24, wording.unit_of_answer(found)))

    tolerance = 100 * found.question.goal
    seen = [value for value in [*(100 * error), tolerance] if 0 < value < 1e4] or [100]
    canvas.log_scale(right, "y", min(seen) / 2, max(seen) * 2)
    _trace(right, runs, 100 * error, None)
    if tolerance:
        right.axhline(tolerance, color=RED, linestyle="--", linewidth=1, label="tolerance")
    right.set_ylabel("Uncertainty (%)")
    for axes in panels:
        axes.set_xlim(runs[0] - 1, runs[-1] + 1)
        canvas.count_runs(axes)
    canvas.legend(figure)
    return figure


def _probability_range(estimate: np.ndarray, *bounds: np.ndarray) -> tuple[float, float]:
    """Room for the last interval, and for earlier ones as far as they leave it readable."""
    values = np.array([estimate, *bounds])
    positive, last = values[values > 0], values[:, -1][values[:, -1] > 0]
    if not positive.size:
        return 1e-15, 1.0
    last = last if last.size else positive
    low, high = max(positive.min(), last.min() / 30), min(positive.max(), last.max() * 30)
    room = max((high / low) ** 0.08, 1.05 if estimate[-1] else 10)
    return low / room, min(high * room, 1.3)


def _quantile_range(estimate: np.ndarray, *bounds: np.ndarray) -> tuple[float, float]:
    values = np.array([estimate, *bounds])
    finite, last = values[np.isfinite(values)], values[:, -1][np.isfinite(values[:, -1])]
    if not finite.size:
        return -1.0, 1.0
    last = last if last.size else finite
    usual = np.quantile(finite, [0.1, 0.9])
    low, high = min(last.min(), usual[0]), max(last.max(), usual[1])
    room = 0.3 * (high - low) or 0.1 * abs(high) or 1.0
    return low - room, high + room


def _trace(axes: Axes, runs: np.ndarray, values: np.ndarray, name: str | None) -> None:
    """A line, with an arrowhead at the panel's edge for each value that lies beyond it."""
    low, high = axes.get_ylim()
    inside = np.where((low <= values) & (values <= high), values, np.nan)
    axes.plot(runs, inside, "o-", color=BLUE, markersize=2.5 if len(runs) < 80 else 0, label=name)
    for beyond, edge, marker in ((values < low, low, "v"), (values > high, high, "^")):
        if beyond.any():
            at = np.full(beyond.sum(), edge)
            axes.plot(runs[beyond], at, marker, color=GREY, clip_on=False, label="off the scale")


@canvas.styled
def plot_discrepancy(result: HasFindings) -> Figure:
    """Box plots of Chen and Welch's diagnostic over the Monte Carlo set, after each fit."""
    found = findings_of(result)
    steps = _steps(found)
    stride = -(-len(steps) // _MOST_BOXES)
    steps = steps[::-stride][::-1]
    runs = np.array([step.n_runs for step in steps])
    levels = np.clip(np.nan_to_num([step.discrepancy for step in steps]), -1e6, 0).T
    _, whisker_low, box_low, median, box_high, whisker_high, most = levels
    width = 0.6 * (np.diff(runs).min() if len(runs) > 1 else 1)

    figure, (axes,) = canvas.panels(1, 2.1)
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.vlines(runs, whisker_low, whisker_high, color=BLUE, linewidth=0.7, zorder=1)
    box: Style = {"facecolor": SKY, "edgecolor": BLUE, "linewidth": 0.7, "zorder": 2}
    axes.bar(runs, box_high - box_low, width, box_low, label="middle half", **box)
    axes.hlines(median, runs - width / 2, runs + width / 2, color=INK, label="median")
    axes.plot(runs, most, "o", color=GREY, markersize=2, label="the most doubtful point")
    axes.axhline(-2, color=RED, linestyle="--", linewidth=1, label="2 standard deviations")
    axes.set(xlim=(runs[0] - 2 * width, runs[-1] + 2 * width))
    axes.set(ylim=(1.5 * min(whisker_low.min(), -10), 0.3), ylabel="−|mean − threshold| / sd")
    canvas.plain_ticks(axes.yaxis)
    canvas.count_runs(axes)
    canvas.legend(figure)
    return figure


@canvas.styled
def plot_mcmc(result: HasFindings) -> Figure:
    """The sampler's acceptance rate and drift at each fit, with a line for each output.

    Where models are averaged, they are those of the model with the most draws.
    """
    found = findings_of(result)
    steps = _steps(found)
    if all(chain.drift is None for step in steps for chain in step.chains.values()):
        raise TailcoupleError("No output has been fitted by MCMC yet, so there is nothing to draw.")
    runs = [step.n_runs for step in steps]
    figure, (left, right) = canvas.panels(2, 1.7)
    names = list(dict.fromkeys(name for step in steps for name in step.chains))
    line = {"color": BLUE, "linewidth": 0.9, "markersize": 2, "alpha": len(names) ** -0.4}
    for axes, key in ((left, "acceptance"), (right, "drift")):
        table = [[getattr(step.chains.get(name), key, None) for name in names] for step in steps]
        axes.plot(runs, np.array(table, dtype=float), "o-", **line)
        axes.set_xlim(runs[0] - 1, runs[-1] + 1)
        canvas.count_runs(axes)
    left.set(ylim=(0, 1), ylabel="Proposals accepted")
    left.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    right.axhline(UNSETTLED_DRIFT, color=RED, linestyle="--", linewidth=1)
    right.set(ylim=(0, max(right.get_ylim()[1], 1.3 * UNSETTLED_DRIFT)), ylabel="Drift")
    return figure
