"""`verify` of a design estimates the probability at the design value, from new runs alone."""

import pytest
from scipy import stats

import tailcouple as tc
from tailcouple.answer.findings import findings_of

pytestmark = pytest.mark.slow

NORMAL = tc.distribution("normal", mean=0, sd=1)
SIZES = {"exact": (3.0, {}, 1), "nominal": (NORMAL, {"parameter": "mean"}, 2**0.5)}


def excess(load, size):
    return load - size


def design(kind, directory=None, budget=12, between=(1, 6)):
    size, keys, _ = SIZES[kind]
    target = tc.Design(above=0, along="size", between=between, probability=1e-3, **keys)
    inputs = {"load": NORMAL, "size": size}
    return tc.estimate(excess, inputs, target, budget=budget, seed=1, directory=directory)


@pytest.mark.parametrize("kind", SIZES)
def test_it_gives_the_true_probability_at_the_design_value(kind, tmp_path):
    result = design(kind, tmp_path, budget=8)
    check = result.verify(excess, 600)
    assert check.at == result.value
    assert check.value == pytest.approx(stats.norm.sf(result.value / SIZES[kind][2]), rel=0.2)
    assert check.agrees
    assert f"the probability at {'the mean of ' * (kind == 'nominal')}size = " in repr(check)
    assert findings_of(tc.load(tmp_path)).verification.interval == check.interval


def test_it_finds_a_design_that_is_too_small():
    check = design("exact").verify(lambda load, size: load - size + 0.5, 600, accept_changes=True)
    assert check.agrees is False
    assert "more failure" in check.warnings[0]


def test_runs_at_an_earlier_design_value_are_kept_apart(tmp_path):
    first = design("exact", tmp_path, budget=6)
    early = first.verify(excess, 300)
    later = design("exact", tmp_path, budget=12)
    assert later.value != first.value
    kept = findings_of(later).verification
    assert (kept.at, kept.interval) == (first.value, early.interval)
    new = later.verify(excess, 40)
    assert (new.at, new.runs) == (later.value, 40)


def test_a_range_without_a_design_value_is_refused():
    with pytest.raises(tc.TailcoupleError, match="no single design value"):
        design("exact", between=(0.5, 1.5), budget=8).verify(excess)


def test_a_curve_is_refused():
    target = tc.Curve(upper_tail=[1e-3, 1e-1])
    result = tc.estimate(excess, {"load": NORMAL, "size": NORMAL}, target, budget=5, seed=1)
    with pytest.raises(tc.SettingsError, match="not a whole curve"):
        result.verify(excess)


def test_a_count_is_verified_at_the_whole_number():
    def joint(load, bolts: int):
        return load + 3 - bolts

    target = tc.Design(above=0, along="bolts", between=(2, 10), probability=1e-3)
    result = tc.estimate(joint, {"load": NORMAL, "bolts": 5}, target, budget=10, seed=1)
    check = result.verify(joint, 600)
    assert (check.at, check.agrees) == (7, True)
    assert check.value == pytest.approx(stats.norm.sf(4), rel=0.2)


def test_a_design_is_verified_under_its_observations():
    """The measurement leaves `weak` with a mean of 0.4 and a variance of 0.2."""

    def worn(load, weak, size):
        return load + weak - size

    seen = [{"at": {"load": 0, "size": 3}, "measured": {"y": -2.5}, "sd": 0.5}]
    target = tc.Design(above=0, along="size", between=(2, 7), probability=1e-3)
    inputs = {"load": NORMAL, "weak": NORMAL, "size": 4}
    result = tc.estimate(worn, inputs, target, observations=seen, budget=12, seed=1)
    check = result.verify(worn, 3000)
    assert check.value == pytest.approx(stats.norm.sf((check.at - 0.4) / 1.2**0.5), rel=0.25)
