"""Studies of a field whose logarithm is averaged, so that the probability has a closed form."""

import math

import numpy as np
import pytest
from scipy import stats

import tailcouple as tc

X = np.linspace(0, 1, 40)
LOG_SD, LOAD_SD, INDEX = 0.3, 0.15, 3.0


def inputs(correlation="gaussian", length=0.6, **keys):
    field = {"points": X[:, None], "correlation": correlation, "length": length}
    return {
        "load": tc.distribution("lognormal", log_mean=0, log_sd=LOAD_SD),
        "soil": tc.distribution("lognormal", log_mean=0, log_sd=LOG_SD, field=field, **keys),
    }


def usage(load, soil):
    return load / np.exp(np.log(soil).mean())


CORRELATIONS = np.exp(-(((X - X[:, None]) / 0.6) ** 2))
VARIANCE = LOAD_SD**2 + LOG_SD**2 * CORRELATIONS.mean()
SHARE = 1 - LOAD_SD**2 / VARIANCE
TARGET = tc.Probability(above=math.exp(INDEX * VARIANCE**0.5))


@pytest.fixture(scope="module")
def result():
    return tc.estimate(usage, inputs(characteristic=0.05), TARGET, seed=1, budget=16, tolerance=0)


def test_the_probability_and_the_share_of_the_field(result):
    assert result.value == pytest.approx(stats.norm.sf(INDEX), rel=0.1)
    assert result.importance == pytest.approx({"load": 1 - SHARE, "soil": SHARE}, abs=0.02)
    assert "soil[" not in str(result) + str(result.modes)


def test_the_field_at_the_failure_point_and_its_partial_factor(result):
    (point,) = result.failure_points
    expected = np.exp(-INDEX * LOG_SD**2 * CORRELATIONS.mean(axis=1) / VARIANCE**0.5)
    assert list(point["inputs"]) == ["load"]
    assert point["fields"]["soil"] == pytest.approx(expected, rel=0.03)
    factor = result.partial_factors["soil"]
    assert factor["design_value"] == pytest.approx(expected.min(), rel=0.02)
    assert factor["alpha"] == pytest.approx(SHARE**0.5, abs=0.02)


def test_predictions_take_whole_fields(result):
    fields = np.exp(-0.5 * np.array([np.ones(40), X, 1 - X**2]))
    found = result.predict(load=1.3, soil=fields)["mean"].values.ravel()
    assert found == pytest.approx([usage(1.3, soil) for soil in fields], rel=0.01)
    with pytest.raises(tc.SettingsError, match="soil"):
        result.predict(load=1.3, soil=0.5)


def test_what_if_changes_any_input_but_the_field(result):
    heavier = result.what_if({"load": tc.distribution("lognormal", log_mean=0.1, log_sd=LOAD_SD)})
    assert heavier.value == pytest.approx(stats.norm.sf(INDEX - 0.1 / VARIANCE**0.5), rel=0.1)
    for soil in 1.0, inputs(length=0.3)["soil"]:
        with pytest.raises(tc.SettingsError, match="soil is a random field"):
            result.what_if({"soil": soil})


@pytest.mark.slow
def test_a_mistyped_name_is_never_offered_a_term_of_the_field(result):
    law, target = tc.distribution("normal", mean=1, sd=0.1), tc.Probability(above=1, output="z")
    for slip in (
        lambda: result.what_if({"lood": law}),
        lambda: result.what_if(correlations={("load", "lood"): 0.5}),
        lambda: result.what_if({"load": tc.distribution("normal", mean="lood", sd=1)}),
        lambda: tc.estimate(usage, inputs(), target, derived={"z": "y * lood"}),
    ):
        with pytest.raises(tc.SettingsError, match=r"Valid: .*load") as error:
            slip()
        assert "soil[" not in str(error.value)


def test_the_variance_and_the_derivatives_name_the_field_once(result):
    anova = result.sensitivity()
    assert anova["input"].values.tolist() == list(result.derivatives) == ["load", "soil"]
    soil = anova.sel(input="soil")
    whole = math.expm1(VARIANCE)
    assert soil["main"] == pytest.approx(100 * math.expm1(SHARE * VARIANCE) / whole, abs=2)
    assert soil["tail"] == "lower"
    assert (soil["effect"] * soil["value"]).values == pytest.approx(1.02, abs=0.05)
    assert math.isnan(result.derivatives["soil"]["mean"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target": tc.Probability(above="2 * soil")}, "uses soil, but that is a random field"),
        ({"derived": {"z": "y * soil"}}, "uses soil, but that is a random field"),
        ({"target": tc.Curve(above=2, along="soil", between=(1, 2))}, "along uses soil"),
        ({"observations": [{"at": {"load": 1}, "below": 2}]}, "fine variation would be the same"),
        ({"method": tc.Method.published()}, "published recipe cannot allow for"),
    ],
)
def test_what_has_no_meaning_for_a_field_is_refused(settings, message):
    with pytest.raises(tc.SettingsError, match=message):
        tc.Study(inputs(), **{"target": TARGET} | settings)


def test_a_field_is_one_of_the_hundred_inputs():
    others = {"x": tc.distribution("normal", mean=0, sd=1, count=98)}
    tc.Study(inputs() | others, TARGET)
    with pytest.raises(tc.SettingsError, match="There are 101 random inputs"):
        tc.Study(inputs() | others | {"more": stats.norm()}, TARGET)


@pytest.mark.slow
def test_a_large_remainder_is_counted_and_verified_without_bias(monkeypatch):
    """With three terms, most of the variance at one point is in the remainder."""
    monkeypatch.setattr("tailcouple.problem.inputs.field.MOST_TERMS", 3)
    target = tc.Probability(above=math.exp(2.5 * math.hypot(LOAD_SD, LOG_SD)), allowed=0.4)
    truth, laws = stats.norm.sf(2.5), inputs("exponential", 0.1)

    def spot(load, soil):
        return load / soil[13]

    result = tc.estimate(spot, laws, target, seed=1, budget=50, until="verdict")
    assert result.interval[0] < truth < result.interval[1]
    assert result.importance["soil"] == pytest.approx(0.8, abs=0.15)
    assert any("fine variation of soil" in text for text in result.warnings)
    assert not any("mesh" in text or "seed" in text for text in result.warnings)
    assert (result.verdict, "Otherwise verify" in repr(result)) == ("undecided", True)
    verified = result.verify(spot, runs=20_000)  # to about 9%
    assert result.verdict == "meets"
    assert verified.value == pytest.approx(truth, rel=0.3)


@pytest.mark.slow
def test_a_field_beside_a_seed():
    def gusty(load, soil, seed):
        return usage(load, soil) * np.exp(0.1 * np.random.default_rng(seed).standard_normal())

    laws = inputs() | {"seed": tc.distribution("seed")}
    result = tc.estimate(gusty, laws, TARGET, seed=1, budget=100)
    truth = stats.norm.sf(INDEX * (VARIANCE / (VARIANCE + 0.01)) ** 0.5)
    assert result.interval[0] < truth < result.interval[1]
    assert result.importance["soil"] == pytest.approx(SHARE * VARIANCE / (VARIANCE + 0.01), abs=0.1)
