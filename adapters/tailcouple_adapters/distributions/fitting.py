"""A built-in law with the key `fit`: its likeliest parameters, and draws from their posterior.

The prior is flat in each parameter that is a place, and in the logarithm of each that is positive.
For a family of location and scale, or the exponential of one, the posterior's intervals of
quantiles and probabilities then have exactly their stated coverage.
"""

import inspect
import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator
from scipy import stats
from scipy.special import ndtri

from tailcouple_adapters.distributions import goodness, posterior
from tailcouple_adapters.distributions.measured import Column, Empirical
from tailcouple_adapters.distributions.parametric import Number, Positive

_DRAWS = 1000
# Of more values than this, those within a group of normal scores enter the likelihood as one.
_MOST_VALUES, _GROUP = 1000, 0.005
_SPIKE = 10  # A maximum this far above the posterior's usual log-likelihood is a singularity.


@dataclass
class Source:
    """The table `fit`."""

    file: Path | None = None
    column: Column | None = None
    data: Any = None
    scale: Number = 1.0
    sheet: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    skip_rows: list[int] | None = None


def _source(given: Any) -> Source:
    if not isinstance(given, Source):
        raise ValueError(
            'it should be a table such as { file = "peaks.csv", column = "flow" }, or '
            "{ data = [...] } with the measurements themselves"
        )
    return given


class Free(NamedTuple):
    """A parameter that may be fitted, as a function of a coordinate that is 0 at `start`. It is
    positive if it has no `unit`. A `prior` is the log density of that coordinate."""

    start: float
    unit: float | None = None
    prior: Callable[[np.ndarray], np.ndarray] = np.zeros_like

    def at(self, coordinate: Any) -> Any:
        if self.unit is None:
            return self.start * np.exp(coordinate)
        return self.start + self.unit * coordinate


Form = dict[str, Free]
Forms = Callable[[np.ndarray, dict[str, Any]], list[Form]]
"""From the data and the given keys, each set of parameters that states the law; the usual first."""


def _tail_shape_prior(shape: np.ndarray) -> np.ndarray:
    """The maximal data information prior [NorthropAttalides]. It stops at -1, below which the
    likelihood has no maximum."""
    return np.where(shape > -1, -np.euler_gamma * shape, -np.inf)


_TAIL_SHAPE = Free(0.0, 1.0, _tail_shape_prior)


def _moments(x: np.ndarray, given: Any = None) -> list[Form]:
    return [{"mean": Free(x.mean(), x.std()), "sd": Free(x.std())}]


def _lognormal(x: np.ndarray, given: dict[str, Any]) -> list[Form]:
    logs = np.log(x)
    return [{"log_mean": Free(logs.mean(), logs.std()), "log_sd": Free(logs.std())}, *_moments(x)]


def _uniform(x: np.ndarray, given: dict[str, Any]) -> list[Form]:
    width = np.ptp(x)
    return [
        {"low": Free(x[0] - width / len(x), width), "high": Free(x[-1] + width / len(x), width)}
    ]


def _triangular(x: np.ndarray, given: dict[str, Any]) -> list[Form]:
    low, high = _uniform(x, given)[0].values()
    mode = np.clip(3 * x.mean() - x[0] - x[-1], x[0], x[-1])
    return [{"low": low, "mode": Free(mode, np.ptp(x)), "high": high}]


def _gumbel(x: np.ndarray, given: dict[str, Any]) -> list[Form]:
    spread = stats.iqr(x) or x.std()  # A heavy tail would swell the standard deviation.
    return [{"location": Free(np.median(x), spread), "scale": Free(spread)}, *_moments(x)]


def _gev(x: np.ndarray, given: dict[str, Any]) -> list[Form]:
    return [_gumbel(x, given)[0] | {"shape": _TAIL_SHAPE}]


def _generalized_pareto(x: np.ndarray, given: dict[str, Any]) -> list[Form]:
    return [{"scale": Free(x.mean() - given["threshold"]), "shape": _TAIL_SHAPE}]


def _weibull(x: np.ndarray, given: dict[str, Any]) -> list[Form]:
    logs = np.log(x - given.get("location", 0))
    return [{"scale": Free(np.exp(logs.mean())), "shape": Free(1.3 / logs.std())}, *_moments(x)]


def _gamma(x: np.ndarray, given: dict[str, Any]) -> list[Form]:
    excess = x.mean() - given.get("location", 0)
    return [{"scale": Free(x.var() / excess), "shape": Free(excess**2 / x.var())}, *_moments(x)]


def _beta(x: np.ndarray, given: dict[str, Any]) -> list[Form]:
    low, high = given.get("low", 0), given.get("high", 1)
    part = (x - low) / (high - low)
    mean, total = part.mean(), part.mean() * (1 - part.mean()) / part.var() - 1
    return [{"alpha": Free(mean * total), "beta": Free((1 - mean) * total)}, *_moments(x)]


def _exponential(x: np.ndarray, given: dict[str, Any]) -> list[Form]:
    excess = x.mean() - given.get("location", 0)
    return [{"scale": Free(excess)}, {"rate": Free(1 / excess)}, {"mean": Free(x.mean(), excess)}]


FORMS: dict[str, Forms] = {
    "normal": _moments,
    "lognormal": _lognormal,
    "uniform": _uniform,
    "gumbel": _gumbel,
    "gev": _gev,
    "generalized_pareto": _generalized_pareto,
    "weibull": _weibull,
    "gamma": _gamma,
    "beta": _beta,
    "exponential": _exponential,
    "triangular": _triangular,
}


def scipy_forms(family: Any, x: np.ndarray, given: dict[str, Any]) -> list[Form]:
    """Nothing is known of what the shapes mean, so they have a wide prior about a first fit."""
    shapes = (family.shapes or "").replace(",", " ").split()
    if isinstance(family, stats.rv_discrete):
        tried = [[given[key]] if key in given else [0.1, 0.5, 2, x.mean()] for key in shapes]
        trials = itertools.product(*tried)
        first: Any = max(
            trials, key=lambda t: np.fmax(family.logpmf(x, *t, given.get("loc", 0)).sum(), -np.inf)
        )
        form = {}
    else:
        held = {f"f{key}": value for key, value in given.items()}
        try:
            *first, loc, scale = family.fit(x, **held)
        except (ValueError, RuntimeError):
            *first, loc, scale = [np.nan] * (len(shapes) + 2)
        form = {"loc": Free(loc, x.std()), "scale": Free(scale)}
    for i, (key, start) in enumerate(zip(shapes, first, strict=True)):
        positive = np.isnan(family.support(*first[:i], -abs(start), *first[i + 1 :])).any()
        form[key] = Free(start, None if positive else max(1, abs(start)), lambda t: -(t**2) / 8)
    return [form]


def allow_fit(factory: Callable[..., Any], forms: Forms) -> None:
    """Give `factory` an attribute with another factory, which also takes the key `fit`."""
    own = inspect.signature(factory).parameters
    defaults = {key: p.default for key, p in own.items() if p.default not in (None, p.empty)}

    def fitting(fit: Source, **settings: Any) -> Any:
        stated = {key: value for key, value in settings.items() if value is not None}
        read = Empirical(**vars(fit))
        data, notes = read.data, read.notes
        if "threshold" in own:
            if "threshold" not in stated:
                raise ValueError("its fit needs threshold, and uses only the data above that.")
            data = data[data > stated["threshold"]]
            notes.append(f"{len(data):,} of the {len(read.data):,} values are above the threshold.")
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Most parameters that are tried are poor or invalid.
            _require(data, 1)
            offered = forms(data, stated)
            law = _Fit(factory, data, _free(offered, stated), defaults | stated).law()
        law.data, law.notes = data, notes
        if "threshold" in own:
            law.tailcouple_fit["peaks_of"] = len(read.data)
            law.description += f" above the threshold, of {len(read.data):,}"
        return law

    kinds: dict[str, Any] = {"fit": Annotated[Source, BeforeValidator(_source)]}
    kinds |= {key: factory.__annotations__[key] | None for key in own}
    kinds |= {"cov": Positive | None} if "sd" in own else {}
    fitting.__annotations__ = kinds
    fitting.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None) for key in kinds]
    )
    factory.tailcouple_fitting = fitting  # type: ignore[attr-defined]


def _require(data: np.ndarray, parameters: int) -> None:
    if (different := len(np.unique(data))) < parameters + 2:
        raise ValueError(
            f"the fit has {different} different values, but it needs at least {parameters + 2}."
        )


def _free(forms: list[Form], stated: dict[str, Any]) -> Form:
    if "sd" in stated and "cov" in stated:
        raise ValueError("it has both sd and cov. Keep one.")
    held = {"sd" if key == "cov" else key for key in stated} & set().union(*forms)
    form = next((form for form in forms if held <= form.keys()), None)
    if form is None:
        valid = ", or ".join(" and ".join(form) for form in forms)
        raise ValueError(f"it has {' and '.join(sorted(held))}, but its parameters are {valid}.")
    if held == form.keys():
        raise ValueError("every parameter is given, so there is nothing to fit. Leave one out.")
    return {key: free for key, free in form.items() if key not in held}


class _Fit:
    def __init__(
        self, factory: Callable[..., Any], data: np.ndarray, free: Form, fixed: dict[str, Any]
    ) -> None:
        _require(data, len(free))
        self._factory, self._data, self._free = factory, data, free
        self._fixed = {key: value for key, value in fixed.items() if key not in free}
        ranks = ndtri((np.arange(len(data)) + 0.5) / len(data))
        groups = np.round(ranks / _GROUP) if len(np.unique(data)) > _MOST_VALUES else data
        _, group, self._counts = np.unique(groups, return_inverse=True, return_counts=True)
        self._values = np.bincount(group, data) / self._counts

    def _built(self, values: dict[str, Any]) -> Any:
        given = self._fixed | values
        if "cov" in given:
            given["sd"] = given.pop("cov") * abs(given["mean"])
        return self._factory(**given)

    def _parameters(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return {key: free.at(rows[:, [i]]) for i, (key, free) in enumerate(self._free.items())}

    def _log_prior(self, rows: np.ndarray) -> np.ndarray:
        return np.sum([free.prior(rows[:, i]) for i, free in enumerate(self._free.values())], 0)

    def _log_likelihood(self, rows: np.ndarray) -> np.ndarray:
        law = self._built(self._parameters(rows))
        discrete = isinstance(law.dist, stats.rv_discrete)
        logs = (law.logpmf if discrete else law.logpdf)(self._values) @ self._counts
        return np.where(np.isfinite(logs + self._log_prior(rows)), logs, -np.inf)

    def _solved(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of the maximum, and those of the draws."""
        size, likelihood = len(self._free), self._log_likelihood
        factor = np.eye(size) / np.sqrt(len(self._data))
        best = posterior.maximum(likelihood, np.zeros(size), factor, 0.1)
        if np.isinf(likelihood(best[None])[0]):
            held = ", ".join(f"{key} = {value}" for key, value in self._fixed.items())
            raise ValueError(
                f"the data run from {self._data[0]:g} to {self._data[-1]:g}, and no such "
                f"distribution {f'with {held} ' if held else ''}can give them all. Check them for "
                "a value that stands for a missing one, or choose other parameters or another "
                "distribution."
            )
        draws = posterior.sampled(
            lambda rows: likelihood(rows) + self._log_prior(rows), best, factor, _DRAWS
        )
        if draws is not None:
            heights = likelihood(tried := np.vstack([draws, best]))
            factor = posterior.factor_of(draws, np.ones(_DRAWS))
            best = posterior.maximum(likelihood, tried[heights.argmax()], factor, 1e-5)
            nearby = best + np.vstack([np.eye(size), -np.eye(size)]) * 0.01
            spike = likelihood(best[None])[0] > np.median(heights) + _SPIKE
            if not spike and np.isfinite(self._log_prior(nearby)).all():
                return best, draws
        raise ValueError(
            f"the {len(self._data):,} values do not settle its {' and '.join(self._free)}: there "
            "is no clear best fit. Give one of those parameters yourself, or choose a distribution "
            "that has fewer."
        )

    def law(self) -> Any:
        """The fitted law, with the record of its fit that the core's `Fitted` describes."""
        best, draws = self._solved()
        exact = {key: float(x[0, 0]) for key, x in self._parameters(best[None]).items()}
        drawn = self._parameters(draws)
        # Rounding keeps the law the same on another machine, and lets the user copy it.
        # Parameters that go closely together need more digits than their own scatter suggests.
        grain = 1e-3 * np.sqrt(np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(draws.T)))[0])
        values = {key: _rounded(value, drawn[key], grain) for key, value in exact.items()}
        law, many = self._built(values), self._built(drawn)
        nudged = self._built(self._parameters(best + 0.01 * np.diag(draws.std(axis=0))))
        law.tailcouple_fit = {
            "parameters": {
                key: [value, *np.quantile(drawn[key], [0.025, 0.975]).tolist()]
                for key, value in values.items()
            },
            "p_value": goodness.p_value(self._data, self._built(exact), nudged),
            "family": law.dist.name,
            "args": [_with_draws(*pair, grain) for pair in zip(law.args, many.args, strict=True)],
            "kwds": {key: _with_draws(law.kwds[key], many.kwds[key], grain) for key in law.kwds},
        }
        shown = ", ".join(f"{key}={value:.10g}" for key, value in law.kwds.items())
        description = getattr(law, "description", f"{law.dist.name}({shown})")
        law.description = f"{description}, fitted to {len(self._data):,} measurements"
        return law


def _rounded(value: Any, draws: np.ndarray, grain: float) -> Any:
    """To about this part of the draws' scatter."""
    scatter = np.ptp(np.quantile(draws, [0.16, 0.84])) / 2
    digits = -round(np.log10(grain * scatter))
    return np.vectorize(lambda x: round(float(x), digits))(value).tolist()


def _with_draws(value: float, draws: Any, grain: float) -> list[float]:
    return [float(value), *(_rounded(draws.ravel(), draws, grain) if np.ptp(draws) else [])]
