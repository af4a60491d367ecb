"""Phrases that messages about runs share."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any


def run_ids(ids: list[int]) -> str:
    """In words, such as "runs 1-7, 9"."""
    numbered = enumerate(sorted(ids))
    stretches = [[id for _, id in g] for _, g in groupby(numbered, lambda p: p[1] - p[0])]
    text = ", ".join(f"{s[0]}-{s[-1]}" if s[1:] else str(s[0]) for s in stretches)
    return f"run{'s' * (len(ids) > 1)} {text}" if ids else "no run"


def commonest_reason(reasons: Iterable[str]) -> str:
    """Its first line, to stand in brackets within a sentence."""
    return Counter(reasons).most_common(1)[0][0].strip().partition("\n")[0][:200].rstrip(".")


def listed_values(values: Mapping[str, Any]) -> str:
    """As in "load = 2100, seed = 1572264292". A whole number keeps all of its digits."""

    def shown(x: Any) -> str:
        if getattr(x, "ndim", 0):  # a random field
            return f"{x.min():.6g} to {x.max():.6g} at {len(x):,} points"
        return str(x) if isinstance(x, int) else f"{x:.6g}"

    return ", ".join(f"{name} = {shown(x)}" for name, x in values.items())
