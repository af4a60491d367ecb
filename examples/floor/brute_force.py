"""The probability that study.toml asks for, by plain Monte Carlo on the floor model itself.

python examples/floor/brute_force.py [FLOORS]
"""

import sys
import tomllib
from pathlib import Path

import numpy as np
from tailcouple_adapters.floor import Floor

import tailcouple as tc

BATCH = 100_000


def largest_deflections(moe, joists, floors):
    random = np.random.default_rng(0)
    batches = (random.choice(moe, (BATCH, joists)) for _ in range(max(1, floors // BATCH)))
    return np.concatenate([Floor().deflections(batch).max(axis=1) for batch in batches])


if __name__ == "__main__":
    folder = Path(__file__).parent
    study = tomllib.loads((folder / "study.toml").read_text())
    table, limit = study["inputs"]["moe"], study["target"]["above"]
    moe = tc.read_column(folder / table["file"], table["column"])
    y = largest_deflections(moe, table["count"], int(float(sys.argv[1]) if sys.argv[1:] else 2e7))
    p = np.mean(y > limit)
    print(f"P(largest deflection > {limit}) = {p:.4g}", end=", ")
    print(f"standard error {np.sqrt(p * (1 - p) / len(y)):.1g}, from {len(y):,} floors")
    print(f"0.999 quantile = {np.quantile(y, 0.999):.5f}")
