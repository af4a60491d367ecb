"""What else the runs of one study answer, against closed forms."""

import numpy as np
import pytest
from analysis_rig import fitted
from scipy import stats
from scipy.special import ndtr

import tailcouple as tc
from tailcouple.problem.records import Run

INPUTS = {"load": stats.norm(10, 2), "strength": stats.norm(20, 2)}
SD = np.sqrt(8)


def reserve(load, strength, **_):
    return strength - load


@pytest.fixture(scope="module")
def result():
    return fitted(reserve, INPUTS, tc.Probability(below=0), 14, reach=4)


@pytest.fixture(scope="module")
def bent():
    def wavy(load, strength):
        return load + np.sin(strength / 2)

    return fitted(wavy, INPUTS, tc.Quantile(upper_tail=0.1), 12, reach=1.5)


@pytest.fixture(scope="module")
def bounded():
    inputs = {"load": stats.uniform(0, 1), "strength": stats.norm(1.2, 0.1), "span": 4}
    return fitted(reserve, inputs, tc.Probability(below=0), 16, reach=3)


def covers(curve, true):
    return np.all((curve.lower <= true) & (true <= curve.upper))


def test_any_study_has_an_exceedance_curve(result):
    curve = result.curve()
    true = stats.norm(10, SD).cdf(curve.threshold)
    assert true[0] < 1.1e-6 and true[-1] > 0.09
    assert curve.probability.values == pytest.approx(true, rel=0.04)
    assert covers(curve, true)
    assert all((curve[name].diff("threshold") >= 0).all() for name in curve)


def test_the_band_is_wide_away_from_the_runs(bent):
    curve = bent.curve()
    widths = np.log(curve.upper / curve.lower)
    assert widths[-1] > 3 * widths[0]


def test_the_curve_of_a_clipped_output_starts_at_its_bound():
    def overflow(load, strength):
        return max(load - strength + 5, 0.0)

    curve = fitted(overflow, INPUTS, tc.Probability(above=2), 24, reach=4.5, tolerance=0.1).curve()
    assert curve.threshold[0] == 0
    assert covers(curve, stats.norm(-5, SD).sf(curve.threshold))


def test_derivatives_match_the_closed_form(result):
    beta = 10 / SD
    slope = stats.norm.pdf(beta) / stats.norm.sf(beta) / SD
    by_sd = slope * beta * 2 / SD
    assert result.derivatives == {
        "load": pytest.approx({"mean": slope, "sd": by_sd}, rel=0.02),
        "strength": pytest.approx({"mean": -slope, "sd": by_sd}, rel=0.02),
    }


def test_derivatives_see_the_edge_of_a_bounded_input(bounded):
    found = bounded.derivatives
    # p = 0.1 (φ(2) - 2 Φ(-2)), and shifting the load adds Φ(-2) for each unit.
    true = stats.norm.sf(2) / (0.1 * (stats.norm.pdf(2) - 2 * stats.norm.sf(2)))
    assert found["load"]["mean"] == pytest.approx(true, rel=0.05)


def test_there_is_no_second_interval_without_measurements(result):
    assert result.bootstrap_interval is None


@pytest.mark.parametrize(
    ("changes", "mean", "sd"),
    [
        ({"inputs": {"load": stats.norm(12, 0.2)}}, 8, np.hypot(2, 0.2)),
        ({"inputs": {"load": 13}}, 7, 2),
        ({"correlations": {("load", "strength"): -0.5}}, 10, np.sqrt(12)),
    ],
)
def test_what_if_answers_for_the_other_laws(result, changes, mean, sd):
    other = result.what_if(**changes)
    assert other.value == pytest.approx(ndtr(-mean / sd), rel=0.03)
    assert other.runs == result.runs
    assert result.value == pytest.approx(ndtr(-10 / SD), rel=0.03)


def test_what_if_keeps_the_draws_of_the_study(bent):
    other = bent.what_if({"strength": stats.norm(21, 2)})
    assert other.__findings__().step.chains["y"].draws == bent.__findings__().step.chains["y"].draws


def test_what_if_follows_a_law_beyond_the_range_of_the_old_one(bounded):
    other = bounded.what_if({"load": stats.uniform(0, 2)})
    assert other.value == pytest.approx(0.4, rel=0.03)


def test_what_if_widens_as_failure_leaves_the_runs(bent):
    near, far = (bent.what_if({"strength": stats.norm(mean, 2)}) for mean in (20, 30))
    assert np.ptp(far.interval) > 5 * np.ptp(near.interval)
    assert not far.converged and "placed for other distributions" in far.warnings[0]


def test_what_if_does_not_count_the_tests_that_were_made_for_another_law():
    """The runs are all near a = 3, and none has looked at what the new law makes likely."""
    inputs, rng = dict.fromkeys("ab", stats.norm()), np.random.default_rng(0)
    study = tc.Study(inputs, tc.Probability(above=3), seed=1)
    study.add({"a": 0.0, "b": 0.0}, 0.0)
    points = np.c_[rng.uniform(2.5, 3.5, 40), rng.uniform(-5, 5, 40)].tolist()
    purposes = ["explore"] * 30 + ["confirm"] * 10
    study._campaign.finish(
        [
            Run(id, {"a": a, "b": b}, purpose, status="ok", outputs={"y": a})
            for id, ((a, b), purpose) in enumerate(zip(points, purposes, strict=True), 2)
        ]
    )
    other = study.result().what_if({"a": stats.norm(0.1)})
    assert other.value == pytest.approx(ndtr(-2.9), rel=0.03)
    assert not other.converged and "have not looked for failure regions" in other.warnings[0]
    unconfirmed = study.result().what_if({"a": stats.norm(2.6, 0.1)})
    assert "too few of them have confirmed" in unconfirmed.warnings[0]


@pytest.mark.parametrize("digits", [1, 2])
@pytest.mark.slow
def test_a_curve_keeps_its_axis_when_one_output_of_a_shared_limit_is_rounded(digits):
    def frame(x, z):
        return {"left": round(10 + x, digits), "right": 10 + z}

    inputs = dict.fromkeys("xz", stats.norm())
    curve = fitted(frame, inputs, tc.Probability(above=13), 40, reach=5).curve()
    t, step = curve.threshold.values, 10.0**-digits
    assert t[[0, -1]] == pytest.approx([11.6, 14.9], abs=0.15)
    left, right = ndtr(10 - (np.floor(t / step) + 0.5) * step), ndtr(10 - t)
    assert np.median(curve.probability / (left + right - left * right)) == pytest.approx(
        1, abs=0.06
    )


def test_what_if_refuses_what_the_runs_cannot_tell(bounded):
    with pytest.raises(tc.SettingsError, match="span is 4 in every run"):
        bounded.what_if({"span": 5})
    with pytest.raises(tc.SettingsError, match="Did you mean 'load'"):
        bounded.what_if({"lode": 5})


@pytest.mark.slow
def test_derivatives_count_the_noise_that_the_estimate_counts():
    rng = np.random.default_rng(0)
    inputs = dict.fromkeys("ab", stats.norm())
    found = fitted(lambda a, b: a + rng.normal(), inputs, tc.Probability(above=4), 200, reach=4.5)
    # Without the noise the slope would be 4.2. With it, the output's sd is about √2.
    beta = found.reliability_index
    assert beta == pytest.approx(4 / np.sqrt(2), rel=0.1)
    slope = stats.norm.pdf(beta) / stats.norm.sf(beta) * beta / 4
    assert found.derivatives["a"]["mean"] == pytest.approx(slope, rel=0.15)
    assert found.derivatives["b"]["mean"] == pytest.approx(0, abs=0.2)
