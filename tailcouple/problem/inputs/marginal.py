"""One random input, as a map between its values and their normal scores."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from tailcouple.problem.inputs.curve import QuantileFunction, tabulate
from tailcouple.problem.inputs.declared import (
    HIGH_END,
    LOW_END,
    REPEATS,
    Declared,
    Dependent,
    as_declared,
)
from tailcouple.problem.inputs.fitted import FITTED, Fitted
from tailcouple.problem.inputs.laws import Array, Law, ends_of, ends_record
from tailcouple.problem.inputs.repeated import scores_of_extreme
from tailcouple.problem.inputs.steps import (
    Steps,
    atoms_of,
    discrete_steps,
    measured_range,
    measured_steps,
)

TAIL_FRACTION = 0.1
UNROUNDED = "unrounded"
"""The key under which the record of a rounded law holds that of the law as it was stated."""

_FAR = 10  # A normal score: a probability of 1e-23, which has no bearing on any estimate.


class Marginal:
    """A law reduced to plain numbers: steps where it has atoms, and a curve elsewhere.

    It is always built from its record, so a loaded study sees exactly the law that ran.

    `atoms` has a step for each value at which an otherwise continuous law has probability.
    `data` holds the sorted measurements, if any. `tail_fit`, for a law with a fitted tail, holds
    `side`, `cut` (the innermost measurement of the tail), `count` and `probability` (of the
    measurements in it), `shape`, `scale`, `location`, and the fitted `density` at the values `x`.
    That density integrates to `probability` over the tail, like a histogram of all the data.
    `fit` describes a law that is fitted as a whole. The data and the fits are those of one draw,
    which is first held within `truncation`. The input is the extreme of `repeats` draws: the
    smallest, if that is negative.
    """

    def __init__(self, record: Mapping[str, Any]) -> None:
        self.description: str = record["description"]
        self.tail: str | None = record.get("tail")
        self.tail_fit: dict[str, Any] | None = record.get("tail_fit")
        self.support = ends_of(record["support"])
        self.repeats: float = record.get("repeats", 1.0)
        self.truncation: list[float | None] | None = record.get("truncation")
        self.data: Array | None = None
        self.curve: QuantileFunction | None = None
        self.steps: Steps | None = None
        self.fit: Fitted | None = None
        self.resamples = "resampled" in record
        """Whether it draws the measurements themselves, but for any fitted tail."""
        if "data" in record:
            self.data = np.array(record["data"], dtype=float)
            self.fit = Fitted(record["fit"], len(self.data)) if "fit" in record else None
            if self.resamples:
                self.steps = _measured(self.data, record["resampled"], self.repeats)
        if "atoms" in record:
            self.steps = Steps(np.array(record["atoms"]), np.r_[-np.inf, record["edges"], np.inf])
        if "scores" in record:
            z, x = np.array(record["scores"]), np.array(record["values"])
            low, high = record["support"]
            self.curve = QuantileFunction(z, x, (low is None, high is None))
        self._whole: bool = record.get("whole", False)
        self.atoms = atoms_of(self.curve) if self.curve and not (self.steps or self._whole) else []
        for atom in self.atoms:
            (value,), (low, high) = atom.values.tolist(), np.isinf(atom.edges)
            self.support = (value if low else self.support[0], value if high else self.support[1])
        self.stepped = self.steps is not None or self._whole or bool(self.atoms)
        self.is_curve = self.steps is None and not self._whole
        """Whether `curve` alone gives its values."""
        self.tail_probability = self._stratum(record["tail_fraction"]) if self.tail else 0.0
        self._record = {key: value for key, value in record.items() if key != "data"}

    def to_record(self) -> dict[str, Any]:
        return self._record | ({} if self.data is None else {"data": self.data.tolist()})

    @property
    def limits(self) -> tuple[float, float]:
        """The ends of the truncation, which are infinite where there is none."""
        if self.truncation is None and (fit := self.tail_fit) and self.data is not None:
            # Formats 1 and 2 recorded only the support that a truncation left.
            lower, (first, last) = fit["side"] == "lower", self.support
            start, end = (fit["location"], self.data[-1]) if lower else (self.data[0], np.inf)
            return first if first > start else -np.inf, last if last < end else np.inf
        return ends_of(self.truncation or (None, None))

    @property
    def stated(self) -> "Marginal":
        """The law before a deck rounded it."""
        return self._unrounded or self

    @cached_property
    def one_draw(self) -> "Marginal":
        """The law as it was stated, before `largest_of` or `smallest_of`. It is not known for an
        input with random parents, which gives its own."""
        record = self.stated._record.get("one_draw")
        return Marginal(record) if record else self.stated

    @cached_property
    def untruncated(self) -> "Marginal | None":
        """The law of one draw before `truncate`, which its keys describe, if that is known."""
        record = self.one_draw._record
        if "untruncated" in record:
            return Marginal(record["untruncated"])
        # In a record of format 1 or 2, only the description tells of a truncation.
        reshaped = record.get("reshaped") or ", truncated to [" in record["description"]
        return None if reshaped else self.one_draw

    @property
    def characteristic(self) -> float | None:
        """The characteristic value, if a fractile was stated for it."""
        return self.stated._record.get("characteristic")

    @cached_property
    def _unrounded(self) -> "Marginal | None":
        return Marginal(self._record[UNROUNDED]) if UNROUNDED in self._record else None

    def from_scores(self, z: ArrayLike) -> Array:
        """The values at these normal scores; always finite."""
        flat = np.atleast_1d(np.asarray(z, dtype=float))
        if self.steps is not None:
            x = self.steps(flat)
            if self.curve is not None:
                outside = ~self.steps.covers(flat)
                x[outside] = self.curve(flat[outside])
        else:
            assert self.curve is not None
            x = self.curve(flat)
        if self._whole:
            x = np.rint(x)
        return np.clip(x, *self.support, out=x).reshape(np.shape(z))

    def to_scores(self, x: ArrayLike) -> Array:
        """The normal scores of these values; always finite, and mid-step for an atom."""
        flat = np.atleast_1d(np.asarray(x, dtype=float))
        if self.steps is not None:
            z = self.steps.invert(flat)
            if self.curve is not None:
                values, edges = self.steps.values, self.steps.edges
                outside = (flat < values[0]) & np.isfinite(edges[0])
                outside |= (flat > values[-1]) & np.isfinite(edges[-1])
                z[outside] = self.curve.invert(flat[outside])
        else:
            assert self.curve is not None
            z = self.curve.invert(flat)
        return z.reshape(np.shape(x))

    def is_far(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Whether each value is one that the law as good as never gives, as in other units."""
        low, lower, upper, high = self.from_scores([-_FAR, -1, 1, _FAR])
        rounding = 0.01 * (upper - lower)
        return (np.asarray(x) < low - rounding) | (np.asarray(x) > high + rounding)

    @property
    def is_whole(self) -> bool:
        """Whether it is a law of whole numbers. That measurements are whole is only rounding."""
        if (measured := self.data is not None and not self.fit) or self.steps is None:
            return self._whole and not measured
        return self.curve is None and not (self.steps.values % 1).any()

    def caveats(self) -> list[str]:
        """What to say if the law gave out before the smallest probabilities that are estimated."""
        if self.curve is None or len(self.curve.z) == 2:
            return []
        ends = zip(("lower", "upper"), self.curve.z[[0, -1]], self.curve.open_ends, strict=True)
        return [
            "the distribution gives no usable quantiles beyond a probability of "
            f"{ndtr(-abs(z)):.1g} in its {side} tail, which is extrapolated from there. That "
            "matters only if failure needs values so rare."
            for side, z, is_open in ends
            if is_open and abs(z) < 6.5
        ]

    def _stratum(self, fraction: float) -> float:
        """The probability nearest to `fraction` that cuts no step in two."""
        sign = 1 if self.tail == "lower" else -1
        for steps in [self.steps] if self.steps else self.atoms:
            cuts = ndtr(sign * steps.edges[np.isfinite(steps.edges)])
            if len(cuts) and steps.covers(sign * ndtri(fraction)):
                return float(cuts[np.argmin(np.abs(cuts - fraction))])
        return fraction


def marginal_of(declared: Declared) -> Marginal:
    law, source = declared.law, declared.source
    record: dict[str, Any] = {"description": declared.description}
    support = law.support()
    steps = None
    data = getattr(source, "data", None)
    if isinstance(data, np.ndarray) and data.ndim == 1 and data.size and data.dtype.kind in "iuf":
        record["data"] = data = np.sort(data[np.isfinite(data)].astype(float))
        if isinstance(fitted := getattr(source, FITTED, None), dict):
            record["fit"] = fitted
        elif resampled := measured_range(declared.one_draw, data):
            record["resampled"] = resampled
            steps = _measured(data, resampled, declared.repeats)
    if declared.truncation:
        record["truncation"] = ends_record(declared.truncation)
    if declared.repeats == 1 and ("data" not in record or "fit" in record):
        record |= _before_truncation(declared)
    if declared.characteristic:
        record["characteristic"] = declared.characteristic_value
    if steps is None and law.discrete and (steps := discrete_steps(law)):
        record |= {"atoms": steps.values.tolist(), "edges": steps.edges[1:-1].tolist()}
    if steps is None or np.isfinite(steps.edges[[0, -1]]).any():
        record |= _curve_record(law, steps, support)
    else:
        ends = steps.values[[0, -1]].tolist()
        support = (
            ends[0] if np.isfinite(support[0]) else support[0],
            ends[1] if np.isfinite(support[1]) else support[1],
        )
    record["support"] = ends_record(support)
    if declared.repeats != 1:
        single = marginal_of(replace(declared, law=declared.one_draw, repeats=1.0))
        record |= {"repeats": declared.repeats, "one_draw": _without_fit(single)}
    fraction = TAIL_FRACTION
    if fit := getattr(source, "tail_fit", None):
        record["tail_fit"] = dict(fit)
        fraction = fit["probability"] if fit["side"] == declared.tail else fraction
    if declared.tail:
        record |= {"tail": declared.tail, "tail_fraction": declared.tail_fraction or fraction}
    return Marginal(record)


def _before_truncation(declared: Declared) -> dict[str, Any]:
    source, ends = declared.source, declared.truncation
    if not ends and getattr(getattr(source, "dist", None), "name", None) == "truncnorm":
        from scipy.stats import norm

        if keys := as_declared(source, "").keys:
            source, ends = norm(keys.numbers["loc"], keys.numbers["scale"]), declared.support()
    if not ends:
        return {}
    plain = _without_fit(marginal_of(as_declared(source, "")))
    return {"truncation": ends_record(ends), "untruncated": plain}


def _without_fit(marginal: Marginal) -> dict[str, Any]:
    """For a record within that of the input, which has the fit already."""
    record = marginal.to_record()
    return {k: v for k, v in record.items() if not (marginal.fit and k in ("fit", "data"))}


def shared_record(declared: Dependent) -> dict[str, Any]:
    """What the records of all the laws that it stands for have in common."""
    record: dict[str, Any] = {"description": declared.description}
    if declared.tail:
        record |= {"tail": declared.tail, "tail_fraction": declared.tail_fraction or TAIL_FRACTION}
    if declared.has_any([LOW_END, HIGH_END, *REPEATS]):
        record["reshaped"] = True
    return record


def table_record(z: Array, x: Array, support: tuple[float, float]) -> dict[str, Any]:
    """The part of a marginal's record that gives it the values `x` at the normal scores `z`."""
    return {"scores": z.tolist(), "values": x.tolist(), "support": ends_record(support)}


def _measured(data: Array, resampled: list[float], repeats: float) -> Steps:
    steps = measured_steps(data, *resampled)
    return Steps(steps.values, scores_of_extreme(steps.edges, repeats))


def simplest(marginal: Marginal) -> Marginal | float:
    """A law of one value is that value."""
    low, high = marginal.from_scores([-8.0, 8.0])
    return float(low) if low == high else marginal


def _curve_record(law: Law, steps: Steps | None, support: tuple[float, float]) -> dict[str, Any]:
    def quantile(z: Array) -> Array:
        x = law.at_scores(z)
        # The steps serve their own stretch, so the curve need not follow it.
        return x if steps is None else np.where(steps.covers(z), steps.values[0], x)

    # A load that is nearly always 0 shows its fractions only far out.
    sample = law.at_scores(np.linspace(-7, 7, 57)) if steps is None and law.discrete else None
    whole = sample is not None and not (np.abs(sample - np.rint(sample)) > 0).any()
    curve = tabulate(quantile, support, grain=float(whole))
    table = {"scores": curve.z.tolist(), "values": curve.x.tolist()}
    return table | ({"whole": True} if whole else {})
