"""One document for all that a directory has been asked."""

import re
import runpy
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from report_rig import source_of, text_of
from scipy import stats
from study_rig import PYTHON_TOML, write_study

import tailcouple as tc
from tailcouple import api
from tailcouple.answer.earlier import earlier, verifications
from tailcouple.files import studyfile
from tailcouple.report import opening, plot_verification
from tailcouple.runner.driver import conduct
from tailcouple.runner.options import Options

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RELEASED = Path(__file__).parents[1] / "storage"
INPUTS = {"a": stats.norm(), "b": stats.norm(), "t": 0.5}
FIRST = tc.Probability(above=4, allowed=0.1)
OTHER = tc.Quantile(upper_tail=0.01)


def total(a, b, t):
    return a + b + t


def mended(a, b, t):
    return t + b + a


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("questions")
    result = tc.estimate(total, INPUTS, FIRST, budget=6, seed=1, directory=folder)
    result.verify(total, runs=30)
    return folder, result.value


@pytest.fixture
def folder(recorded, tmp_path):
    return shutil.copytree(recorded[0], tmp_path / "study")


def ask(folder, target, inputs=INPUTS, **more):
    """Record another question, which takes no run and no fit."""
    with tc.Study(inputs, target, budget=6, directory=folder, **more):
        pass


def findings(folder):
    return api.recorded(folder, refit=False)


@pytest.mark.slow
def test_a_design_does_not_replace_the_probability(recorded, folder):
    tc.estimate(total, INPUTS, FIRST, directory=folder).verify(total, runs=40, seed=7)
    value = opening.answer(findings(folder)).value
    target = tc.Design(above=4, along="t", between=(-1, 2), probability=0.01)
    result = tc.estimate(total, INPUTS, target, budget=30, directory=folder)
    text = text_of(result)
    first, _, rest = text.partition("The curve")
    assert "What value of t gives" in first and "Also asked What is the probability" in first
    assert re.search(rf"Here t is 0.5. It rests on \d+ of the \d+ runs. {value} .* Meets", first)
    assert "Meets the allowed 0.1." in rest and rest.count("Most likely failure point") == 2
    assert "from 30 new runs" in rest and "from 40 new runs" in rest


@pytest.mark.slow
def test_a_design_is_drawn_beside_its_verification_as_a_probability(folder):
    target = tc.Design(above=4, along="t", between=(-1, 2), probability=0.01)
    tc.estimate(total, INPUTS, target, budget=30, directory=folder).verify(total, runs=60)
    axes = plot_verification(tc.load(folder)).axes[0]
    drawn = [line.get_xdata()[0] for line in axes.lines if line.get_label() == "_estimate"]
    assert drawn == pytest.approx([0.01, 0.01], rel=0.5)


@pytest.mark.slow
def test_each_case_is_on_the_first_screen_with_its_verdict(tmp_path):
    study = PYTHON_TOML.replace("above = 4", "above = 4\nallowed = 4e-3")
    study = study.replace("budget = 7\ntolerance = 0\n", "")
    study += '[cases."<b>worn".inputs.a]\ndistribution = "normal"\nmean = 0.5\nsd = 1\n'
    file = studyfile.read(write_study(tmp_path, study))
    found = conduct(file.simulator, file.settings(), tmp_path / "study.run", Options())
    first, case = text_of(found).partition("What drives failure")[0], found.cases["<b>worn"]
    assert case.value == pytest.approx(stats.norm.sf(3.5 / 2**0.5), rel=0.05)
    row = rf"Case <b>worn a was .* {opening.answer(case).value} from .* {case.verdict.capitalize()}"
    assert "Meets the allowed 4e-03." in first and re.search(row, first) and case.verdict != "meets"


def test_a_question_that_is_asked_again_is_shown_once(recorded, folder):
    ask(folder, OTHER)
    (old,) = earlier(findings(folder))
    assert (old.found.value, old.changes, old.remarks) == (recorded[1], [], [])
    assert old.found.verification.runs == 30
    ask(folder, replace(FIRST, allowed=0.2))
    assert earlier(findings(folder)) == []


@pytest.mark.filterwarnings("ignore:The inputs were changed")
def test_an_answer_for_earlier_inputs_is_marked_and_has_no_verdict(recorded, folder):
    ask(folder, FIRST, INPUTS | {"b": stats.norm(0, 2)})
    found = findings(folder)
    text = text_of(found)
    assert "One earlier answer is out of date" in text and "Also asked" not in text
    shown = re.search(r"(\S+), with a 95% .* Rests on earlier inputs: b was .* 30 new runs", text)
    assert float(shown[1]) == pytest.approx(recorded[1], rel=0.3)
    assert 'class="verdict meets"' not in source_of(found)
    ask(folder, OTHER)  # With the first inputs again, it holds again.
    assert [old.changes for old in earlier(findings(folder))] == [[]]


def test_an_answer_and_a_verification_of_an_earlier_model_are_marked(folder):
    tc.estimate(mended, INPUTS, FIRST, budget=6, directory=folder, accept_changes=True)
    found = findings(folder)
    assert [(check.runs, is_old) for _, check, is_old in verifications(found, found)] == [
        (30, True)
    ]
    ask(folder, OTHER)
    (old,) = earlier(findings(folder))
    assert [what for what, _ in old.changes] == ["an earlier model"]


def test_an_answer_whose_runs_were_corrected_is_marked(folder):
    ask(folder, OTHER)
    found = findings(folder)
    run = found.ledger.finished[2]
    found.ledger.finished[2] = replace(run, outputs={"y": run.outputs["y"] + 1})
    ((what, how),) = earlier(found)[0].changes
    assert what == "earlier results" and how.startswith("1 of its runs")


@pytest.mark.parametrize(("version", "study"), [(1, None), (2, "LATER"), (3, "LATEST")])
def test_a_released_directory_keeps_its_answer_under_another_question(version, study, tmp_path):
    folder = shutil.copytree(RELEASED / f"format_{version}", tmp_path / "study")
    before, recipe = findings(folder), runpy.run_path(str(RELEASED / "record_study.py"))
    settings = recipe.get(study, {"inputs": recipe["INPUTS"], "target": recipe["TARGET"]})
    ask(folder, **settings | {"target": replace(settings["target"], per_year=3)})
    (old,) = earlier(findings(folder))
    assert (old.found.value, old.found.interval) == (before.value, before.interval)
    assert not old.changes
