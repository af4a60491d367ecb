"""The page as a client reads it: in the study's own words, and without contradictions."""

import re
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from report_rig import altered, field, page_of, plane, source_of, text_of
from scipy import stats

import tailcouple as tc
from tailcouple import report
from tailcouple.algorithm.analysis.hidden import HiddenModes
from tailcouple.answer import advice
from tailcouple.answer.findings import Findings
from tailcouple.report import opening, placement, wording
from tailcouple.report.curve import plot_sketch
from tailcouple.simulators.naming import name_and_command

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MEANINGS = {"mises": "Stress at the hole.", "yield": "Yield stress", "t": "Thickness"}


@cache
def tie():
    """The simulator does not get the strength, which is low where the tie fails."""
    inputs = {"load": stats.norm(100, 10), "area": stats.norm(1, 0.02), "f": stats.norm(150, 12)}
    target = tc.Probability(above="f")
    return tc.estimate(lambda load, area: load / area, inputs, target, budget=10, seed=1)


def asking(target):
    """The plane's findings, had its target been this one."""
    found = plane().__findings__()
    return Findings(replace(found.question, target=target), replace(found.ledger, directory=None))


@pytest.mark.parametrize(
    ("target", "words"),
    [
        (
            tc.Probability(above={"mises": "yield"}),
            "that “Stress at the hole” (mises) is above “Yield stress” (yield)?",
        ),
        (tc.Probability(above={"mises": "0.8 * yield"}), "? Here yield is “Yield stress”."),
        (
            tc.Probability(above={"mises": 3, "sag": 2}, combine="mises and sag"),
            "“Stress at the hole” (mises) is above 3 MPa and sag is above 2?",
        ),
        (
            tc.Quantile(output="mises", return_period=50),
            "What value does “Stress at the hole” (mises) exceed once in 50 years on average?",
        ),
        (tc.Curve(output="mises", upper_tail=(1e-4, 0.1)), "hole” (mises) is above it?"),
        (tc.Curve(above={"mises": 3}, along="t", between=(1, 2)), "vary with “Thickness” (t)?"),
        (
            tc.Design(above={"mises": 3}, along="t", between=(1, 2), probability=1e-3),
            "What value of “Thickness” (t) gives a probability of 1e-03 that “Stress",
        ),
    ],
)
def test_the_question_is_in_the_studys_own_words(target, words):
    study = tc.Study({"yield": stats.norm(), "t": stats.norm(), "a": stats.norm()}, target)
    found = altered(study.result(), descriptions=MEANINGS, units={"mises": "MPa"})
    assert words in f"{opening.question(found)} {opening.terms(found)}"


def test_inputs_are_described_where_they_drive_failure():
    found = altered(plane(), descriptions={"load": "Snow <on> the roof"})
    assert text_of(found).count("Snow <on> the roof") == 4 and "<on>" not in source_of(found)
    assert report.plot_boundary(found).axes[0].get_xlabel() == "load: Snow <on> the roof (kN)"


@pytest.mark.parametrize(("allowed", "verdict"), [(0.01, "meets"), (1e-4, "exceeds"), (None, None)])
def test_colour_means_the_verdict_and_not_convergence(allowed, verdict):
    found = asking(tc.Probability(below=50, allowed=allowed, period="50 years"))
    vars(found).update(fit=plane().__findings__().fit, derivatives={})
    source = source_of(found)
    assert re.findall('class="verdict (.*?)"', source) == [verdict] * bool(verdict)
    assert found.converged and "<li>Converged." in source
    assert "What is the probability per 50 years that" in source
    assert opening.answer(found).value == f"{found.value:.2e} per 50 years"
    style = source.partition("</style>")[0]
    for rule in re.findall(r".*#[0-9a-f]{6}.*", style):
        colours = [bytes.fromhex(code) for code in re.findall("#([0-9a-f]{6})", rule)]
        assert ".verdict" in rule or all(red <= green <= blue for red, green, blue in colours)


def test_events_a_year_are_answered_per_year():
    said = opening.answer(asking(tc.Probability(below=50, per_year=12)))
    assert said.value == f"{1 - (1 - plane().value) ** 12:.3g} per year"
    assert f"{plane().value:.2e} (from" in said.details[-1] and "per event" in said.details[-1]


def test_no_placeholder_is_shown_raw():
    recorded = altered(plane(), command="mesh '{{ radius_a | width(8) }}' -d '{{2*b}}'")
    assert "mesh '‹radius_a›' -d '‹2*b›'" in text_of(recorded)
    table = {"type": "executable", "command": ["mesh", "@radius_a@"], "delimiters": ["@", "@"]}
    assert name_and_command(table) == ("mesh", "mesh ‹radius_a›")


def test_the_failures_are_split_into_shares_only_once():
    hidden = HiddenModes("largest", [0.67, 0.33], [{"a": 1.0}, {"b": 1.0}])
    points = [p | {"share": s} for p, s in zip(field().failure_points, (0.55, 0.45), strict=True)]
    failure = replace(field().__findings__()._failure, points=points)
    found = altered(field(), hidden_modes={"s": hidden}, _failure=failure)
    text = text_of(found)
    assert f"{found.locations['s'].places[0].share:.0%} of the failures" in text
    assert "67% of" not in text + found.summary() and "55% 45%" not in text
    text = text_of(altered(found, locations={}))
    assert "Share of the failures 55% 45%" in text and "67% of" not in text
    assert "s seems to have 2 separate mechanisms: one driven by a; one driven by b." in text
    alike = replace(hidden, importance=[{"a": 1.0}] * 2)
    assert advice.hidden("s", alike, shares=False).endswith("mechanisms, each driven by a")


def test_how_rare_a_value_is_has_one_form():
    text = text_of(plane())
    counts = {side: int(n) for n, side in re.findall(r"1 in (\d+) is (higher|lower)", text)}
    expected = {"higher": 1 / stats.norm.sf(2.4), "lower": 1 / stats.norm.sf(1.8)}
    assert counts == pytest.approx(expected, rel=0.1) and not re.search("top|bottom", text)
    for p in np.geomspace(1e-12, 1, 50):
        assert float(wording.chance(p)) == pytest.approx(p, rel=0.005)
        assert ("e" in wording.chance(p)) == ("e" in wording.estimate([p, p, p])[0])


@pytest.mark.parametrize("inputs", [None, ["load", "f"], ["f", "area"], ["load", "area"]])
def test_a_run_is_not_called_safe_where_the_strength_is_random(inputs):
    axes = report.plot_boundary(tie(), inputs).axes[0]
    lines = {line.get_label(): line for line in axes.lines}
    assert not {"safe run", "failing run"} & lines.keys()
    assert len(lines["run"].get_xdata()) == tie().runs
    # Nor is it given a strength that it does not have.
    assert (lines["run"].get_transform() == axes.transData) == (inputs == ["load", "area"])


def test_runs_are_judged_at_the_strength_for_which_they_were_placed():
    axes = report.plot_runs(tie()).axes[0]
    points = np.vstack([each.get_xydata() for each in axes.lines if each.get_marker() != "None"])
    strength = tie().failure_points[0]["inputs"]["f"]
    expected = list(enumerate(tie().history.y.values[:, 0] - strength, 1))
    assert strength < 130
    np.testing.assert_allclose(sorted(points.tolist()), expected, atol=1e-6)
    assert "runs" not in [
        line.get_label() for line in plot_sketch(tie().__findings__()).axes[0].lines
    ]


def test_outcomes_are_drawn_only_where_the_two_inputs_decide_them():
    failure = replace(plane().__findings__()._failure, importance={"a": 0.5, "b": 0.3, "c": 0.2})
    assert not placement.shows_outcomes(altered(plane(), _failure=failure), ["a", "b"])
    assert placement.shows_outcomes(plane().__findings__(), ["load", "strength"])


@pytest.mark.slow
@pytest.mark.parametrize("others", [{}, {"b": stats.norm()}], ids=["one input", "two"])
def test_a_thousand_runs_with_a_seed_make_a_small_page(others, tmp_path):
    rng, inputs = np.random.default_rng(1), {"a": stats.norm(), "s": tc.distribution("seed")}
    study = tc.Study(inputs | others, tc.Probability(above=4), budget=1000, seed=1)
    points = [{name: rng.uniform(-3, 4) for name in ("a", *others)} for _ in range(40)]
    for seed, point in enumerate(points * 25, 1):
        study.add(point | {"s": seed}, point["a"] + rng.normal())
    page = page_of(study.result(), tmp_path)
    share = re.search(r"s The simulator's own randomness (\d+)%", page.text)[1]
    assert float(share) == pytest.approx(50, abs=8) and "own score [" not in page.text
    assert "the first and the last 100 of 1,000" in page.text and len(page.source) < 700_000
    assert "The runs and the failure boundary" in page.figures() and "MCMC" not in page.text


@pytest.mark.slow
def test_a_field_is_one_input_throughout(tmp_path):
    spec = {"points": np.arange(8.0)[:, None], "correlation": "gaussian", "length": 8}
    inputs = {"soil": tc.distribution("normal", mean=0, sd=1, field=spec)}
    inputs |= {"a": stats.norm(), "b": stats.norm()}
    target = tc.Probability(above=5)
    result = tc.estimate(lambda soil, a, b: a + b - soil.mean(), inputs, target, budget=16, seed=1)
    page = page_of(result, tmp_path, curve=False)
    assert "soil, when low" in page.text and "a field on 8 points" in page.text
    assert not re.search(r"soil\[|\bnan\b", page.text + str(page.figures()))
    assert {"a", "b", "run"} <= set(page.figures()["The runs and the failure boundary"])


@pytest.mark.parametrize(
    "analysis",
    [
        *("_failure", "locations", "hidden_modes", "_sensitivity", "derivatives"),
        *("bootstrap_interval", "verification", "prior", "fit"),
    ],
)
def test_an_error_in_one_analysis_costs_only_itself(analysis, monkeypatch):
    def broken(_):
        raise ZeroDivisionError("<odd>")

    found = altered(plane(), omitted={})
    for cached in ("with_data", "_warnings", "modes"):
        vars(found).pop(cached, None)
    monkeypatch.setattr(Findings, analysis, property(broken))
    said = "(ZeroDivisionError('<odd>')). The estimate and its interval are not affected."
    with warnings.catch_warnings(action="ignore"):
        text = text_of(found, errors=True)
    assert said in text and f"{found.value:.2e} That is about" in text and "The runs" in text
    assert ("Most likely failure point" in text) == (analysis not in ("_failure", "fit"))
    plain = found.as_json()
    assert plain["value"] == found.value and f"{found.value:.3e}" in found.summary()
    assert plain["importance"] or any(said in warning for warning in plain["warnings"])


def test_a_figure_that_fails_is_named_and_the_page_is_still_written(tmp_path, monkeypatch):
    monkeypatch.setattr("tailcouple.report.inputs.plot_inputs", lambda *_: 1 / 0)
    result = tc.Study({"a": stats.norm()}, tc.Probability(above=3)).result()
    with pytest.warns(RuntimeWarning, match="An error left out this figure"):
        assert "Distributions. An error left out this figure" in page_of(result, tmp_path).text
