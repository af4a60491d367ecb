"""Write synthetic_moe.csv: 580 SYNTHETIC moduli of elasticity, in psi. No board was measured.

The values imitate what Chen and Welch say of their unpublished data: a range of 0.77e6 to 2.36e6
psi, and three very low boards that stand apart from the rest.

    python examples/floor/make_data.py [FILE]
"""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

VERY_LOW = [0.77e6, 0.80e6, 0.84e6]
LOWEST_OF_REST, HIGHEST = 1.05e6, 2.36e6


def boards():
    random = np.random.default_rng(0)
    rest = stats.beta(4, 5).ppf(random.random(580 - len(VERY_LOW)))
    rest = np.interp(rest, [rest.min(), rest.max()], [LOWEST_OF_REST, HIGHEST])
    moe = np.concatenate([VERY_LOW, rest])
    return moe[np.argsort(random.random(len(moe)))].round(-3)


if __name__ == "__main__":
    path = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("synthetic_moe.csv")
    rows = [f"{board},{moe:.0f},synthetic\n" for board, moe in enumerate(boards(), 1)]
    path.write_text("board,MOE,origin\n" + "".join(rows))
