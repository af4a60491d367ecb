import json

import cloudpickle
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

import tailcouple as tc
from tailcouple.problem.inputs import extremes
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.inputs.span import Span

DATA = np.random.default_rng(0).weibull(5, 200).round(2)


def normals(dimension, power=16):
    return ndtri(stats.qmc.Sobol(dimension, seed=0).random_base2(power))


def score_correlation(a, b, value):
    law = JointLaw({"a": a, "b": b}, {("a", "b"): value})
    return law.own_scores(np.array([[1.0, 0.0]]))[0, 1]


def test_count_and_constants():
    law = JointLaw(
        {
            "g": 9.81,
            "e": tc.distribution("uniform", low=0, high=2, count=2),
            "n": tc.distribution("constant", value=3, count=1),
            "q": stats.norm(5),
        }
    )
    assert law.random_names == ("e_1", "e_2", "q")
    point = law.named(law.values(np.zeros((1, 3)))[0])
    assert list(point.items()) == [("g", 9.81), ("e_1", 1), ("e_2", 1), ("n_1", 3), ("q", 5)]
    assert {type(value) for value in point.values()} == {float}
    assert law.matrix([point]).tolist() == [[1, 1, 5]]
    assert law.scores(law.matrix([])).shape == (0, 3)


def test_bad_sets_of_inputs():
    with pytest.raises(tc.SettingsError, match="Two inputs are named 'e_2'"):
        JointLaw({"e": tc.distribution("normal", mean=0, sd=1, count=2), "e_2": stats.norm()})
    with pytest.raises(tc.SettingsError, match="no random input"):
        JointLaw({"a": 1})
    with pytest.raises(tc.SettingsError, match="map each input"):
        JointLaw([stats.norm()])


@pytest.mark.parametrize("value", [-0.4, 0.1, 0.85])
def test_correlations_against_closed_forms(value):
    variations = np.sqrt(np.expm1([1.0, 0.25]))
    pairs = [
        (stats.norm(3, 2), stats.norm(), value),
        (stats.uniform(), stats.uniform(5, 1e-3), 2 * np.sin(np.pi * value / 6)),
        (stats.lognorm(1), stats.lognorm(0.5), np.log1p(value * variations.prod()) / 0.5),
        (stats.norm(), stats.lognorm(0.5), value * variations[1] / 0.5),
        (stats.bernoulli(0.5), stats.bernoulli(0.5), np.sin(np.pi * value / 2)),
    ]
    for a, b, expected in pairs:
        assert score_correlation(a, b, value) == pytest.approx(expected, abs=1e-5)


def test_a_sample_has_the_stated_correlations():
    law = JointLaw(
        {"e": tc.distribution("empirical", data=DATA, count=2), "q": stats.gumbel_r()},
        {("e", "e"): 0.6, ("q", "e"): -0.3},
    )
    expected = [[1, 0.6, -0.3], [0.6, 1, -0.3], [-0.3, -0.3, 1]]
    np.testing.assert_allclose(np.corrcoef(law.values(normals(3)).T), expected, atol=1e-3)


def test_scores_undo_values():
    law = JointLaw({"a": stats.gamma(2), "b": stats.norm()}, {("b", "a"): 0.7})
    u = normals(2, 6)
    np.testing.assert_allclose(law.scores(law.values(u)), u, atol=1e-9)


@pytest.mark.parametrize(
    ("correlations", "words"),
    [
        ({("s", "t"): -0.5}, r"'s' and 't' is -0.5.*between -0.3679 and 1.0000"),
        ({("a", "b"): 0.9, ("b", "c"): 0.9, ("s", "t"): 0.1}, r"among 'a', 'b', 'c' contradict"),
        ({("a", "s"): 0.6, ("b", "s"): 0.6}, "among 'a', 'b', 's' cannot hold.*Gaussian copula"),
        ({("a", "b"): 1}, "'a' and 'b' is 1.*less than 1"),
        ({("a", "B"): 0.5}, "no input 'B'. Did you mean 'b'"),
        ({("a", "k"): 0.5}, "'k' is constant"),
        ({("a", "a"): 0.5}, "two different"),
        ({("a", "b"): 0.5, ("b", "a"): 0.4}, "both 0.5 and 0.4"),
        ({("a", "wild"): 0.1}, "'wild'.*variance"),
        ({"ab": 0.5}, "pair of names"),
        (np.eye(2), "map pairs"),
    ],
)
def test_an_impossible_correlation_is_refused_by_name(correlations, words):
    inputs = dict.fromkeys("abc", stats.norm()) | dict.fromkeys("st", stats.lognorm(1))
    with pytest.raises(tc.SettingsError, match=words):
        JointLaw(inputs | {"k": 2, "wild": stats.t(2)}, correlations)


def mixed(data=DATA):
    inputs = {
        "e": tc.distribution("empirical", data=data, count=2, tail="lower"),
        "w": tc.distribution("weibull_tail", data=data, tail="upper"),
        "k": 4,
        "n": stats.poisson(3),
        "q": tc.distribution("gumbel", mean=1, sd=1, truncate=[0, np.inf]),
        "r": stats.Normal(),
    }
    return JointLaw(inputs, {("q", "w"): 0.3})


def test_a_record_or_a_pickle_gives_exactly_the_same_law():
    law = mixed()
    record = json.loads(json.dumps(law.to_record(), allow_nan=False))
    assert record == mixed(DATA[::-1]).to_record()
    assert record != mixed(DATA[1:]).to_record()
    u = 3 * normals(law.dimension, 10)
    for copy in JointLaw.from_record(record), cloudpickle.loads(cloudpickle.dumps(law)):
        assert copy.to_record() == record
        np.testing.assert_array_equal(copy.values(u), law.values(u))
        assert copy.named(u[0]) == law.named(u[0])
        assert copy.marginals[2].tail_fit == law.marginals[2].tail_fit
        np.testing.assert_array_equal(copy.marginals[0].data, np.sort(DATA))


def warnings_for(law, fails):
    x = law.values(2 * normals(law.dimension))
    weights = np.exp(-1.5 * (normals(law.dimension) ** 2).sum(axis=1))
    return extremes.warnings(law, x[fails(x)], weights[fails(x)])


def test_an_answer_on_a_few_extreme_measurements_is_flagged():
    law = JointLaw({"e": tc.distribution("empirical", data=range(1, 301), count=4)})
    (low,) = warnings_for(law, lambda x: x.min(axis=1) <= 3)
    assert "e_1 to e_4" in low and "lowest of 300 measurements" in low
    (high,) = warnings_for(law, lambda x: x[:, 0] == 300)
    assert "100%" in high and "the highest" in high
    (none,) = warnings_for(law, lambda x: x[:, 0] > 300)
    assert "cannot go beyond the measurements, 1 to 300" in none
    assert warnings_for(law, lambda x: x.sum(axis=1) < 300) == []


def test_extremes_that_come_by_chance_are_not_flagged():
    law = JointLaw({"e": tc.distribution("empirical", data=range(20), count=6), "q": stats.norm()})
    assert warnings_for(law, lambda x: x[:, -1] > 1) == []


def test_an_answer_on_the_extrapolated_tail_is_flagged():
    law = JointLaw({"w": tc.distribution("weibull_tail", data=DATA)})
    (warning,) = warnings_for(law, lambda x: x[:, 0] < DATA.min() / 2)
    assert "extrapolation" in warning


@pytest.mark.parametrize("rows", [1, 300, 5000])
def test_inputs_evaluated_together_give_exactly_what_each_gives_alone(rows):
    law = JointLaw(
        {
            "a": stats.norm(3, 2),
            "b": stats.triang(0.3),
            "c": tc.distribution("lognormal", mean=2, sd=1, count=2),
            "d": stats.poisson(4),
            "e": tc.distribution("weibull_tail", data=DATA),
            "f": stats.norm(),
            "g": stats.dweibull(0.7),
        }
    ).spanning(Span("h", 1, 2))
    rng = np.random.default_rng(rows)
    z = rng.standard_normal((rows, law.dimension)) * rng.choice([1e-3, 1, 4, 30], (rows, 1))
    z[::2, 1] = rng.choice(law.marginal("b").curve.z, len(z[::2]))
    alone = np.column_stack(
        [law.marginal(n).from_scores(c) for n, c in zip(law.random_names, z.T, strict=True)]
    )
    np.testing.assert_array_equal(law.values(z), alone)
    np.testing.assert_array_equal(law.values(z[0]), alone[0])
