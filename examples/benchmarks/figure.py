"""Draw the README's figure from one study of four_branch."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from problems import PROBLEMS

import tailcouple as tc

problem = PROBLEMS["four_branch"]
result = tc.estimate(problem.simulator, problem.inputs, tc.Probability(below=0), seed=1)
history = result.history

figure = Figure(figsize=(9, 3.3), layout="constrained")
plane, course = figure.subplots(1, 2, width_ratios=[1, 1.35])

grid = np.array(np.meshgrid(*[np.linspace(-5.5, 5.5, 300)] * 2))
plane.contourf(*grid, problem.g(grid), [-np.inf, 0], colors="#f3d9d4")
first = (history.purpose == "initial").values
plane.scatter(*history.x.values[first].T, s=18, c="white", ec="#555", label="initial runs")
plane.scatter(*history.x.values[~first].T, s=18, c="#1f5f99", label="chosen runs")
plane.set(aspect=1, xlabel="x1", ylabel="x2", title="Failure (shaded) is unknown to the study")
plane.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, handletextpad=0)

band = history.lower.clip(min=1e-9), history.upper
course.fill_between(history.n_runs, *band, color="#cfe0f0", label="95% interval")
course.plot(history.n_runs, history.estimate, color="#1f5f99", label="estimate")
course.axhline(problem.probability, color="#b5402f", linestyle=":", label="truth")
course.set(yscale="log", ylim=(3e-4, 2e-2), xlabel="simulator runs", title="Failure probability")
course.legend(frameon=False)
for axes in (plane, course):
    axes.title.set_fontsize(10)

figure.savefig(Path(__file__).parents[2] / "docs/figures/four_branch.png", dpi=110)
print(result)
