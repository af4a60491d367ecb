"""The figures of paper.py."""

from itertools import product

import numpy as np
from matplotlib.figure import Figure
from model import DEPTH, WIDTH

from tailcouple.report import plot_discrepancy

NAMES = {"ei": "EI", "discrepancy": "Discrepancy"}


def convergence(results, kind, truth):
    """The repeats' estimates after each run, for both designs and both criteria."""
    figure = Figure((8, 5), layout="constrained")
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, (design, criterion) in zip(
        grid.flat, product(("random", "uniform"), NAMES), strict=True
    ):
        histories = [result.history for result in results[kind, design, criterion]]
        runs, values = histories[0]["n_runs"].values, [h["estimate"].values for h in histories]
        axes.axhline(truth, color="black", linestyle=":")
        axes.boxplot(np.array(values), positions=runs, manage_ticks=False, sym=".")
        axes.plot(runs, np.median(values, axis=0))
        axes.set(title=f"{NAMES[criterion]}, {design} design", xticks=runs[::5])
    # The first estimates are far off, and on a linear scale would hide the last.
    grid[0, 0].set_yscale("symlog", linthresh=0.005 if kind == "probability" else 0.1)
    if kind == "probability":
        grid[0, 0].set_ylim(bottom=-2e-4)
    figure.supxlabel("Runs")
    figure.supylabel(f"Estimated {kind}")
    return figure


def added_points(results):
    """One repeat's runs, in the two coordinates in which the failure boundary is a line."""
    figure = Figure((8, 3.4), layout="constrained")
    for axes, criterion in zip(figure.subplots(1, 2, sharex=True, sharey=True), NAMES, strict=True):
        m, p, z = results["probability", "random", criterion][0].history["x"].values.T
        t = np.column_stack([m / z, (p / z) ** 2])
        axes.plot([0, WIDTH * DEPTH**2 / 4], [(WIDTH * DEPTH) ** 2, 0], color="black")
        axes.plot(*t[:20].T, ".", color="0.4")
        axes.plot(*t[20:].T, "^", markersize=12, fillstyle="none")
        for order, point in enumerate(t[20:], 1):
            axes.annotate(order, point, ha="center", va="center", fontsize=6)
        axes.set(title=NAMES[criterion], xlabel="m / z", ylabel="(p / z)²")
    return figure


def draw(results, truths, folder):
    figures = {"added_points": added_points(results)}
    for kind, truth in truths.items():
        figures[kind] = convergence(results, kind, truth)
        figures[f"diagnostic_{kind}"] = plot_discrepancy(results[kind, "uniform", "discrepancy"][0])
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"short_column_{name}.png", dpi=90)
    print(f"\nThe figures are in {folder}")
