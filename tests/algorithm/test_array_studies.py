"""Whole studies of outputs that are arrays, against closed forms and brute force."""

import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tailcouple as tc
from tailcouple.answer.findings import findings_of

slow = pytest.mark.slow
INPUTS = {name: stats.norm() for name in "abc"}
AT = np.linspace(0, 1, 60)
# Two humps, one raised by `a` and one by `b`. `c` raises both a little.
SLOPES = np.array(
    [
        np.exp(-(((AT - 0.25) / 0.12) ** 2)),
        0.92 * np.exp(-(((AT - 0.75) / 0.12) ** 2)),
        0.2 + 0 * AT,
    ]
)
SAMPLE = np.random.default_rng(0).standard_normal((400_000, 3)) * 1.6
WEIGHTS = np.prod(stats.norm.pdf(SAMPLE) / stats.norm.pdf(SAMPLE, scale=1.6), axis=1) / len(SAMPLE)


def humps(a, b, c):
    return {"s": xr.DataArray(np.array([a, b, c]) @ SLOPES, {"x": AT})}


def largest(points):
    return np.concatenate([(part @ SLOPES).max(axis=1) for part in np.split(points, 8)])


def by_entry(result):
    return findings_of(result).step.chains["s"].by_entry


@pytest.fixture(scope="module")
def result():
    return tc.estimate(humps, INPUTS, tc.Probability(above={"s": 3.2}), seed=1)


def test_the_probability_and_each_entrys_part_match_brute_force(result):
    failed = largest(SAMPLE) > 3.2
    entries, weights = SAMPLE[failed] @ SLOPES, WEIGHTS[failed]
    assert result.converged and by_entry(result) and result.runs <= 3 * 3 + 10
    assert result.value == pytest.approx(weights.sum(), rel=0.04)
    where = result.locations("s")
    shares = np.bincount(entries.argmax(axis=1), weights, len(AT)) / weights.sum()
    assert np.abs(where.share - shares).max() < 0.05
    exact = stats.norm.sf(3.2 / np.linalg.norm(SLOPES, axis=0))
    assert np.abs(where.probability - exact).max() < 0.05 * result.value
    assert where.place.sel(x=[0.25, 0.5, 0.75], method="nearest").values.tolist() == [1, 0, 2]
    assert where.importance.idxmax("input").values.tolist() == ["a", "b"]


def test_the_summary_and_the_json_say_where(result):
    rows = [line for line in str(result).splitlines() if line.startswith("Where s fails")]
    assert [row[-11:] for row in rows] == ["driven by a", "driven by b"]
    listed = findings_of(result).as_json()["locations"]["s"]
    assert len(listed) == 10 and listed[0]["label"]["x"] == pytest.approx(0.25, abs=0.02)
    with pytest.raises(tc.SettingsError, match="Name an output that has locations: s"):
        result.locations("t")


@slow
def test_other_laws_and_new_runs_agree_with_it(result):
    wider = result.what_if({"b": stats.norm(0, 1.2)})
    assert wider.value == pytest.approx(WEIGHTS @ (largest(SAMPLE * [1, 1.2, 1]) > 3.2), rel=0.05)
    assert wider.locations().share.idxmax().item() == pytest.approx(0.75, abs=0.02)
    assert result.verify(humps, runs=60).agrees


@slow
def test_a_low_quantile_is_of_the_smallest_entry():
    found = tc.estimate(humps, INPUTS, tc.Quantile(lower_tail=1e-3, output="s"), seed=2)
    assert by_entry(found)
    assert WEIGHTS @ (largest(-SAMPLE) > -found.value) == pytest.approx(1e-3, rel=0.06)


@slow
def test_a_random_limit_in_a_system():
    def model(a, b, c):
        return humps(a, b, c) | {"t": -c}

    target = tc.Probability(above={"s": "limit", "t": 3.3})
    found = tc.estimate(model, INPUTS | {"limit": stats.norm(3.5, 0.4)}, target, seed=3)
    own = stats.norm.cdf(largest(SAMPLE), 3.5, 0.4)
    assert found.value == pytest.approx(WEIGHTS @ np.maximum(own, SAMPLE[:, 2] < -3.3), rel=0.06)
    exact = stats.norm.sf(3.5 / np.hypot(np.linalg.norm(SLOPES, axis=0), 0.4))
    assert np.abs(found.locations().probability - exact).max() < 0.1 * exact.max()


@slow
def test_an_entry_that_is_small_in_the_first_runs_is_found_where_it_governs():
    def model(a, b, c):
        return {"s": np.append(a * np.linspace(0.5, 1, 3000), np.exp(3 * (-b - 3)) * 3.2 - 1e-3)}

    found = tc.estimate(model, INPUTS, tc.Probability(above={"s": 3.2}), seed=4)
    first, second = stats.norm.sf([3.2, 3])
    assert found.value == pytest.approx(first + second, rel=0.06)
    assert found.locations().share[-1] == pytest.approx(second / (first + second), abs=0.05)


@slow
def test_a_moving_peak_is_no_worse_than_its_largest_entry_and_is_located():
    def gain(a, b, c):
        return np.exp(0.2 * a + 0.1 * c) / np.hypot(1, (AT - 0.5 - 0.1 * b) / 0.06)

    target = tc.Probability(above={"s": 2.0})
    whole = tc.estimate(lambda a, b, c: {"s": gain(a, b, c)}, INPUTS, target, seed=5)
    alone = tc.estimate(lambda a, b, c: {"s": gain(a, b, c).max()}, INPUTS, target, seed=5)
    assert not by_entry(whole) and whole.runs <= 1.15 * alone.runs
    shares = stats.norm.pdf(AT, 0.5, 0.1) * (AT[1] - AT[0])
    assert np.abs(whole.locations().share - shares).max() < 0.03


@slow
def test_entries_that_are_zero_until_they_yield():
    def model(a, b, c):
        return {"s": np.maximum(np.array([a, b, c]) @ SLOPES - 3.2, 0)}

    found = tc.estimate(model, INPUTS, tc.Probability(above={"s": 0}), seed=6, budget=60)
    assert found.value == pytest.approx(WEIGHTS @ (largest(SAMPLE) > 3.2), rel=0.1)


@slow
def test_a_resumed_study_equals_an_unbroken_one_and_workers_get_no_arrays(tmp_path):
    def model(a, b, c):
        return {"s": np.repeat(np.array([a, b, c]) @ SLOPES, 500)}

    settings = {"target": tc.Probability(above={"s": 3.2}), "seed": 7, "tolerance": 0}
    whole = tc.estimate(model, INPUTS, budget=12, **settings)
    study = tc.Study(INPUTS, budget=12, directory=tmp_path / "s.run", **settings)
    for count in range(12):
        if count == 9:
            study.close()
            study = tc.Study(INPUTS, budget=12, directory=tmp_path / "s.run", **settings)
        (run,) = study.ask()
        study.tell(run.id, model(**run.inputs))
    assert by_entry(whole) and study.result().interval == whole.interval
    study.close()
    assert len(pickle.dumps(findings_of(whole).fit.system)) < 12 * 30_000 * 8 / 4


@slow
@pytest.mark.filterwarnings("ignore:The .* changed")
def test_a_design_may_follow_along_what_was_a_constant(tmp_path):
    def model(a, b, c, relief):
        return {"s": humps(a, b, c)["s"] - relief}

    inputs, settings = INPUTS | {"relief": 0.0}, {"seed": 1, "directory": tmp_path}
    first = tc.estimate(model, inputs, tc.Probability(above={"s": 3.2}), budget=10, **settings)
    assert by_entry(first)
    design = tc.Design(above={"s": 3.2}, along="relief", between=(0, 1), probability=1e-4)
    second = tc.estimate(model, inputs, design, budget=18, **settings)
    assert WEIGHTS @ (largest(SAMPLE) - second.value > 3.2) == pytest.approx(1e-4, rel=0.1)


def told(model, limit, earlier=(), **settings):
    study = tc.Study({name: stats.norm() for name in "ab"}, tc.Probability(**limit), **settings)
    for a, b in earlier:
        study.add({"a": a, "b": b}, {"s": float(model(a, b).max())})
    while runs := study.ask():
        study.tell(runs[0].id, {"s": model(**runs[0].inputs)})
    return study.result()


@slow
@pytest.mark.parametrize("seed", [1, 2])
def test_a_failure_in_a_run_without_entries_is_not_forgotten(seed):
    def model(a, b):
        return np.array([a, b, -b, 6 * np.exp(-((a + 2.2) ** 2 + (b + 1) ** 2) / 0.3) - 2])

    earlier = [(-2.2, -1), (0, 0), (1, 1.5), (2, -1)]
    found = told(model, {"above": {"s": 3}}, earlier, seed=seed, budget=24)
    assert float(found.predict(a=-2.2, b=-1)["mean"].squeeze()) > 3


@slow
def test_huge_safety_factors_of_unloaded_entries_do_no_harm():
    def model(a, b):
        return np.array([1e99, 4 - a, 1.7e40 * (2 + np.sin(a)), 4 - b])

    found = told(model, {"below": {"s": 1}}, seed=1)
    assert found.value == pytest.approx(2 * stats.norm.sf(3), rel=0.03)
    assert found.locations().share.values == pytest.approx([0, 0.5, 0, 0.5], abs=0.05)


@slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_twin_of_the_entry_that_always_governs_fails_with_it(seed):
    gains = np.full(40, 0.2)
    gains[[5, 30]] = 1, 0.99
    found = told(lambda a, b: gains * (5 + a + 0.3 * b), {"above": {"s": 8}}, seed=seed)
    exact = stats.norm.sf((8 / gains - 5) / np.hypot(1, 0.3))
    assert np.abs(found.locations().probability - exact).max() < 0.08 * found.value
