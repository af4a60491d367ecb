import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tailcouple as tc
from tailcouple.plugins import registry
from tailcouple.plugins.declaring import declare
from tailcouple.problem.inputs import extremes
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.storage import laws

PORT_PIRIE = Path(__file__).parents[2] / "examples" / "sea_level" / "port_pirie.csv"
NORMAL = stats.norm(10, 2).rvs(40, random_state=0)


def loaded(declared):
    record = json.loads(json.dumps(JointLaw({"x": declared}).to_record(), allow_nan=False))
    return JointLaw.from_record(record)


def fit(name, data, **keys):
    return loaded(tc.distribution(name, fit={"data": data}, **keys)).marginal("x").fit


def test_the_sea_levels_of_port_pirie_give_the_published_fit():
    """Coles (2001), An Introduction to Statistical Modeling of Extreme Values, pages 59 and 60. The
    further digits are those of its R package, ismev."""
    law = tc.distribution("gev", fit={"file": PORT_PIRIE, "column": "level"})
    value, lower, upper = np.transpose(list(loaded(law).marginal("x").fit.parameters.values()))
    assert value == pytest.approx([3.87475, 0.19804, -0.05009], abs=2e-4)
    assert (upper - lower) / 3.92 == pytest.approx(np.sqrt([7.8e-4, 4.1e-4, 9.65e-3]), rel=0.1)
    assert law.isf([0.1, 0.01]) == pytest.approx([4.30, 4.69], abs=0.005)


@pytest.mark.parametrize(
    ("name", "keys", "true", "held"),
    [
        ("normal", {}, stats.norm(1e6, 1), {}),
        ("lognormal", {}, stats.lognorm(0.4, scale=1e-9), {"floc": 0}),
        ("uniform", {}, stats.uniform(2, 3), {}),
        ("gumbel", {"of": "minima"}, stats.gumbel_l(5, 2), {}),
        ("gumbel", {"scale": 3}, stats.gumbel_r(5, 2), {"fscale": 3}),
        ("gev", {}, stats.genextreme(-0.3, 5, 2), {}),
        ("gev", {"shape": -0.4}, stats.genextreme(0, 5, 2), {"fc": 0.4}),
        ("generalized_pareto", {"threshold": 2}, stats.genpareto(0.2, 2, 3), {"floc": 2}),
        ("weibull", {"location": 1}, stats.weibull_min(0.8, 1, 3), {"floc": 1}),
        ("gamma", {}, stats.gamma(1e5), {"floc": 0}),
        ("beta", {"low": 1, "high": 4}, stats.beta(2, 5, 1, 3), {"floc": 1, "fscale": 3}),
        ("exponential", {}, stats.expon(0, 7), {"floc": 0}),
        ("scipy.logistic", {}, stats.logistic(3, 2), {}),
    ],
)
def test_a_fit_is_scipys_own(name, keys, true, held):
    data, p = true.rvs(60, random_state=1), [0.001, 0.3, 0.9, 0.999]
    theirs = true.dist(*true.dist.fit(data, **held)).ppf(p)
    ours = tc.distribution(name, fit={"data": data}, **keys).ppf(p)
    assert ours == pytest.approx(theirs, abs=1e-3 * np.ptp(theirs), rel=0)


def test_a_triangular_fit_is_the_best_of_every_mode():
    data = stats.triang(0.3, 1, 2).rvs(25, random_state=1)
    low = data.min() - np.geomspace(1e-3, 1, 40)[:, None, None, None]
    width = data.max() + np.geomspace(1e-3, 1, 40)[:, None, None] - low
    best = stats.triang.logpdf(data, (data[:, None] - low) / width, low, width).sum(axis=-1).max()
    ours = tc.distribution("triangular", fit={"data": data}).source.logpdf(data).sum()
    assert ours == pytest.approx(best, abs=0.02)


def test_a_count_is_fitted_and_stays_whole():
    data = stats.poisson(7).rvs(50, random_state=0)
    found = loaded(tc.distribution("scipy.poisson", fit={"data": data})).marginal("x")
    assert found.fit.parameters["mu"][0] == pytest.approx(data.mean(), abs=1e-3)
    assert found.is_whole


@pytest.mark.parametrize("name", ["normal", "lognormal", "weibull", "gamma", "gumbel"])
def test_a_given_moment_stays(name):
    law = tc.distribution(name, fit={"data": NORMAL}, cov=0.25).source
    assert law.std() / law.mean() == pytest.approx(0.25)
    assert law.mean() == pytest.approx(NORMAL.mean(), rel=0.05)


def test_the_intervals_of_a_normal_fit_are_the_exact_ones():
    (_, *mean), (_, *sd) = fit("normal", NORMAL).parameters.values()
    s = NORMAL.std(ddof=1)
    assert mean == pytest.approx(stats.t(39, NORMAL.mean(), s / 40**0.5).interval(0.95), abs=0.05)
    assert sd == pytest.approx(s * np.sqrt(39 / stats.chi2(39).ppf([0.975, 0.025])), rel=0.01)


@pytest.mark.slow
def test_many_measurements_are_fitted_as_exactly():
    data = stats.norm(10, 2).rvs(5000, random_state=0)
    (mean, *_), (sd, *_) = fit("normal", data).parameters.values()
    assert (mean, sd) == pytest.approx((data.mean(), data.std()), abs=1e-4)


def test_peaks_are_those_above_the_threshold():
    law = tc.distribution("generalized_pareto", threshold=9.0, fit={"data": NORMAL})
    assert np.array_equal(loaded(law).marginal("x").data, np.sort(NORMAL[NORMAL > 9]))
    assert f"{(NORMAL > 9).sum()} of the 40 values" in JointLaw({"x": law}).notes[0]


def test_the_fit_comes_before_the_truncation_and_the_repeats():
    law = tc.distribution("normal", fit={"data": NORMAL}, truncate=[None, 14], largest_of=5)
    one = stats.norm(NORMAL.mean(), NORMAL.std())
    assert law.cdf(12) == pytest.approx((one.cdf(12) / one.cdf(14)) ** 5, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "family"), [("normal", stats.norm), ("gumbel", stats.gumbel_r)])
def test_the_p_value_is_that_of_a_parametric_bootstrap(name, family):
    data = stats.gamma(6).rvs(60, random_state=3)
    theirs = stats.goodness_of_fit(family, data, n_mc_samples=999, rng=0).pvalue
    assert fit(name, data).p_value == pytest.approx(theirs, rel=0.25, abs=0.01)


def test_a_poor_fit_and_too_few_data_are_warned_of_and_rounding_is_not():
    def warnings(name, data):
        return extremes.fit_warnings(loaded(tc.distribution(name, fit={"data": data})))

    assert "poorly" in warnings("normal", stats.expon.rvs(size=60, random_state=0))[0]
    assert "only 15 measurements" in warnings("normal", NORMAL[:15])[0]
    assert not warnings("normal", np.round(stats.norm(10, 2).rvs(2000, random_state=0)))


def test_a_fitted_bound_is_warned_of_only_near_the_failures():
    data = stats.genextreme(0.3).rvs(60, random_state=0)
    law = loaded(declared := tc.distribution("gev", fit={"data": data}))
    assert "upper bound" in extremes.warnings(law, declared.isf([[1e-6]]), np.ones(1))[0]
    assert "no failure is seen" in extremes.warnings(law, np.empty((0, 1)), np.empty(0))[0]
    assert not extremes.warnings(law, declared.isf([[0.1]]), np.ones(1))
    positive = loaded(tc.distribution("lognormal", fit={"data": NORMAL}))
    assert not extremes.warnings(positive, np.array([[1e-3]]), np.ones(1))


def test_other_measurements_are_a_change_even_where_the_fit_is_the_same():
    def record(data):
        return loaded(tc.distribution("normal", fit={"data": data})).to_record()

    assert not laws.differ(record(NORMAL), record(NORMAL[::-1]))
    assert laws.changes(record(NORMAL), record(2 * NORMAL.mean() - NORMAL), [])


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("lognormal", {"fit": {"data": NORMAL - 9}}, "no such distribution can give them all"),
        ("beta", {}, "with low = 0.0, high = 1.0"),
        ("normal", {"mean": 1, "sd": 1}, "nothing to fit"),
        ("normal", {"sd": 1, "cov": 1}, "both sd and cov"),
        ("gumbel", {"mean": 1, "scale": 1}, "location and scale, or mean and sd"),
        ("generalized_pareto", {}, "needs threshold"),
        ("generalized_pareto", {"threshold": 99}, "0 different values"),
        ("gev", {"fit": {"data": [1, 2, 3, 4]}}, "at least 5"),
        ("gev", {"fit": {"data": -stats.gamma(0.3).rvs(30, random_state=0)}}, "no clear best fit"),
        ("normal", {"mean": "2 * other"}, "formula"),
        ("normal", {"fit": "peaks.csv"}, "fit is 'peaks.csv'"),
        ("normal", {"fit": {"colum": "a"}}, "column"),
        ("normal", {"fit": {}}, "either file"),
        ("normal", {"fit": {"data": ["a", "b"]}}, "finite numbers"),
        ("empirical", {}, "cannot be fitted"),
    ],
)
def test_refusals(name, keys, message):
    with pytest.raises(tc.SettingsError, match=message):
        tc.distribution(name, **{"fit": {"data": NORMAL}} | keys)


def test_a_plugins_own_fit_is_its_own(tmp_path):
    def named(fit: float):
        return stats.norm(fit, 1)

    def unnamed(**settings):
        return stats.norm(settings["fit"], 1)

    for factory in named, unnamed:
        assert declare("own", factory, {"fit": 7.0}, "x", tmp_path).ppf(0.5) == 7


def test_a_plugins_own_gev_is_chosen():
    ours = [offer for offer in registry.offers("tailcouple_distributions") if offer.name == "gev"]
    theirs = replace(ours[0], factory=fit)
    assert registry.choose([*ours, theirs], "gev", "x") is theirs
    assert registry.choose(ours, "gev", "x") is ours[0]


def test_the_repeats_of_a_fit_may_follow_a_constant():
    life = tc.distribution("gumbel", fit={"data": NORMAL}, largest_of="years")
    found = JointLaw({"x": life, "years": 50}).marginal("x")
    assert found.repeats == 50 and found.fit.count == 40


@pytest.mark.filterwarnings("ignore:.*above the threshold")
def test_a_return_period_of_peaks_needs_their_number_in_a_year():
    peaks = {"x": tc.distribution("generalized_pareto", threshold=9, fit={"data": NORMAL})}

    def warnings(**keys):
        return tc.Study(peaks, tc.Quantile(return_period=100, **keys)).result().warnings

    assert f"the {(NORMAL > 9).sum()} peaks (not all 40 values)" in warnings()[-1]
    assert not warnings(per_year=1)
