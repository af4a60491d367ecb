"""The default method's error on the floor at 40 runs, against brute force.

python examples/floor/accuracy.py
python examples/floor/accuracy.py --file boards.csv --column MOE --scale 1e6 --above 0.408
"""

import argparse
import hashlib
import json
import time
from pathlib import Path

import numpy as np
from brute_force import largest_deflections

import tailcouple as tc

EXAMPLE = {"file": Path(__file__).with_name("synthetic_moe.csv"), "column": "MOE", "above": 0.463}
JOISTS, FLOORS, TAIL = 8, 20_000_000, 0.001


def truth(moe, above, folder):
    """The probability beyond `above` and the 0.999 quantile, kept in `folder` for the next call."""
    key = hashlib.sha256(np.append(moe, [above, JOISTS, FLOORS]).tobytes()).hexdigest()[:12]
    path = folder / f"truth-{key}.json"
    if not path.exists():
        y = largest_deflections(moe, JOISTS, FLOORS)
        found = {"probability": np.mean(y > above), "quantile": np.quantile(y, 1 - TAIL)}
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(found))
    return json.loads(path.read_text())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--file", type=Path, help="the boards; by default the synthetic ones")
    parser.add_argument("--column")
    parser.add_argument("--scale", type=float, default=1.0, help="turns the column into psi")
    parser.add_argument("--above", type=float, help="the deflection that fails, in inches")
    parser.add_argument("--seeds", type=int, default=10, help="how many, from 1")
    parser.add_argument("--out", type=Path, default=Path("build/floor"), help="keeps the truth")
    parser.set_defaults(**EXAMPLE)
    arguments = parser.parse_args()

    moe = tc.read_column(arguments.file, arguments.column) * arguments.scale
    p = truth(moe, arguments.above, arguments.out)["probability"]
    if p * FLOORS < 1000:
        parser.error(f"only {p * FLOORS:.0f} of {FLOORS:,} floors fail: lower --above")
    print(f"Brute force: {p:.4g}, standard error {np.sqrt((1 - p) / (p * FLOORS)):.1%}")

    inputs = {"moe": tc.distribution("empirical", data=moe, count=JOISTS)}
    target = tc.Probability(above=arguments.above)
    errors, covered, seconds = [], [], []
    for seed in range(1, arguments.seeds + 1):
        started = time.perf_counter()
        result = tc.estimate(
            tc.simulator("floor"), inputs, target, budget=40, tolerance=0, seed=seed
        )
        seconds.append(time.perf_counter() - started)
        lower, upper = result.interval
        errors.append(result.value / p - 1)
        covered.append(lower <= p <= upper)
        print(
            f"Seed {seed}: {result.value:.4g} ({lower:.4g} to {upper:.4g}), "
            f"error {errors[-1]:+.1%}, {seconds[-1]:.0f} s",
            flush=True,
        )
    print(
        f"RMS error {np.sqrt(np.mean(np.square(errors))):.1%}; {sum(covered)} of {len(covered)} "
        f"intervals cover; {np.mean(seconds):.0f} s a study, at most {max(seconds):.0f} s"
    )


if __name__ == "__main__":
    main()
