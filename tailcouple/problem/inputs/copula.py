"""The stated pairs, and the Gaussian copula that gives the inputs their Pearson correlations.

This is Nataf's model [LiuDerKiureghian].
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.optimize import brentq

from tailcouple.errors import SettingsError
from tailcouple.problem.inputs.curve import REACH
from tailcouple.problem.inputs.laws import Array, cells
from tailcouple.problem.inputs.links import Dependence, Link, check_groups, dependence, shown
from tailcouple.problem.inputs.marginal import Marginal
from tailcouple.problem.settings import suggest

Pairs = dict[tuple[int, int], Dependence]

_TERMS = 400
# A smooth correlation's matrix is all but singular, and rounding can leave it a little indefinite.
# If its least eigenvalue is below the first of these, all pairs are weakened to bring it to the
# second. Below the third, they are refused.
_SINGULAR, _LIFTED, _IMPOSSIBLE = 1e-10, 1e-6, -5e-3
_NOTABLE = 1e-5
_GRID = np.arange(-REACH * 256, REACH * 256 + 1) / 256


def stated_pairs(
    correlations: Any, groups: Mapping[str, Sequence[str]], random_names: Sequence[str]
) -> Pairs:
    """The correlations by position. A name with a `count` stands for each of its members."""
    example = 'such as {("a", "b"): 0.5}'
    if not isinstance(correlations, Mapping):
        raise SettingsError(
            f"correlations is {correlations!r:.80}, but it should map pairs of names to numbers, "
            f"{example}."
        )
    pairs: Pairs = {}
    for key, given in correlations.items():
        if not isinstance(key, tuple | frozenset) or len(key) != 2:
            raise SettingsError(
                f"correlations has the key {key!r}, but it should be a pair of names, {example}."
            )
        a, b = key
        where = f"The correlation between {a!r} and {b!r}"
        value = dependence(given, where)
        for name in key:
            if name not in groups:
                raise SettingsError(f"{where} names no input {name!r}. {suggest(name, groups)}")
            if groups[name][0] not in random_names:
                raise SettingsError(f"{where} is impossible, because {name!r} is constant.")
        members = [(i, j) for i in groups[a] for j in groups[b] if i != j]
        if not members:
            raise SettingsError(f"{where} should name two different inputs.")
        for first, second in members:
            i, j = sorted([random_names.index(first), random_names.index(second)])
            if pairs.setdefault((i, j), value) != value:
                raise SettingsError(
                    f"The correlation between {first!r} and {second!r} is given as both "
                    f"{shown(pairs[i, j])} and {shown(value)}. Give it once."
                )
    return {pair: value for pair, value in sorted(pairs.items()) if value != 0}


def normal_pairs(
    pairs: Pairs, names: Sequence[str], marginals: Sequence[Marginal], notes: list[str]
) -> Pairs:
    """The correlations of the normal scores that give the inputs the correlations `pairs`.
    A pair under another copula stays as it is. What the user should hear is added to `notes`."""
    solved: Pairs = {
        pair: link.of_scores if isinstance(link, Link) and link.copula == "gaussian" else link
        for pair, link in pairs.items()
    }
    stated = pairs if solved == pairs else solved  # Pearson's alone must agree among themselves.
    check_groups({(names[i], names[j]): link for (i, j), link in solved.items()})
    moments = {pair: value for pair, value in pairs.items() if not isinstance(value, Link)}
    expansions: dict[Marginal, _Expansion] = {}
    for i in sorted(set(itertools.chain(*moments))):
        if marginals[i] not in expansions:
            expansions[marginals[i]] = _Expansion(marginals[i], names[i])
    relation = functools.cache(lambda a, b: _Relation(expansions[a], expansions[b]))
    for (i, j), value in moments.items():
        pearson = relation(marginals[i], marginals[j])
        least, most = pearson(-1.0), pearson(1.0)
        if not least < value < most:
            raise SettingsError(
                f"The correlation between {names[i]!r} and {names[j]!r} is {value:g}, but their "
                f"distributions allow only one between {least:.4f} and {most:.4f}."
            )
        solved[i, j] = pearson.solve(value)
    for candidate, verdict in ((stated, "contradict each other"), (solved, _NO_COPULA)):
        if conflict := _conflict(matrix(candidate, len(names))):
            listed = ", ".join(
                f"({names[i]}, {names[j]}) = {shown(pairs.get((i, j), 0), 6)}"
                for i, j in itertools.islice(itertools.combinations(conflict, 2), 10)
            )
            raise SettingsError(
                f"The correlations among {', '.join(repr(names[i]) for i in conflict)} {verdict}: "
                f"{listed}{', ...' if len(conflict) > 5 else ''}. A pair that is not given counts "
                "as 0. Weaken them, or give the missing pairs."
            )
    if (least := np.linalg.eigvalsh(matrix(solved, len(names)))[0]) >= _SINGULAR:
        return solved
    if (lift := float(_LIFTED - least)) > _NOTABLE:
        notes.append(
            "The correlations contradict each other very slightly, as can happen after rounding. "
            f"So each was weakened by {lift:.2g} of itself. For a quantity that varies in space, "
            "use `field`."
        )
    return {pair: r if isinstance(r, Link) else r / (1 + lift) for pair, r in solved.items()}


_NO_COPULA = "cannot hold together for these distributions under a Gaussian copula"


def matrix(pairs: Mapping[tuple[int, int], Dependence], size: int) -> Array:
    """Of the pairs under the Gaussian copula."""
    full = np.eye(size)
    for (i, j), value in pairs.items():
        full[i, j] = full[j, i] = 0.0 if isinstance(value, Link) else value
    return full


def _conflict(full: Array) -> list[int]:
    """A set of inputs whose matrix is plainly indefinite, with none to spare; or none."""

    def impossible(members: list[int]) -> bool:
        return bool(np.linalg.eigvalsh(full[np.ix_(members, members)])[0] < _IMPOSSIBLE)

    members = list(range(len(full)))
    if not impossible(members):
        return []
    for i in reversed(range(len(full))):
        if impossible(rest := [j for j in members if j != i]):
            members = rest
    return members


class _Expansion:
    """A standardised input as a series in the orthonormal Hermite polynomials of its score.

    The input is taken as a fine staircase, whose coefficients are sums over its jumps. Unlike
    Gauss-Hermite quadrature, that is exact for measured and discrete inputs.
    """

    def __init__(self, marginal: Marginal, name: str) -> None:
        self.edges = _GRID
        if marginal.steps is not None:
            own = marginal.steps.edges
            stride = 1 + len(own) // 20_000
            own = np.r_[own[:1000], own[::stride], own[-1000:]]
            self.edges = np.union1d(_GRID, own[np.abs(own) < REACH])
        z, mass = cells(self.edges)
        x = marginal.from_scores(z)
        x -= mass @ x
        x /= np.abs(x).max()
        self.values = x / np.sqrt(mass @ x**2)
        if marginal.curve is not None and len(marginal.curve.z) > 2:
            far = (z < min(marginal.curve.z[0] + 1, -6)) | (z > max(marginal.curve.z[-1] - 1, 6))
            if not mass[far] @ self.values[far] ** 2 < 1e-3:
                raise SettingsError(
                    f"{name!r} has so heavy a tail that its variance is infinite or nearly so, and "
                    "it can have no Pearson correlation. Give tau in place of value, truncate it, "
                    "or leave it independent."
                )
        z = self.edges[1:-1]
        before, term = np.zeros_like(z), np.diff(self.values) * np.exp(-(z**2) / 2)
        self.coefficients = np.zeros(_TERMS + 1)
        for k in range(1, _TERMS + 1):
            self.coefficients[k] = term.sum() / np.sqrt(2 * np.pi * k)
            before, term = term, (z * term - np.sqrt(k - 1) * before) / np.sqrt(k)

    def __call__(self, z: Array) -> Array:
        return self.values[np.searchsorted(self.edges[1:-1], z)]


class _Relation:
    """Two inputs' Pearson correlation as a function of their scores', by Mehler's formula."""

    def __init__(self, a: _Expansion, b: _Expansion) -> None:
        self._series = a.coefficients * b.coefficients
        self._rest = {}
        # The series converges slowly at ±1, where the correlation is a plain integral.
        for sign in (-1, 1):
            z, mass = cells(np.union1d(a.edges, sign * b.edges))
            self._rest[sign] = mass @ (a(z) * b(sign * z)) - polyval(sign, self._series)
        self.solve = functools.cache(self._solve)

    def __call__(self, r: float) -> float:
        rest = self._rest[1 if r > 0 else -1] * r ** (2 * _TERMS)
        return float(self._series @ r ** np.arange(_TERMS + 1) + rest)

    def _solve(self, value: float) -> float:
        return float(brentq(lambda r: self(r) - value, -1.0, 1.0))
