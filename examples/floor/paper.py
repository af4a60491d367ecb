"""Repeat Chen and Welch's floor study, on our floor model and our synthetic boards.

    python examples/floor/paper.py

The studies are recorded under --out, so an interrupted run resumes. Delete it to start afresh.
"""

import argparse
from pathlib import Path

import numpy as np
from accuracy import EXAMPLE, JOISTS, TAIL, truth
from paper_figures import draw
from tailcouple_adapters.floor import Floor

import tailcouple as tc

TARGETS = {
    "probability": tc.Probability(above=EXAMPLE["above"]),
    "quantile": tc.Quantile(upper_tail=TAIL),
}
PAPER_ANOVA = [0.0, 5.3, 12.8, 26.2, 37.5, 16.1, 1.0, 0.2]


def largest_deflection(**moe):
    """The paper fits one process to the maximum, and not one to each joist."""
    return max(Floor()(**moe).values())


def study(law, kind, budget, seed, directory):
    return tc.estimate(
        largest_deflection,
        {"moe": law},
        TARGETS[kind],
        budget=budget,
        tolerance=0,
        seed=seed,
        method=tc.Method.published(),
        directory=directory,
    )


def true_main_effects(low, high, floors=400_000, bins=40):
    """The variance of the mean deflection over narrow bins of each MOE, in percent."""
    shares = np.random.default_rng(0).random((floors, JOISTS))
    y = Floor().deflections(low + shares * (high - low)).max(axis=1)
    means = [np.bincount(b, y) / np.bincount(b) for b in (shares.T * bins).astype(int)]
    return 100 * np.var(means, axis=1) / y.var()


def print_anova(found, exact):
    print("| Main effect (%) |", " | ".join(found["input"].values), "| Sum |")
    print("|---" * (JOISTS + 2) + "|")
    rows = {"The paper": PAPER_ANOVA, "20 runs": found["main"].values, "Brute force": exact}
    for name, row in rows.items():
        print(f"| {name} |", " | ".join(f"{share:.1f}" for share in [*row, sum(row)]), "|")
    print(f"\nLargest interaction: {found['interaction'].max().item():.1f}%")
    print("Tails that drive failure:", ", ".join(found["tail"].values))
    print(found.attrs["note"])


def print_errors(results, truths):
    print("\n| Estimate | Truth | Runs | Median | RMS error | Intervals that cover |")
    print("|---" * 6 + "|")
    for kind, repeats in results.items():
        exact = truths[kind]
        for step in (0, -1):
            steps = [result.history.isel(step=step) for result in repeats]
            values = np.array([s["estimate"].item() for s in steps])
            covered = sum(s["lower"].item() <= exact <= s["upper"].item() for s in steps)
            print(
                f"| {kind} | {exact:.4g} | {steps[0]['n_runs'].item()} | {np.median(values):.4g} | "
                f"{np.sqrt(np.mean((values / exact - 1) ** 2)):.1%} | {covered} of {len(steps)} |"
            )
    noise = np.median([r.history["sampling_error"][-1].item() for r in results["probability"]])
    print(f"\nThe stratified set's own standard error (median): {noise:.0%} of the probability")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=10, help="with the seeds 1, 2, ...")
    parser.add_argument("--out", type=Path, default=Path("build/floor"))
    parser.add_argument("--figures", type=Path, help="where figures go; by default --out")
    arguments = parser.parse_args()
    out, moe = arguments.out, tc.read_column(EXAMPLE["file"], EXAMPLE["column"])

    uniform = tc.distribution("uniform", low=moe.min(), high=moe.max(), count=JOISTS)
    preliminary = study(uniform, "probability", 20, 1, out / "preliminary")
    print_anova(preliminary.sensitivity(), true_main_effects(moe.min(), moe.max()))

    # The hint makes the MC and candidate set 50 points in each of 2^8 strata.
    boards = tc.distribution("empirical", data=moe, count=JOISTS, tail="lower")
    seeds = range(1, arguments.repeats + 1)
    results = {
        kind: [study(boards, kind, 30, seed, out / f"{kind}-{seed}") for seed in seeds]
        for kind in TARGETS
    }
    truths = truth(moe, EXAMPLE["above"], out)
    print_errors(results, truths)
    draw(moe, preliminary, results, truths, arguments.figures or out)


if __name__ == "__main__":
    main()
