"""Inputs that are a column of measurements."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy import stats

import tailcouple as tc
from tailcouple_adapters.distributions.censored import fit_at, fit_location
from tailcouple_adapters.distributions.parametric import Number

Column = Annotated[int, Field(strict=True)] | str


class Empirical:
    """Measurements, each as likely as another."""

    def __init__(
        self,
        file: Path | None = None,
        column: Column | None = None,
        data: Any = None,
        scale: Number = 1.0,
        sheet: str | None = None,
        delimiter: str | None = None,
        decimal: Literal[".", ","] | None = None,
        encoding: str | None = None,
        skip_rows: list[int] | None = None,
    ) -> None:
        self.notes: list[str] = []
        how: Any = {
            "sheet": sheet,
            "delimiter": delimiter,
            "decimal": decimal,
            "encoding": encoding,
            "skip_rows": skip_rows,
        }
        if (file is None) == (data is None):
            raise ValueError("it needs either file (with column) or data, and not both.")
        if file is not None:
            values = tc.read_column(file, column, **how, note=self.notes.append)
        elif column is not None or any(how.values()):
            raise ValueError("it has data, so the settings for reading a file do not apply.")
        else:
            values = self._given(data)
        if scale == 0:
            raise ValueError("scale is 0, but it should be the factor that multiplies the data.")
        self.data = np.sort(values * scale)
        if len(np.unique(self.data)) < 2:
            raise ValueError(
                "the data have fewer than two different values. "
                'For a fixed value, use distribution = "constant".'
            )
        self._levels = np.arange(1, len(self.data)) / len(self.data)
        self.description = f"empirical, {len(self.data):,} measurements"

    def _given(self, data: Any) -> np.ndarray:
        try:
            if np.asarray(data).dtype.kind not in "iufO":
                raise TypeError
            values: np.ndarray = np.ma.filled(np.ma.asarray(data, dtype=float), np.nan)
        except (TypeError, ValueError):
            values = np.array(np.inf)
        if values.ndim != 1 or np.isinf(values).any():
            raise ValueError(f"data is {data!r:.60}, but it should be one list of finite numbers.")
        if missing := np.isnan(values).sum():
            self.notes.append(f"skipped {missing:,} missing value{'s' * int(missing > 1)} in data.")
        return values[~np.isnan(values)]

    def ppf(self, p: ArrayLike) -> np.ndarray:
        return self.data[np.searchsorted(self._levels, p)]

    def cdf(self, x: ArrayLike) -> np.ndarray:
        return np.searchsorted(self.data, x, side="right") / len(self.data)


class WeibullTail:
    """Measurements, with the outer `fraction` at one end replaced by a fitted Weibull tail."""

    def __init__(
        self,
        file: Path | None = None,
        column: Column | None = None,
        data: Any = None,
        fraction: Annotated[Number, Field(gt=0, lt=1)] = 0.1,
        parameters: Literal[2, 3] = 2,
        tail: Literal["lower", "upper"] = "lower",
        scale: Number = 1.0,
        sheet: str | None = None,
        delimiter: str | None = None,
        decimal: Literal[".", ","] | None = None,
        encoding: str | None = None,
        skip_rows: list[int] | None = None,
    ) -> None:
        reading = sheet, delimiter, decimal, encoding, skip_rows
        self._body = Empirical(file, column, data, scale, *reading)
        self.data, self.notes, self._upper = self._body.data, self._body.notes, tail == "upper"
        values = self._tail(fraction, parameters)
        self._cut = values[0 if self._upper else -1]
        self._share = len(values) / len(self.data)
        shape, location, spread = self._fit(values, parameters)
        self._weibull = stats.weibull_min(shape, location, spread)
        # The fitted law is rescaled to give the tail the share that it has of the data.
        beyond = self._weibull.sf(self._cut) if self._upper else self._weibull.cdf(self._cut)
        self._ratio = self._share / beyond
        if self.data[0] > 0 and (negative := float(self.cdf(0.0))) > 1e-12:
            self.notes.append(
                f"the fitted tail goes below zero with probability {negative:.2g}, unless it has "
                "truncate = [0, inf]."
            )
        self.description = (
            f"{len(self.data):,} measurements, the {tail} {len(values):,} as a Weibull of shape "
            f"{shape:.4g}, scale {spread:.4g}" + (f", location {location:.4g}" if location else "")
        )
        margin = 0.25 * np.ptp(values)
        ends = (values[0], values[-1] + margin) if self._upper else (values[0] - margin, values[-1])
        x = np.linspace(max(ends[0], (location + values[0]) / 2), ends[1], 100)
        self.tail_fit = {
            "side": tail,
            "cut": float(self._cut),
            "count": len(values),
            "probability": self._share,
            "shape": shape,
            "scale": spread,
            "location": location,
            "x": x.tolist(),
            "density": (self._ratio * self._weibull.pdf(x)).tolist(),
        }

    def _tail(self, fraction: float, parameters: int) -> np.ndarray:
        """The outer values, with all that tie with the innermost of them."""
        data, count = self.data, max(1, round(fraction * len(self.data)))
        values = data[data >= data[-count]] if self._upper else data[data <= data[count - 1]]
        different = len(np.unique(values))
        if different < parameters + 2:
            raise ValueError(
                f"fraction is {fraction:g}, which leaves {different} different values in the tail, "
                f"but the fit needs at least {parameters + 2}. Raise it, or give more data."
            )
        if len(values) == len(data):
            raise ValueError(f"fraction is {fraction:g}, which takes all of the data. Lower it.")
        return values

    def _fit(self, values: np.ndarray, parameters: int) -> tuple[float, float, float]:
        censored = len(self.data) - len(values)
        if parameters == 3:
            fit = fit_location(values, censored, self._upper)
            if fit is None:
                raise ValueError(
                    "this tail has no 3-parameter fit: the fit keeps improving as its lower bound "
                    "nears the data, so there is no best one. Use parameters = 2, or a larger "
                    "fraction."
                )
            if not fit.at_limit or self._upper or values[0] <= 0:
                return fit[:3]
            self.notes.append(
                "there is no best 3-parameter fit, since it keeps improving as the location (its "
                "lower bound) falls. The data are positive, so the location is held at 0, as in "
                "the 2-parameter fit."
            )
        if values[0] <= 0:
            raise ValueError(
                f"the tail holds {values[0]:g}, but a 2-parameter Weibull needs positive values. "
                "Use parameters = 3, or blank the cell if it stands for a missing value."
            )
        return fit_at(values, censored, self._upper, 0.0)[:3]

    def ppf(self, p: ArrayLike) -> np.ndarray:
        p = np.asarray(p, dtype=float)
        if self._upper:
            return self.isf(1 - p)
        fitted = np.minimum(self._weibull.ppf(p / self._ratio), self._cut)
        return np.where(p <= self._share, fitted, self._body.ppf(p))

    def isf(self, q: ArrayLike) -> np.ndarray:
        q = np.asarray(q, dtype=float)
        if not self._upper:
            return self.ppf(1 - q)
        fitted = np.maximum(self._weibull.isf(q / self._ratio), self._cut)
        return np.where(q < self._share, fitted, self._body.ppf(1 - q))

    def cdf(self, x: ArrayLike) -> np.ndarray:
        if self._upper:
            return 1 - self.sf(x)
        return np.where(
            np.less(x, self._cut), self._ratio * self._weibull.cdf(x), self._body.cdf(x)
        )

    def sf(self, x: ArrayLike) -> np.ndarray:
        if not self._upper:
            return 1 - self.cdf(x)
        fitted = self._ratio * self._weibull.sf(x)
        return np.where(np.less(x, self._cut), 1 - self._body.cdf(x), fitted)
