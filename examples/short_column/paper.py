"""Repeat Chen and Welch's short-column experiments: both tables, and the figures.

    python examples/short_column/paper.py

The 80 studies are recorded under --out, so an interrupted run resumes. Delete it to start afresh.
"""

import argparse
import resource
import sys
import time
from itertools import product
from pathlib import Path

import numpy as np
from model import column
from scipy import optimize, stats

import tailcouple as tc

INPUTS = {
    "m": stats.norm(2000, 400),
    "p": stats.norm(500, 100),
    "z": tc.distribution("lognormal", log_mean=5, log_sd=0.5),
}
TARGETS = {"probability": tc.Probability(below=0), "quantile": tc.Quantile(lower_tail=0.0025)}
DESIGNS, CRITERIA = ("random", "uniform"), ("discrepancy", "ei")
PAPER = {  # the RMSE by design, then criterion
    "probability": [[0.00014, 0.00439], [0.00011, 0.00094]],
    "quantile": [[0.01287, 0.07592], [0.00991, 0.04999]],
}


def study(kind, design, criterion, seed, out=None):
    return tc.estimate(
        column,
        INPUTS,
        TARGETS[kind],
        budget=40,
        tolerance=0,
        seed=seed,
        method=tc.Method.published(design=design, criterion=criterion),
        directory=out and out / f"{kind}-{design}-{criterion}-{seed}",
    )


def probability_below(level):
    """By quadrature over m and p: for each pair, the output is below `level` under one z."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    a, b = 4 * (2000 + 400 * nodes[:, None]) / 300, (500 + 100 * nodes) / 30
    critical = (a + np.sqrt(a**2 + 4 * (1 - level) * b**2)) / (2 * (1 - level))
    return weights @ stats.lognorm.cdf(critical, 0.5, scale=np.exp(5)) @ weights / (2 * np.pi)


def truths():
    quantile = optimize.brentq(lambda level: probability_below(level) - 0.0025, -0.1, 0.1)
    return {"probability": probability_below(0), "quantile": quantile}


def print_cost():
    wall, cpu = time.perf_counter(), time.process_time()
    study("probability", "uniform", "discrepancy", 1)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    print(f"One study: {wall:.1f} s ({cpu:.1f} s of processor time), peak memory {peak:.0f} MB")


def print_table(kind, results, truth):
    print(f"\nThe {kind} at 40 runs; the truth is {truth:.6g}\n")
    print("| Design | Criterion | RMSE | The paper's | Intervals that cover |")
    print("|---|---|---|---|---|")
    for (i, design), (j, criterion) in product(enumerate(DESIGNS), enumerate(CRITERIA)):
        repeats = results[kind, design, criterion]
        rmse = np.sqrt(np.mean([(r.value - truth) ** 2 for r in repeats]))
        covered = sum(r.interval[0] <= truth <= r.interval[1] for r in repeats)
        cells = design, criterion, f"{rmse:.5f}", PAPER[kind][i][j], f"{covered} of {len(repeats)}"
        print("|", " | ".join(map(str, cells)), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=10, help="with the seeds 1, 2, ...")
    parser.add_argument("--out", type=Path, default=Path("build/short_column"))
    parser.add_argument("--figures", type=Path, help="where figures go; by default --out")
    arguments = parser.parse_args()

    print_cost()
    results = {}
    for criterion, kind, design in product(CRITERIA, TARGETS, DESIGNS):
        print(f"{kind}, {design} design, {criterion}", file=sys.stderr)
        results[kind, design, criterion] = [
            study(kind, design, criterion, seed, arguments.out)
            for seed in range(1, arguments.repeats + 1)
        ]
    for kind, truth in truths().items():
        print_table(kind, results, truth)

    from paper_figures import draw  # only now, so that the peak memory is a study's alone

    draw(results, truths(), arguments.figures or arguments.out)


if __name__ == "__main__":
    main()
