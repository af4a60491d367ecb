"""`allowed`, `period`, the verdict and `until`, on y = a + b, whose probability is known."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from study_rig import INPUTS, TRUTH, finished, total

import tailcouple as tc
from tailcouple.algorithm import decision
from tailcouple.algorithm.analysis.bootstrap import Bootstrap
from tailcouple.answer.findings import Findings, findings_of
from tailcouple.answer.verdict import awaited, decide
from tailcouple.problem.inputs import extremes
from tailcouple.problem.inputs.joint import JointLaw


def study(allowed, directory=None, inputs=INPUTS, simulator=total, keys=None, **settings):
    target = tc.Probability(**{"above": 4, "allowed": allowed} | (keys or {}))
    return tc.estimate(simulator, inputs, target, seed=1, directory=directory, **settings)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A study that stopped at its verdict. With a tolerance of 0 it can never converge."""
    directory = tmp_path_factory.mktemp("verdict") / "study"
    return study(3 * TRUTH, directory, until="verdict", tolerance=0), directory


@pytest.fixture
def copy(recorded, tmp_path):
    return shutil.copytree(recorded[1], tmp_path / "study")


def test_a_study_stops_at_its_verdict_once_it_has_made_the_tests(recorded):
    result, directory = recorded
    assert (result.verdict, result.converged) == ("meets", False)
    assert result.reason.startswith("stopped: the verdict")
    assert result.runs < 25
    assert {"explore", "confirm"} <= {run.purpose for run in finished(directory)}
    again = findings_of(tc.load(directory))
    assert again.decision == findings_of(result).decision
    assert json.loads(json.dumps(again.as_json()))["verdict"] == "meets"
    lower, upper = again.decision.interval
    assert lower < min(TRUTH, result.interval[0]) < max(TRUTH, result.interval[1]) < upper


@pytest.mark.parametrize("until", ["verdict", "converged"])
def test_another_allowed_probability_needs_no_new_run_or_fit(recorded, copy, until):
    first = recorded[0]
    keys = {"period": "per 50 years"}
    result = study(TRUTH / 3, copy, keys=keys, until=until, tolerance=0, budget=first.runs)
    assert (result.verdict, result.value, result.runs) == ("exceeds", first.value, first.runs)
    assert result.history.sizes["step"] == first.history.sizes["step"]
    assert f"{result.value:.3e} per 50 years\n" in repr(result)


def test_an_allowed_probability_inside_the_interval_takes_more_runs(recorded, copy):
    result = study(TRUTH, copy, until="verdict")
    assert (result.verdict, result.converged) == ("undecided", True)
    assert "too close to call" in repr(result)


@pytest.mark.slow
def test_runs_that_were_made_without_until_can_give_the_verdict(tmp_path):
    plain = study(None, tmp_path / "plain", tolerance=0, budget=18)
    asked = study(3 * TRUTH, tmp_path / "asked", tolerance=0, budget=18)
    points = [[run.inputs for run in finished(tmp_path / name)] for name in ("plain", "asked")]
    assert points[0] == points[1]
    assert (plain.verdict, asked.verdict) == (None, "meets")
    resumed = study(3 * TRUTH, tmp_path / "plain", tolerance=0, until="verdict")
    assert (resumed.verdict, resumed.runs, resumed.value) == ("meets", 18, plain.value)


def test_a_narrow_interval_decides_nothing_before_the_tests():
    result = study(0.4, budget=8, until="verdict")
    assert result.interval[1] < 0.01
    assert result.verdict == "undecided"
    assert "look for other ways" in repr(result)


def test_all_looks_together_take_the_risk_of_one():
    risks = stats.norm.cdf([-1.959964 * decision.widening(n) for n in range(4, 4000)])
    assert 0.0249 < sum(risks) <= 0.025


def judged(recorded, allowed, before=None, keys=None, **changes):
    """The decision, had the last step these numbers."""
    found = findings_of(recorded[0])
    numbers = {"estimate": 1e-3, "lower": 0.8e-3, "upper": 1.25e-3, "n_runs": 30, "decisive": []}
    step = replace(found.step, **numbers | changes)
    question = replace(
        found.question, target=tc.Probability(above=4, allowed=allowed, **keys or {})
    )
    return decide(question, step, replace(step, **before or {}), lambda: found.fit)


def test_it_is_the_widened_interval_that_must_lie_on_one_side(recorded):
    sides = [judged(recorded, x).verdict for x in (0.64e-3, 0.67e-3, 1.5e-3, 1.54e-3)]
    assert sides == ["exceeds", "undecided", "undecided", "meets"]  # 1.25 ** 1.888 is 1.524


@pytest.mark.parametrize("before", [{"upper": 4e-3}, {"lower": 1e-4, "upper": 2e-4}])
def test_the_step_before_must_agree(recorded, before):
    assert judged(recorded, 3e-3, before).verdict == "undecided"


def test_a_step_that_is_recorded_again_does_not_follow_itself(recorded):
    found = findings_of(recorded[0])
    last = replace(found.step, decisive=[])
    other = replace(last, n_runs=last.n_runs - 1, lower=0.4, upper=0.5)
    again = Findings(found.question, replace(found.ledger, steps=[other, last, last]))
    assert again.verdict == "undecided"


def under(recorded, inputs):
    """The decision, had the study these inputs too."""
    found = findings_of(recorded[0])
    question = replace(found.question, law=JointLaw(INPUTS | inputs), until="converged")
    return decide(question, found.step, found.step, lambda: found.fit)


@pytest.mark.parametrize(("name", "verdict"), [("span", "meets"), ("wave_seed", "undecided")])
def test_one_realisation_gives_no_verdict(recorded, name, verdict):
    assert under(recorded, {name: 7}).verdict == verdict


def test_a_field_that_is_fitted_to_data_gives_no_verdict(recorded):
    field = {"points": [0, 1], "correlation": "exponential", "length": 1}
    soil = tc.distribution("normal", fit={"data": [1, 2, 2.4, 3, 3.3, 4.5]}, field=field)
    found = under(recorded, {"soil": soil})
    assert (found.verdict, "random field" in found.reason) == ("undecided", True)
    law = JointLaw({"soil": soil})
    assert law.has_data
    assert "fitted to only 6" in extremes.fit_warnings(law)[0]
    assert "no interval allows for their number" in extremes.fit_warnings(law)[-1]
    with pytest.raises(tc.SettingsError, match="there would be no verdict"):
        tc.Study({"soil": soil}, tc.Probability(above=4, allowed=1e-3), until="verdict")


def scattering(result, allowed):
    """The decision, had the surrogate found the output to scatter widely."""
    found = findings_of(result)
    chains = {name: replace(chain, noise=1.0) for name, chain in found.step.chains.items()}
    question = replace(found.question, target=tc.Probability(above=4, allowed=allowed))
    step = replace(found.step, chains=chains)
    return decide(question, step, step, lambda: found.fit, found.verification, found.finished)


def test_an_undeclared_scatter_meets_only_once_it_is_verified(copy):
    result = tc.load(copy)
    assert scattering(result, TRUTH / 3).verdict == "exceeds"
    assert scattering(result, 3 * TRUTH).verdict == "undecided"
    assert "declare its seed" in scattering(result, 3 * TRUTH).reason
    check = result.verify(total, 400)
    assert scattering(result, 3 * TRUTH).verdict == "meets"
    own = findings_of(result).decision.interval[1]
    assert own < check.interval[1]
    assert scattering(result, (own + check.interval[1]) / 2).verdict == "undecided"


def test_runs_that_tie_with_the_threshold_give_no_verdict(recorded):
    found = findings_of(recorded[0])
    runs = [replace(run, outputs={"y": min(run.outputs["y"], 4.0)}) for run in found.finished]
    decided = decide(found.question, found.step, found.step, lambda: found.fit, worked=runs)
    assert decided.verdict == "undecided"
    assert "exactly at its threshold" in decided.reason


def test_progress_says_what_the_verdict_waits_for(recorded, capsys):
    found = findings_of(recorded[0])
    early = replace(found.step, decisive=[])
    steps = replace(early, upper=2.9 * TRUTH), early, found.step
    said = ["too wide for a verdict", 'checking the verdict "meets"', "no more runs needed"]
    assert [awaited(found.question, step) for step in steps] == said
    assert not awaited(replace(found.question, until="converged"), early)
    study(0.4, budget=8, until="verdict", progress=True)
    assert said[1] in capsys.readouterr().err


def test_no_failure_is_no_verdict(recorded):
    found = judged(recorded, 0.1, estimate=0.0, lower=0.0, upper=1e-9, verdict="no_failure")
    assert found.verdict == "undecided"
    assert "quantile" in found.reason


def test_with_per_year_the_allowed_probability_is_a_yearly_one(recorded):
    keys = {"per_year": 100, "period": "a year"}
    found = judged(recorded, 0.01, keys=keys)
    assert (found.verdict, found.period) == ("exceeds", "year")
    assert found.value == pytest.approx(1 - 0.999**100)
    assert "upper bound" in found.reason
    # The upper end is 0.1415 a year, though 100 times that of one event is 0.1524.
    assert [judged(recorded, x, keys=keys).verdict for x in (0.14, 0.145)] == ["undecided", "meets"]
    assert tc.Probability(above=4, **keys).run_period == ""
    assert tc.Probability(above=4, per_year=2922, period="3 hours").run_period == "3 hours"


@pytest.mark.parametrize(("shift", "verdict"), [(-0.5, "meets"), (1.5, "undecided")])
def test_a_verification_that_disagrees_widens_the_interval(copy, shift, verdict):
    result = tc.load(copy)
    assert result.verdict == "meets"
    check = result.verify(lambda a, b: a + b + shift, 400, accept_changes=True)
    assert check.agrees is False
    assert result.verdict == tc.load(copy).verdict == verdict
    lower, upper = findings_of(result).decision.interval
    assert lower < check.interval[0] < check.interval[1] < upper


@pytest.mark.slow
def test_the_scatter_of_few_data_keeps_a_verdict_open(monkeypatch):
    data = stats.norm.ppf((np.arange(12) + 0.5) / 12).tolist()
    inputs = INPUTS | {"a": tc.distribution("normal", fit={"data": data})}
    result = study(2.5 * TRUTH, inputs=inputs, until="verdict")
    assert result.interval[1] < 1.3 * TRUTH < 2.5 * TRUTH < result.bootstrap_interval[1]
    assert (result.verdict, result.converged) == ("undecided", True)
    assert "more measurements" in repr(result)
    found = findings_of(result)
    assert "too few measurements" in awaited(found.question, found.step)
    with monkeypatch.context() as patch:  # The resamples are costly, so they serve twice.
        afresh = decision.with_data(replace(found.fit, recalled={}))
        patch.delattr(Bootstrap, "_under")
        assert decision.with_data(found.fit) == afresh
    wide = study(0.2, inputs=inputs, until="verdict", tolerance=0)
    assert wide.verdict == "meets"
    assert findings_of(wide).decision.interval[1] >= wide.bootstrap_interval[1]


@pytest.mark.slow
def test_observations_count_unless_they_contradict_the_model():
    seen = [{"at": {"a": 0}, "measured": {"y": -1.0}, "sd": 0.3}]
    result = study(TRUTH / 10, observations=seen, until="verdict", budget=40)
    assert result.verdict == "meets"
    found = findings_of(result)
    step = replace(found.step, updating=replace(found.step.updating, plausibility=0.005))
    assert decide(found.question, step, step, lambda: found.fit).verdict == "undecided"
    fit = replace(found.fit, step=replace(step, decisive=[]))
    assert not decision.judged(fit, step).step.decisive


@pytest.mark.slow
def test_a_region_that_crashes_counts_against_meeting():
    def fragile(a, b):
        return np.nan if b < -2.2 else a + b

    assert study(3 * TRUTH, simulator=fragile, until="verdict", budget=50).verdict == "undecided"


@pytest.mark.slow
def test_batches_stop_at_the_verdict_too():
    target = tc.Probability(above=4, allowed=TRUTH / 3)
    asked = tc.Study(INPUTS, target, until="verdict", tolerance=0, seed=1)
    while runs := asked.ask(6):
        for run in runs:
            asked.tell(run.id, total(**run.inputs))
    assert asked.done
    assert asked.result().verdict == "exceeds"
    assert asked.result().runs <= 30


@pytest.mark.slow
def test_workers_stop_at_the_verdict_too(tmp_path):
    result = study(3 * TRUTH, tmp_path, until="verdict", tolerance=0, parallel=2)
    assert result.verdict == tc.load(tmp_path).verdict == "meets"
    assert result.runs <= 30


@pytest.mark.parametrize(
    ("keys", "until", "message"),
    [
        ({}, "verdict", "has no `allowed`"),
        ({"allowed": 1e-4}, "done", "'converged' or 'verdict'"),
        ({"allowed": 0.999}, "converged", "reliability of 0.999"),
        ({"allowed": 3.8}, "converged", "index of 3.8"),
        ({"allowed": 0}, "converged", "from 1e-12"),
        ({"allowed": "1e-4"}, "converged", "should be a number"),
        ({"period": 50}, "converged", "text with its unit"),
        ({"period": "50 years", "per_year": 12}, "converged", "is a yearly one"),
    ],
)
def test_bad_settings_are_refused(keys, until, message):
    with pytest.raises(tc.SettingsError, match=message):
        tc.Study(INPUTS, tc.Probability(above=4, **keys), until=until)
