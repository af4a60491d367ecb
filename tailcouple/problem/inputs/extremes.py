"""Warnings for an answer that rests on the edge of the measurements, or on a doubtful fit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tailcouple.problem.inputs.laws import Array
from tailcouple.problem.inputs.marginal import Marginal
from tailcouple.problem.inputs.naming import NamedLaw
from tailcouple.problem.inputs.steps import Steps

HANDFUL = 5
_NEAR = 2 / 3  # of the way from the measurements' median to a fitted bound
_SIDES = {"lower": -1, "upper": 1}


class Doubt(NamedTuple):
    """`unreached` is 1 or -1 if the failures need values that the measurements of these inputs do
    not reach, above or below them."""

    text: str
    names: Sequence[str] = ()
    unreached: int = 0


def sharing(marginals: Mapping[str, Marginal]) -> Iterator[tuple[str, list[str], Marginal]]:
    """A label, the names and the stated law of the inputs that share measurements."""
    groups: dict[tuple[str, bytes], list[str]] = {}
    for name, marginal in marginals.items():
        if marginal.data is not None:
            key = marginal.stated.description, marginal.data.tobytes()
            groups.setdefault(key, []).append(name)
    for names in groups.values():
        label = ", ".join(names) if len(names) <= 2 else f"{names[0]} to {names[-1]}"
        yield label, names, marginals[names[0]].stated


def fit_warnings(law: NamedLaw) -> list[str]:
    """What can be said before any run."""
    groups = sharing(law.random_laws | law.fields_from_data)
    return [text for label, _, m in groups if m.fit for text in m.fit.doubts(label)] + [
        f"The distribution of the field {name} comes from {len(m.data):,} measurements, "
        "but is taken as right: no interval allows for their number. If they are few or close "
        "together, the answer can be far off. State it by its parameters, on the cautious side."
        for name, m in law.fields_from_data.items()
        if m.data is not None
    ]


def warnings(law: NamedLaw, failing: Array, weights: Array) -> list[str]:
    """What to say of the measurements and their fits, for this weighted sample of failures."""
    return fit_warnings(law) + [doubt.text for doubt in edge_doubts(law, failing, weights)]


def edge_doubts(law: NamedLaw, failing: Array, weights: Array) -> list[Doubt]:
    """For a weighted sample of the random inputs' values at failure."""
    found: list[Doubt] = []
    for label, names, marginal in sharing(law.random_laws):
        own = failing[:, [law.random_names.index(name) for name in names]]
        shares = weights / (weights.sum() or 1)
        if marginal.fit:
            found += map(Doubt, _near_bounds(label, marginal, own, shares))
        else:
            found += (Doubt(t, names, s) for t, s in _at_edges(label, marginal, own, shares))
    return found


def _near_bounds(label: str, marginal: Marginal, failing: Array, shares: Array) -> Iterator[str]:
    assert marginal.fit and marginal.data is not None
    middle = np.median(marginal.data)
    ends = zip(_SIDES.items(), marginal.fit.bounds, marginal.limits, strict=True)
    for (side, sign), bound, cut in ends:
        if not sign * bound < sign * cut:
            continue
        near = ((failing - middle) / (bound - middle)).max(axis=1) > _NEAR
        if shares @ near > 0.5 or not shares.any():
            effect = (
                "the failures lie near that bound" if near.any() else "no failure is seen beyond it"
            )
            yield (
                f"The fit gives {label} the {side} bound {bound:.6g}, and {effect}. Measurements "
                "cannot locate such a bound well, so the estimate may be far on the unsafe side. "
                "Quote the interval that allows for the data, or fit a distribution that has no "
                "bound."
            )


def _at_edges(
    label: str, marginal: Marginal, failing: Array, shares: Array
) -> Iterator[tuple[str, int]]:
    assert marginal.data is not None
    if not shares.any():
        if marginal.curve is None:
            text = (
                f"{label} cannot go beyond the measurements, {marginal.data[0]:.6g} to "
                f"{marginal.data[-1]:.6g}, so a failure that needs a more extreme value is not "
                'seen. To allow such values, use distribution = "weibull_tail", or fit a '
                "distribution to the measurements."
            )
            yield text, 0
        return
    for side, sign in _SIDES.items():
        data, extreme = sign * marginal.data[::-sign], (sign * failing).max(axis=1)
        word = "lowest" if side == "lower" else "highest"
        if not _ends_in_steps(marginal.steps, sign):
            if (share := shares @ (extreme > data[0])) > 0.5:
                text = (
                    f"In {share:.0%} of the failures, {label} is beyond the {word} measurement, "
                    f"{sign * data[0]:.6g}. So the answer rests on the extrapolation of the fitted "
                    "tail, where there are no data. Look at that fit in the report, and try "
                    "another distribution with what_if."
                )
                yield text, 0
            continue
        for value in data[:HANDFUL]:
            count, share = int(np.sum(data >= value)), shares @ (extreme >= value)
            # Among many inputs, some take an extreme value by chance alone.
            chance = 1 - (1 - count / len(data)) ** failing.shape[1]
            if count <= HANDFUL and chance < 0.9 and share - chance > 0.6 * (1 - chance):
                which = f"the {word}" if count == 1 else f"one of the {count} {word}"
                remedy = (
                    "Get more measurements of that tail"
                    if marginal.tail_fit
                    else f'Get more measurements, or compare with distribution = "weibull_tail" '
                    f'and tail = "{side}"'
                )
                text = (
                    f"In {share:.0%} of the failures, {label} is at {which} of {len(data):,} "
                    "measurements. An empirical input cannot go beyond its data, so the estimate "
                    "may be on the unsafe side. The interval that allows for the data counts every "
                    "more extreme value as a failure, and so it may be very wide or have no end. "
                    f"{remedy}."
                )
                yield text, sign
                break


def _ends_in_steps(steps: Steps | None, sign: int) -> bool:
    return steps is not None and bool(np.isinf(steps.edges[::-sign][0]))
