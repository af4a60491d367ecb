"""The figure of a study's curve."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from tailcouple.answer.curve import Plotted, curve_of
from tailcouple.answer.findings import Findings, HasFindings, findings_of
from tailcouple.answer.verdict import per
from tailcouple.errors import TailcoupleError
from tailcouple.problem.targets import Curve, Design, along
from tailcouple.problem.targets.families import FLOOR
from tailcouple.report import canvas
from tailcouple.report.canvas import BLUE, GREY, INK, SKY

_DEPTH = 30  # the scale reaches this many times below a floor, and its square below a design
_REACH = 3  # how far from the runs a sketch is drawn, in spans of theirs


@canvas.styled
def plot_curve(result: HasFindings) -> Figure:
    """The probability and its 95% band, against the threshold or the input `along`."""
    found = findings_of(result)
    return _draw(found, found.curve)


@canvas.styled
def plot_sketch(found: Findings) -> Figure:
    """The page's curve. One that the study did not ask for is sampled only as finely as shows."""
    step = found.last_step()
    if isinstance(found.question.target, Curve | Design):
        return _draw(found, found.curve)
    units = {found.units.get(name, "") for name in step.chains}
    limits = {limit.shown() for limit in found.data.stated}
    if len(units) > 1 or (len(limits) > 1 and not any(units)):
        raise TailcoupleError(
            "There is none, since the outputs are not known to have the same unit. Moving all "
            "their limits by one amount might mean nothing."
        )
    curve = curve_of(found.data, step, found.units, sketch=True)
    known = np.append(curve.runs, [place for place, _ in curve.marks])
    if len(curve.runs) and np.ptp(known):
        spans = np.abs(curve.rows[:, 0] - known.mean()) / np.ptp(known)
        if np.sum(spans <= _REACH) > 2:
            curve = replace(curve, rows=curve.rows[spans <= _REACH])
    return _draw(found, curve)


def _draw(found: Findings, curve: Plotted) -> Figure:
    at, p, lower, upper = curve.rows.T
    target = found.question.target
    if not (np.ptp(at) and (p.any() or along(target))):
        raise TailcoupleError(
            "The runs give no curve, since no limit was found that is ever passed."
        )
    figure, (axes,) = canvas.panels(1, 2.7)
    floor = (target.floor or FLOOR) / _DEPTH if isinstance(target, Curve) and target.along else 0.0
    if isinstance(target, Design):
        floor = (target.probability or 0) / _DEPTH**2
    low = min([max(p[p > 0].min(initial=1.0) / 3, floor), *(mark / 3 for _, mark in curve.marks)])
    low = low if p.any() else floor or FLOOR
    high = min(1.0, max(3 * upper.max(), 10 * low))
    if isinstance(target, Design) and target.probability:  # even if the curve never comes near
        low, high = min(low, target.probability / 3), min(1.0, max(high, 3 * target.probability))
    canvas.log_scale(axes, "y", low, 1.3 * high)
    axes.fill_between(at, *np.clip([lower, upper], low, 1), color=SKY, lw=0, label="95% band")
    axes.plot(at, np.maximum(p, low / 10), color=BLUE, label="probability")

    places = curve.runs[(at[0] <= curve.runs) & (curve.runs <= at[-1])]
    if len(places):
        foot = axes.get_xaxis_transform()
        axes.plot(places, np.full(len(places), 0.02), "|", color=GREY, transform=foot, label="runs")
    if isinstance(target, Design):
        axes.axhline(target.probability or 0, color=INK, ls="--", lw=0.8, label="sought")
    if (allowed := found.question.allowed) and low < allowed < high:
        axes.axhline(allowed, color=INK, ls="--", lw=0.8, label="allowed")
    if curve.marks:
        axes.plot(*np.transpose(curve.marks), "o", color=INK, label="estimate")
    ylabel = "Probability" + per("event" if (curve.per_year or 1) != 1 else found.period)
    axes.set(xlabel=canvas.label(curve.label, 70, curve.unit), ylabel=canvas.label(ylabel))
    axes.margins(x=0)
    canvas.legend(figure)
    return figure
