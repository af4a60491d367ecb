"""The built-in distributions."""

import functools
from collections.abc import Callable
from typing import Any

import tailcouple as tc


@tc.hookimpl
def tailcouple_distributions() -> dict[str, Callable[..., Any]]:
    return dict(_factories())


@functools.cache
def _factories() -> dict[str, Callable[..., Any]]:
    # Imported here, because loading the plugins should not have to load scipy.stats.
    from scipy import stats

    from tailcouple_adapters.distributions import measured, parametric

    named: dict[str, Callable[..., Any]] = {
        "normal": parametric.normal,
        "lognormal": parametric.lognormal,
        "uniform": parametric.uniform,
        "gumbel": parametric.gumbel,
        "weibull": parametric.weibull,
        "gamma": parametric.gamma,
        "beta": parametric.beta,
        "exponential": parametric.exponential,
        "triangular": parametric.triangular,
        "constant": parametric.Constant,
        "empirical": measured.Empirical,
        "weibull_tail": measured.WeibullTail,
    }
    return named | {
        f"scipy.{name}": parametric.from_scipy(family)
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
    }
