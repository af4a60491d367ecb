"""The usual laws, by the parameters that engineers quote for them.

A fit tries many parameters at once, as arrays. Those that are invalid then raise no error, and give
a law whose density is NaN.
"""

import inspect
import math
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy import optimize, special, stats
from scipy.optimize import elementwise

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]


def normal(mean: Number, sd: Positive) -> Any:
    """The normal distribution."""
    return _described(stats.norm(mean, sd), "normal", mean=mean, sd=sd)


def lognormal(
    mean: Positive | None = None,
    sd: Positive | None = None,
    log_mean: Number | None = None,
    log_sd: Positive | None = None,
) -> Any:
    """The lognormal distribution, by the mean and sd of the variable or of its natural log."""
    given = _one_of({"mean": mean, "sd": sd}, {"log_mean": log_mean, "log_sd": log_sd})
    if "mean" in given:
        variance = np.log1p((given["sd"] / given["mean"]) ** 2)
        law = stats.lognorm(np.sqrt(variance), scale=given["mean"] * np.exp(-variance / 2))
    elif _untrue(abs(given["log_mean"]) <= 300):
        raise ValueError(f"log_mean is {log_mean:g}, but it should be the mean of the logarithm.")
    else:
        law = stats.lognorm(log_sd, scale=np.exp(given["log_mean"]))
    return _described(law, "lognormal", **given)


def uniform(low: Number, high: Number) -> Any:
    """The uniform distribution."""
    return _described(stats.uniform(low, _width(low, high)), "uniform", low=low, high=high)


def gumbel(
    mean: Number | None = None,
    sd: Positive | None = None,
    location: Number | None = None,
    scale: Positive | None = None,
    of: Literal["maxima", "minima"] = "maxima",
) -> Any:
    """The extreme-value distribution of type I, by mean and sd or by location and scale."""
    given = _one_of({"mean": mean, "sd": sd}, {"location": location, "scale": scale})
    family, sign = (stats.gumbel_r, 1) if of == "maxima" else (stats.gumbel_l, -1)
    if "mean" in given:
        scale = given["sd"] * math.sqrt(6) / math.pi
        location = given["mean"] - sign * np.euler_gamma * scale
    return _described(family(location, scale), f"Gumbel of {of}", **given)


def gev(location: Number, scale: Positive, shape: Number) -> Any:
    """The generalised extreme-value distribution of maxima. A positive shape is a heavy tail."""
    law = stats.genextreme(-shape, location, scale)
    return _described(law, "GEV", location=location, scale=scale, shape=shape)


def generalized_pareto(threshold: Number, scale: Positive, shape: Number) -> Any:
    """The distribution of the peaks above a threshold. A positive shape gives a heavy tail."""
    law = stats.genpareto(shape, threshold, scale)
    return _described(law, "generalized Pareto", threshold=threshold, scale=scale, shape=shape)


def weibull(
    mean: Number | None = None,
    sd: Positive | None = None,
    shape: Positive | None = None,
    scale: Positive | None = None,
    location: Number = 0.0,
) -> Any:
    """The Weibull distribution above `location`, by mean and sd or by shape and scale."""
    given = _one_of({"mean": mean, "sd": sd}, {"shape": shape, "scale": scale})
    if "mean" in given:
        excess = _excess(given["mean"], location)
        shape = _weibull_shape(given["sd"] / excess)
        scale = excess / special.gamma(1 + 1 / shape)
    law = stats.weibull_min(shape, location, scale)
    return _described(law, "Weibull", **given, location=location or None)


def gamma(
    mean: Number | None = None,
    sd: Positive | None = None,
    shape: Positive | None = None,
    scale: Positive | None = None,
    location: Number = 0.0,
) -> Any:
    """The gamma distribution above `location`, by mean and sd or by shape and scale."""
    given = _one_of({"mean": mean, "sd": sd}, {"shape": shape, "scale": scale})
    if "mean" in given:
        excess = _excess(given["mean"], location)
        shape, scale = (excess / given["sd"]) ** 2, given["sd"] ** 2 / excess
    law = stats.gamma(shape, location, scale)
    return _described(law, "gamma", **given, location=location or None)


def beta(
    mean: Number | None = None,
    sd: Positive | None = None,
    alpha: Positive | None = None,
    beta: Positive | None = None,
    low: Number = 0.0,
    high: Number = 1.0,
) -> Any:
    """The beta distribution on [low, high], by mean and sd or by its two shapes."""
    given = _one_of({"mean": mean, "sd": sd}, {"alpha": alpha, "beta": beta})
    width = _width(low, high)
    if "mean" in given:
        if _untrue((low < given["mean"]) & (given["mean"] < high)):
            raise ValueError(f"mean is {mean:g}, but it should be between {low:g} and {high:g}.")
        place = (given["mean"] - low) / width
        most = width * np.sqrt(place * (1 - place))
        if _untrue(given["sd"] < most):
            raise ValueError(f"sd is {sd:g}, but with this mean it should be less than {most:g}.")
        total = (most / given["sd"]) ** 2 - 1
        alpha, beta = place * total, (1 - place) * total
    return _described(stats.beta(alpha, beta, low, width), "beta", **given, low=low, high=high)


def exponential(
    mean: Number | None = None,
    rate: Positive | None = None,
    scale: Positive | None = None,
    location: Number = 0.0,
) -> Any:
    """The exponential distribution above `location`, by its mean, its rate or its scale."""
    given = _one_of({"mean": mean}, {"rate": rate}, {"scale": scale})
    if mean is not None:
        scale = _excess(mean, location)
    elif rate is not None:
        scale = 1 / rate
    law = stats.expon(location, scale)
    return _described(law, "exponential", **given, location=location or None)


def triangular(low: Number, mode: Number, high: Number) -> Any:
    """The triangular distribution."""
    width = _width(low, high)
    if _untrue((low <= mode) & (mode <= high)):
        raise ValueError(f"mode is {mode:g}, but it should be between {low:g} and {high:g}.")
    law = stats.triang((mode - low) / width, low, width)
    return _described(law, "triangular", low=low, mode=mode, high=high)


class Constant:
    """An input that is the same in every run."""

    def __init__(self, value: Number) -> None:
        self.value = value
        self.description = f"constant {value:.10g}"

    def ppf(self, p: ArrayLike) -> np.ndarray:
        return np.full(np.shape(p), self.value)

    def cdf(self, x: ArrayLike) -> np.ndarray:
        return np.greater_equal(x, self.value).astype(float)


def from_scipy(family: Any) -> Callable[..., Any]:
    """The factory of one of SciPy's laws, whose settings are SciPy's own parameters."""

    def factory(**settings: float) -> Any:
        law = family(**settings)
        if _untrue(~np.isnan(law.support()).any(axis=0)):
            given = ", ".join(f"{key} = {value:g}" for key, value in settings.items())
            raise ValueError(f"{given} is not valid; see the help of scipy.stats.{family.name}.")
        return law

    defaults: dict[str, Any] = dict.fromkeys(
        (family.shapes or "").replace(",", " ").split(), inspect.Parameter.empty
    )
    defaults |= {"loc": 0} if isinstance(family, stats.rv_discrete) else {"loc": 0, "scale": 1}
    keyword = inspect.Parameter.KEYWORD_ONLY
    factory.__doc__ = f"SciPy's {family.name}."
    factory.__annotations__ = dict.fromkeys(defaults, Annotated[float, Field(strict=True)])
    factory.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [inspect.Parameter(name, keyword, default=default) for name, default in defaults.items()]
    )
    return factory


def _one_of(*forms: dict[str, float | None]) -> dict[str, float]:
    """The parameters given, if they are exactly one of the forms."""
    given = {key: value for form in forms for key, value in form.items() if value is not None}
    if not any(given.keys() == form.keys() for form in forms):
        valid = ", or ".join(" and ".join(form) for form in forms)
        raise ValueError(f"it has {' and '.join(given) or 'no parameters'}, but needs {valid}.")
    return given


def _untrue(condition: Any) -> bool:
    return np.ndim(condition) == 0 and not condition


def _width(low: float, high: float) -> float:
    if _untrue(low < high):
        raise ValueError(f"low is {low:g} and high is {high:g}, but low should be the smaller.")
    return high - low


def _excess(mean: float, location: float) -> float:
    if _untrue(mean > location):
        raise ValueError(f"mean is {mean:g}, but it should be above the location, {location:g}.")
    return mean - location


def _weibull_shape(variation: Any) -> Any:
    def gap(shape: Any, variation: Any) -> Any:
        ratio = special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)
        return ratio - np.log1p(variation**2)

    if np.ndim(variation):
        return elementwise.find_root(gap, (0.05, 1e6), args=(variation,)).x
    if not 1e-5 <= variation <= 100:
        raise ValueError(f"sd is {variation:g} times the mean, but should be 1e-5 to 100 times it.")
    return float(optimize.brentq(gap, 0.05, 1e6, args=(variation,)))


def _described(law: Any, name: str, **parameters: float | None) -> Any:
    shown = [f"{key} {x:.10g}" for key, x in parameters.items() if x is not None and not np.ndim(x)]
    law.description = ", ".join([name, *shown])
    return law
