"""The first screen claims no more than is known, and hides no reason for doubt."""

from dataclasses import replace
from decimal import Decimal
from functools import cache

import numpy as np
import pytest
from report_rig import altered, plane, text_of
from scipy import stats

import tailcouple as tc
from tailcouple.answer import provenance, randomness
from tailcouple.report import opening, trust, wording
from tailcouple.report.curve import plot_sketch

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize(
    ("three", "shown"),
    [
        ((4.962e-5, 4.848e-5, 5.062e-5), "4.96e-05 4.85e-05 5.06e-05"),
        ((2.975e-6, 9.006e-8, 2.399e-2), "3e-06 9.0e-08 2.4e-02"),
        ((2.78e-5, 0, 2.671e-3), "3e-05 0 2.7e-03"),
        ((1.352e-3, 1.32e-3, 4e-2), "1.4e-03 1.3e-03 4.0e-02"),
        ((24.43, 23.9, 25.1), "24.4 23.9 25.1"),
        ((1013.24, 1012.1, np.inf), "1013.2 1012.1 inf"),
        ((-0.001, -0.052, 0.051), "0.00 -0.052 0.051"),
        ((123, 100, 160), "123 100 160"),
    ],
)
def test_a_value_has_the_digits_that_its_interval_supports(three, shown):
    assert wording.supported(*three) == shown.split()


def test_rounding_keeps_the_order_and_moves_a_value_little_against_its_interval():
    rng = np.random.default_rng(0)
    for _ in range(2000):
        value = rng.choice([-1, 1]) * 10 ** rng.uniform(-12, 7)
        sides = abs(value) * 10 ** (rng.uniform(-4, 1) + rng.uniform(0, 1, 2))
        texts = wording.supported(value, value - sides[0], value + sides[1])
        shown, lower, upper = map(float, texts)
        assert lower <= shown <= upper and lower < upper
        assert abs(shown - value) <= sides.max() / 3
        assert 10.0 ** Decimal(texts[0]).as_tuple().exponent > sides.min() / 15 or sides.min() > 1


def test_the_odds_have_no_more_digits_than_the_headline():
    said = opening.answer(altered(plane(), value=2.975e-6, interval=(9e-8, 2.4e-2)))
    assert (said.value, said.details[0]) == ("3e-06", "That is about 1 in 300,000.")


@cache
def untouched():
    """Its runs, of which one crashed, all stay far below the limit."""
    cases = {"worn": {"inputs": {"a": stats.norm(0.5, 1)}}}
    target, units = tc.Probability(above=4), {"y": "mm"}
    study = tc.Study({"a": stats.norm()}, target, budget=7, seed=1, units=units, cases=cases)
    for a in np.linspace(-1.5, 1.5, 6):
        study.add({"a": a}, a + 0.1 * np.sin(3 * a) * (abs(a) < 1))
    study.add({"a": -2.5}, None)
    return study.result().__findings__()


def test_the_first_screen_says_that_no_run_failed():
    first = text_of(untouched()).partition("What drives failure")[0]
    assert "No run failed, so the answer is an extrapolation. The nearest gave 1.5 mm." in first
    assert not trust.extrapolation(plane().__findings__())
    counted = replace(untouched().question, on_crash="failure")
    assert not trust.extrapolation(altered(untouched(), question=counted))


@pytest.mark.parametrize(("value", "said"), [(1.4, False), (1.6, True)])
def test_a_quantile_beyond_every_run_is_an_extrapolation(value, said):
    question = replace(untouched().question, target=tc.Quantile(upper_tail=0.01))
    found = altered(untouched(), question=question, value=value)
    assert ("No run passed this value, so" in trust.extrapolation(found)) == said


def test_warnings_lose_only_their_advice_and_stand_in_full_below():
    first, _, rest = text_of(untouched()).partition("What drives failure")
    assert len(untouched().warnings) > 1 and "Appendix A has these warnings in full" in first
    for warning in untouched().warnings:
        assert trust.abridged(warning) in first and warning.replace("`", "") in rest
    assert "on_crash" not in first and "verify" not in first and first.count("1 run crashed") == 1


@pytest.mark.parametrize(
    ("warning", "kept", "dropped"),
    [
        (randomness.UNDECLARED, "can then be far too low", "inputs.seed"),
        (randomness.idle("s", True), "can be far off", "Check that"),
        (provenance.shared_files(["a"]), "the estimate is wrong", "folder = true"),
        ("1 run crashed (No. Check valve 2). Resume it.", "(No. Check valve 2).", "Resume"),
        ("It is wide. split seems to jump. Add runs.", "split seems to jump", "Add"),
    ],
)
def test_what_a_warning_means_for_the_number_is_kept(warning, kept, dropped):
    assert kept in trust.abridged(warning) and dropped not in trust.abridged(warning)


def test_the_simulators_own_warning_is_kept_whole():
    text = "Run 3: The flow reversed. Check valve 2 is stuck."
    assert trust.abridged(text) == text


def test_a_case_does_not_repeat_the_studys_warnings():
    said = "In {}% of the failures, x_{} is beyond the data."
    own = [said.format(91, 1), said.format(60, 2)]
    case = altered(untouched().cases["worn"], _warnings=own)
    found = altered(untouched(), _warnings=[said.format(79, 1)], cases={"worn": case})
    case._study = found
    first, _, rest = text_of(found).partition("What drives failure")
    assert first.count("x_1 is") == 1 and "hold here with other figures" in first
    assert own[1] in first and f"Case worn. {own[0]}" in rest


def test_no_failure_is_not_given_the_smallest_probability_as_a_bound():
    for upper, said in (1e-12, False), (3e-4, True):
        details = opening.answer(altered(plane(), value=0.0, interval=(0, upper))).details
        assert ("reaches up to" in " ".join(details)) == said


def test_thresholds_far_beyond_the_runs_are_cut_off(monkeypatch):
    rows = np.array([[x, p, p / 2, 2 * p] for x, p in ((2, 0.1), (3, 0.01), (4, 1e-3), (90, 1e-6))])
    monkeypatch.setattr("tailcouple.algorithm.analysis.reading.curve", lambda *_: rows)
    assert plot_sketch(untouched()).axes[0].get_xlim() == (2, 4)
