"""The figures of paper.py."""

import numpy as np
from matplotlib.figure import Figure

import tailcouple as tc
from tailcouple.report import plot_discrepancy, plot_main_effects


def tail_fits(moe):
    figure = Figure((5.5, 2.8), layout="constrained")
    axes = figure.subplots()
    tail = moe[moe <= np.quantile(moe, 0.1)]
    counts, edges = np.histogram(tail, 14)
    axes.stairs(counts / len(moe) / np.diff(edges), edges, fill=True, color="0.8", label="boards")
    x = np.linspace(0.9 * tail.min(), 0.995 * tail.max(), 200)
    for parameters, style in ((2, "-"), (3, "--")):
        law = tc.distribution("weibull_tail", data=moe, parameters=parameters)
        axes.plot(x, np.gradient(law.cdf(x), x), style, label=f"{parameters}-parameter Weibull")
    axes.set(xlabel="MOE (psi), the lowest tenth", ylabel="Density")
    axes.legend()
    return figure


def estimates(results, truths):
    figure = Figure((8, 3), layout="constrained")
    for axes, (kind, repeats) in zip(figure.subplots(1, 2), results.items(), strict=True):
        runs = repeats[0].history["n_runs"].values
        values = np.array([result.history["estimate"].values for result in repeats])
        axes.boxplot(values, positions=runs)
        axes.plot(runs, np.median(values, axis=0))
        axes.axhline(truths[kind], color="black", linestyle=":")
        axes.set(xlabel="Runs", ylabel=f"Estimated {kind}")
    return figure


def draw(moe, preliminary, results, truths, folder):
    figures = {
        "main_effects": plot_main_effects(preliminary, [f"moe_{j}" for j in (3, 4, 5, 6)]),
        "tail_fits": tail_fits(moe),
        "estimates": estimates(results, truths),
    }
    figures |= {f"diagnostic_{kind}": plot_discrepancy(r[0]) for kind, r in results.items()}
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"floor_{name}.png", dpi=90)
    print(f"\nThe figures are in {folder}")
