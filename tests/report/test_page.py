import os
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from report_rig import (
    ODD_INPUTS,
    ODD_OUTPUT,
    Page,
    altered,
    design,
    odd,
    page_of,
    plane,
    quantile,
    text_of,
)
from scipy import stats

import tailcouple as tc
from tailcouple.algorithm.analysis.hidden import HiddenModes
from tailcouple.algorithm.surrogate.output import Output
from tailcouple.problem.records import Candidate
from tailcouple.report import plot_inputs, runs, tables, write
from tailcouple.report.curve import plot_sketch
from tailcouple.report.opening import answer, event

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NUMBER = r"(-?[\d.]+(?:e[-+]\d+)?)"


def unstarted(target=None):
    return tc.Study({"a": stats.norm()}, target or tc.Probability(above=3), seed=7).result()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return plane().report(tmp_path_factory.mktemp("page") / "report.html")


def test_it_opens_with_the_answer(path):
    found = re.search(
        rf"What is the probability that reserve is below 50 kN\? {NUMBER} "
        rf"That is about 1 in (\d+)\. The 95% interval is from {NUMBER} to {NUMBER}\.",
        Page(path).text[:400],
    )
    value, odds, *interval = map(float, found.groups())
    assert [value, *interval] == pytest.approx([plane().value, *plane().interval], rel=0.01)
    assert odds == pytest.approx(1 / stats.norm.sf(3), rel=0.05)


def test_the_failure_point_is_in_the_users_units(path):
    text = Page(path).text
    for row, importance in (
        ("load \\(kN\\) (\\d+)% high 100", 64),
        ("strength (\\d+)% low 137.5", 36),
    ):
        share, value = re.search(rf"{row} {NUMBER}", text).groups()
        assert (float(share), float(value)) == pytest.approx((importance, 124), abs=2)


def test_it_has_every_part_and_needs_nothing_else(path):
    page = Page(path)
    assert len(page.figures()) == 11
    for part in ("span constant 4", "seed 1", "budget 30", f"tailcouple {tc.__version__}"):
        assert part in page.text
    assert not {"script", "link"} & {tag for tag, _ in page.tags}
    headings = [f"#{keys['id']}" for tag, keys in page.tags if tag == "h2"]
    assert [keys["href"] for tag, keys in page.tags if tag == "a"] == headings
    assert not re.search(r"https?:|url\(|@import", page.source)


def test_the_first_screen_rounds_the_failure_point(path):
    assert re.search(r"load = 12\d kN, strength = 12\d the most likely", Page(path).text)


def test_the_answer_comes_first_and_the_diagnostics_last(path):
    page = Page(path)
    assert page.text.startswith("Tie T4") and "For the client. What is the" in page.text
    assert re.findall("<h[24].*?>(.*)</h[24]>", page.source) == [
        *("Where it fails", "What drives it", "What limits trust"),
        *("What drives failure", "With another limit", "Verification", "Inputs"),
        *("Method", "Diagnostics", "Settings and versions", "The runs"),
    ]
    assert not re.search(r"\b[0-9a-f]{12}\b|fingerprint", page.text)
    for row in plane().__findings__().verification.rows():
        assert " ".join(row) in page.text


def test_the_derivatives_are_those_of_a_plane():
    hazard = stats.norm.pdf(3) / stats.norm.sf(3)
    name, cells = tables.derivatives(plane().__findings__())[0]
    expected = hazard * np.array([0.8, 3 * 0.64, 0.08, 0.3 * 0.64])
    assert name == "load"
    assert [float(cell.rstrip("%")) for cell in cells] == pytest.approx(expected, rel=0.06)


def test_a_verification_that_disagrees_is_on_the_first_screen():
    check = altered(plane()).verification
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(check, "agrees", False)
        text = text_of(altered(plane(), solver="ccx", command="ccx -i '<deck>'"))
    assert "from 100 new runs disagrees with the study." in text.partition("What drives failure")[0]
    assert "The simulator is run by ccx." in text and "command ccx -i '<deck>'" in text


def test_the_first_and_last_of_many_runs_are_in_the_table_with_their_outcomes():
    found = plane().__findings__()
    many = [replace(found.finished[k % found.runs], id=k + 1) for k in range(2000)]
    text = text_of(altered(plane(), finished=many, runs=2000))
    rows = re.findall(rf"(\d+) [a-z]+ (safe|fails) {NUMBER} {NUMBER} {NUMBER}", text)
    assert [int(row[0]) for row in rows] == [*range(1, 101), *range(1901, 2001)]
    for (_, outcome, *cells), run in zip(rows, many[:100] + many[-100:], strict=True):
        load, strength = run.inputs["load"], run.inputs["strength"]
        assert outcome == ("fails" if load > strength else "safe")
        assert float(cells[0]) == pytest.approx(load, rel=1e-4)


def test_fifty_inputs_are_split_into_parts_that_fit_a_page():
    inputs = {"x": tc.distribution("normal", mean=0, sd=1, count=50)}
    study = tc.Study(inputs, tc.Probability(above=3), seed=1)
    (run,) = study.ask(1)
    study.tell(run.id, 0.5)
    parts = runs.table(study.result().__findings__()).parts
    assert [column.name for part in parts for column in part] == ["y", *run.inputs]
    assert max(map(len, parts)) == 7


@pytest.mark.slow
def test_a_design_of_a_system():
    text = text_of(design())
    opening = "What value of t gives a probability of 0.05 that "
    opening += "p is above 3 or (q is above 1 and r is above 2)? "
    value = re.search(re.escape(opening) + NUMBER + " mm", text)
    assert float(value[1]) == pytest.approx(3 - stats.norm.isf(0.05), abs=0.1)
    assert "t mm set between 0 and 2 by the study" in text
    assert [axes.get_title("left") for axes in plot_inputs(design()).axes] == ["a", "b"]
    assert "The curve Modes of failure What drives failure" in text


@pytest.mark.parametrize("units", [{"p": "MPa", "q": "mm"}, {}])
def test_limits_in_different_or_unknown_units_have_no_curve_and_the_page_says_so(units):
    found = design().__findings__()
    question = replace(found.question, target=found.question.target.event)
    with pytest.raises(tc.TailcoupleError, match="the same unit"):
        plot_sketch(altered(design(), question=question, units=units))


@pytest.mark.slow
def test_twenty_inputs_have_a_curve_without_its_being_asked_for():
    inputs = {"x": tc.distribution("normal", mean=0, sd=1, count=20)}
    target = tc.Probability(above=3)
    result = tc.estimate(lambda **x: sum(x.values()) / 20**0.5, inputs, target, budget=30, seed=1)
    axes = plot_sketch(result.__findings__()).axes[0]
    level, p = axes.lines[0].get_xydata().T
    assert p[-1] < 1e-4 and p == pytest.approx(stats.norm.sf(level), rel=0.2)


@pytest.mark.parametrize(
    ("solutions", "words"),
    [
        ([], "No such value was found The search was from 0 to 2 mm."),
        ([[1, 0.5, np.inf]], "1.0 mm The 95% interval is from 0.50 mm upward."),
        (
            [[0.5, -np.inf, 0.6], [1, 0.9, 1.1]],
            "0.60 mm. One is 1.00 mm, with a 95% interval from 0.90",
        ),
    ],
)
def test_a_design_without_one_closed_interval(solutions, words):
    step = replace(design().__findings__().step, solutions=solutions)
    value, *interval = solutions[0] if solutions else [np.nan] * 3
    said = answer(altered(design(), step=step, value=value, interval=interval))
    assert words in " ".join([said.value, *said.details])


@pytest.mark.parametrize(
    ("target", "words"),
    [
        (tc.Curve(lower_tail=(1e-8, 0.1)), "From 1e-08 at 20 kN to 0.1 at 70 kN"),
        (
            tc.Curve(below=50, along="load", between=(20, 70)),
            "From under 1e-06 at 20 kN to 0.1 at 70 kN",
        ),
    ],
)
def test_a_curve_is_stated_by_its_ends(target, words):
    found, rows = plane().__findings__(), np.array([[20, 1e-8, 0, 2e-8], [70, 0.1, 0.09, 0.11]])
    question, curve = replace(found.question, target=target), replace(found.curve, rows=rows)
    assert answer(altered(plane(), question=question, curve=curve)).value == words


def test_structured_models_and_hidden_modes_are_named():
    step = plane().__findings__().step
    used, idle = Candidate("largest", "0101", [], 0.0, [[0.0]]), Candidate("switch", "01", [], None)
    step = replace(
        step, chains={"reserve": replace(step.chains["reserve"], candidates=[used, idle])}
    )
    hidden = HiddenModes("smallest", [0.75, 0.25], [{"load": 1.0}, {"strength": 1.0}])
    text = text_of(altered(plane(), step=step, steps=[step], hidden_modes={"reserve": hidden}))
    assert "reserve largest of 2 modes" in text and "a jump" not in text
    assert "2 separate mechanisms: one driven by load (75% of the failures)" in text


@pytest.mark.slow
def test_a_browser_prints_it(path, need, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync" + " no-sandbox" * (os.geteuid() == 0)
    pdf = tmp_path / "report.pdf"
    command = [need("chromium"), *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={tmp_path}", f"--print-to-pdf={pdf}", path.as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    sizes = re.findall(rb"/MediaBox \[0 0 (\d+)[.\d]* (\d+)", pdf.read_bytes())
    assert sizes and all(abs(int(w) - 595) < 2 and abs(int(h) - 842) < 2 for w, h in sizes)  # A4
    # Without its figures, it would fit on three.
    assert 5 <= len(re.findall(rb"/Type /Page\b", pdf.read_bytes())) <= 9


def test_a_quantile_that_has_not_converged():
    result = quantile()
    text = text_of(altered(result, units={"y": "GPa"}))
    opening = r"What value does the output y fall below with probability 0.01\? "
    assert float(re.search(opening + NUMBER + " GPa", text)[1]) == pytest.approx(result.value, 0.05)
    assert "Not converged." in text and "Tail fit." in text
    assert re.search(rf"interval is from {NUMBER} to {NUMBER} GPa, allowing for the limited", text)
    assert result.warnings and all(warning in text for warning in result.warnings)


@pytest.mark.slow
def test_names_and_logs_stay_text(tmp_path):
    page = page_of(odd(), tmp_path, curve=False)
    assert not {"script", "iframe"} & {tag for tag, _ in page.tags}
    assert odd().crashed == page.text.count("crashed. <b>singular</b> & \ufffd[31m") > 0
    assert page.text.count("</pre><iframe src='//example.invalid'> $") == 3
    assert f"that {ODD_OUTPUT} is above 14" in page.text and "{{ 7 * 7 }}" in page.text
    figures = page.figures()
    assert len(figures) == 10
    for title in ("The runs and the failure boundary", "Functional ANOVA", "Main effects"):
        labels = {text.partition(" (")[0] for text in figures[title]}
        assert {ODD_INPUTS[0], ODD_INPUTS[1].replace("\x07", " ")} <= labels


@pytest.mark.parametrize("simulator", [lambda a: a, lambda a: 1.0], ids=["bounded", "constant"])
def test_finding_no_failure_is_not_a_probability_of_zero(simulator, tmp_path):
    result = tc.estimate(
        simulator, {"a": stats.uniform()}, tc.Probability(above=50), budget=6, seed=1
    )
    text = page_of(result, tmp_path).text if simulator(0) else text_of(result)
    assert ("The runs give no curve" in text) == bool(simulator(0))
    assert "No failure was found" in text[:150] and "Not converged." in text
    assert "The 95% interval is" not in text and not re.search(r"\b(nan|inf)\b", text)


@pytest.mark.slow
def test_the_published_recipe_on_inputs_of_extreme_sizes(tmp_path):
    inputs = {
        "gap": stats.lognorm(2, scale=1e-9),
        "modulus": stats.norm(2e11, 1e5),
        "count": stats.poisson(4000),
    }

    def simulator(gap, modulus, count):
        return None if modulus > 2e11 + 2e5 else [(modulus - 2e11) / 1e5, count / 4000]

    settings = {"budget": 11, "tolerance": 0, "seed": 1, "on_crash": "failure"}
    method = tc.Method.published(initial=10, samples=2000, candidates=100)
    result = tc.estimate(simulator, inputs, tc.Probability(above=1.5), method=method, **settings)
    page = page_of(result, tmp_path, curve=False)
    assert len(page.figures()) == 10 and "Convergence not tested." in page.text
    assert "1.99999691e11 2e11 2.00000309e11" in page.text


def test_a_study_that_has_barely_begun(tmp_path):
    study = tc.Study({"a": stats.norm()}, tc.Quantile(upper_tail=0.001), seed=1)
    page = page_of(study.result(), tmp_path)
    assert "No estimate yet" in page.text and list(page.figures()) == ["Distributions"]
    first, second, _ = study.ask(3)
    study.tell(second.id, None)
    assert f"Run 1 (id {second.id}), crashed." in text_of(study.result())
    study.tell(first.id, 0.5)
    page = page_of(study.result(), tmp_path)
    assert (
        "1 crashed, 1 pending" in page.text and "Each run against the threshold" in page.figures()
    )


@pytest.mark.parametrize(
    ("target", "words"),
    [
        (tc.Probability(below=-0.5), "the output is below -0.5"),
        (tc.Probability(above=2, output=["u", "v"]), "any of u and v is above 2"),
        (tc.Probability(above={"u": 1}, below={"v": 2}), "u is above 1 or v is below 2"),
        (tc.Probability(above={"u": 1, "v": 2}, combine="all"), "u is above 1 and v is above 2"),
        (tc.Probability(above={"u": 1, "v": 2}, output="v"), "v is above 2"),
        (
            tc.Probability(above=dict(zip("uvwxz", range(5), strict=True)), combine="all"),
            "each of the 5 outputs u … z is beyond its limit",
        ),
        (tc.Quantile(lower_tail=0.1, output="u"), "u is below"),
    ],
)
def test_the_event_in_words(target, words):
    assert event(unstarted(target).__findings__()) == words


def test_a_write_that_fails_leaves_the_old_page(tmp_path, monkeypatch):
    def half(self, text, encoding):
        self.write_bytes(text[:100].encode())
        raise OSError(28, "No space left on device")

    path = write(unstarted(), str(tmp_path / "new" / "report.html"))
    before = path.read_bytes()
    monkeypatch.setattr(type(path), "write_text", half)
    with pytest.raises(tc.TailcoupleError, match="No space left"):
        write(unstarted(), path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]
    with pytest.raises(tc.SettingsError, match="is not a file"):
        write(unstarted(), tmp_path)


def test_errors_larger_than_the_surrogate_expects_are_flagged(monkeypatch):
    assert [row["overconfident"] for row in tables.surrogates(plane().__findings__())] == [False]
    errors = np.resize([0.1, -0.5, 3.0], plane().runs)
    monkeypatch.setattr(Output, "left_out", lambda _: (errors, errors))
    (row,) = tables.surrogates(plane().__findings__())
    assert row["overconfident"] and row["worst"] == 3
    assert row["runs"] - row["within"] == plane().runs // 3
