import inspect
import re
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from report_rig import BOARDS, altered, design, field, odd, plane, quantile
from scipy import stats

import tailcouple as tc
from tailcouple import report

PLOTS = [getattr(report, name) for name in report.__all__ if name.startswith("plot_")]
PLOTS.remove(report.plot_field)  # It needs a random field, and is tested with those.
STUDIES = {report.plot_modes: design, report.plot_curve: plane, report.plot_verification: plane}
STUDIES[report.plot_locations] = field


def line(axes, label):
    (found,) = [line for line in axes.lines if line.get_label() == label]
    return found.get_xydata()


@pytest.mark.parametrize("plot", PLOTS)
def test_a_figure_draws_without_pyplot_and_leaves_the_users_settings(plot, monkeypatch):
    result = STUDIES.get(plot, odd)()
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)  # so that importing it fails
    assert "pyplot" not in inspect.getsource(sys.modules[plot.__module__])
    with matplotlib.rc_context({"font.size": 31, "svg.fonttype": "path"}):
        before = matplotlib.rcParams.copy()
        figure = plot(result)
        assert isinstance(figure, Figure)
        texts = [text for text in figure.findobj(Text) if "$" in text.get_text()]
        assert not any(text.get_parse_math() for text in texts)
        assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_the_estimate_is_the_historys():
    history, axes = plane().history, report.plot_estimate(plane()).axes[0]
    assert line(axes, "estimate").T.tolist() == [list(history.n_runs), list(history.estimate)]
    low, high = axes.get_ylim()
    assert low < plane().interval[0] < plane().interval[1] < high


def test_the_boxes_are_the_quartiles_of_the_diagnostic():
    boxes = report.plot_discrepancy(plane()).axes[0].patches
    ends = [(box.get_y(), box.get_y() + box.get_height()) for box in boxes]
    np.testing.assert_allclose(ends, plane().history.discrepancy.sel(level=[0.25, 0.75]))


def test_runs_are_placed_by_their_distance_from_the_threshold():
    axes = report.plot_runs(plane()).axes[0]
    points = np.vstack([each.get_xydata() for each in axes.lines if each.get_marker() != "None"])
    expected = list(enumerate(plane().history.y.values[:, 0] - 50, 1))
    np.testing.assert_allclose(sorted(points.tolist()), expected)
    assert axes.get_ylabel() == "reserve − 50 (kN)"
    (failure,) = axes.patches
    assert failure.get_y() == 0 > failure.get_height()


@pytest.mark.parametrize("inputs", [["load", "strength"], ["strength", "load"]])
def test_the_boundary_is_the_true_one(inputs):
    axes = report.plot_boundary(plane(), inputs).axes[0]
    assert [axes.get_xlabel(), axes.get_ylabel()] == [
        k.replace("load", "load (kN)") for k in inputs
    ]
    (boundary,) = [each for each in axes.collections if not each.filled]
    x, y = boundary.get_paths()[0].vertices.T
    assert len(x) > 20 and np.abs(x - y).max() < 0.5
    load = inputs.index("load")
    failing, safe = line(axes, "failing run"), line(axes, "safe run")
    assert (failing[:, load] > failing[:, 1 - load]).all() and (
        safe[:, load] <= safe[:, 1 - load]
    ).all()
    np.testing.assert_allclose(line(axes, "most likely failure point"), [[124, 124]], atol=0.5)


def test_of_many_inputs_the_most_important_are_shown():
    axes = report.plot_boundary(quantile()).axes[0]
    assert [axes.get_xlabel(), axes.get_ylabel()] == ["board", "knots"]
    board, knots = line(axes, "predicted failures").T
    assert np.mean(board - knots < quantile().value + 0.5) > 0.95


def test_left_out_runs_are_predicted_in_the_users_units_and_signs():
    left, right = report.plot_leave_one_out(plane()).axes
    simulated, predicted = left.lines[1].get_xydata().T
    np.testing.assert_array_equal(simulated, plane().history.y.values[:, 0])
    np.testing.assert_allclose(predicted, simulated, atol=0.02 * np.ptp(simulated))
    left, right = report.plot_leave_one_out(quantile()).axes
    simulated, predicted = left.lines[1].get_xydata().T
    assert right.lines[0].get_ydata() @ (simulated - predicted) > 0


def test_effects_are_those_of_a_plane():
    axes = report.plot_anova(plane()).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()][:2] == ["load", "strength"]
    assert [bar.get_width() for bar in axes.patches[:2]] == pytest.approx([64, 36], abs=1)
    (axes,) = report.plot_main_effects(plane(), ["load"]).axes
    load, effect = axes.lines[0].get_xydata().T
    np.testing.assert_allclose(effect, 187.5 - load, atol=0.5)


def test_a_response_that_is_nearly_always_the_same_has_no_effects():
    anova = plane().sensitivity()
    anova["effect"][:], anova["effect_upper"][:] = 2e-4, 2.1e-4
    with pytest.raises(tc.TailcoupleError, match="same for nearly all"):
        report.plot_anova(altered(plane(), _sensitivity=anova))


@pytest.mark.parametrize("tail", ["lower", "upper"])
def test_a_tail_fit_lies_on_data_from_its_own_law(tail):
    inputs = {"e": tc.distribution("weibull_tail", data=BOARDS, tail=tail, fraction=0.3)}
    left, right = report.plot_tail_fit(tc.Study(inputs, tc.Probability(above=1)).result()).axes
    law = stats.weibull_min(5, scale=10)
    x, density = line(left, "fitted distribution").T
    np.testing.assert_allclose(density, law.pdf(x), atol=0.01)
    heights, edges, _ = left.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(0.3)
    for drawn in right.lines:
        x, chance = drawn.get_xydata().T
        np.testing.assert_allclose(x, (law.ppf if tail == "lower" else law.isf)(chance), rtol=0.04)


def test_alike_inputs_share_a_panel_that_shows_their_density():
    inputs = {
        "e": tc.distribution("normal", mean=5e-9, sd=1e-9, count=12),
        "n": stats.binom(2, 0.5),
    }
    alike, discrete = report.plot_inputs(tc.Study(inputs, tc.Probability(above=1)).result()).axes
    assert alike.get_title("left") == "e_1 and 11 more"
    x, height = alike.lines[0].get_xydata().T
    np.testing.assert_allclose(height / height.max(), np.exp(-((x / 1e-9 - 5) ** 2) / 2), atol=0.01)
    tops = np.array([stem[1] for stem in discrete.collections[0].get_segments()])
    np.testing.assert_allclose(tops / [1, tops[:, 1].sum()], [[0, 0.25], [1, 0.5], [2, 0.25]])


@pytest.mark.parametrize("plot", [plot for plot in PLOTS if plot is not report.plot_inputs])
def test_a_figure_that_there_cannot_be_yet_says_why(plot):
    with pytest.raises(tc.TailcoupleError, match=r"yet|No input has"):
        plot(tc.Study({"a": stats.norm()}, tc.Probability(above=3)).result())


def test_wrong_names_are_refused():
    with pytest.raises(tc.SettingsError, match="Did you mean 'load'"):
        report.plot_main_effects(plane(), ["laod"])
    with pytest.raises(tc.SettingsError, match="should name 2"):
        report.plot_boundary(plane(), ["load", "load"])
    with pytest.raises(tc.SettingsError, match="Did you mean 'reserve'"):
        report.plot_leave_one_out(plane(), "reserv")


def test_the_modes_and_the_verification_are_drawn_at_their_values():
    def drawn(axes, label):
        return [each.get_xdata() for each in axes.lines if each.get_label() == label]

    (axes,) = report.plot_modes(design()).axes
    assert [text.get_text() for text in axes.get_yticklabels()] == ["the system", "q", "p", "r"]
    modes = [design().modes[name]["value"] for name in "qpr"]
    np.testing.assert_allclose(np.ravel(drawn(axes, "_estimate")), [0.05, *modes], rtol=0.1)
    (axes,) = report.plot_verification(plane()).axes
    check = plane().__findings__().verification
    np.testing.assert_allclose(drawn(axes, "_interval"), [plane().interval, check.interval])
    with pytest.raises(tc.TailcoupleError, match="Only a system"):
        report.plot_modes(plane())


def test_a_law_with_an_atom_has_a_density_and_a_stem():
    class OftenZero:
        def cdf(self, x):
            return np.where(x < 0, 0, 0.7 + 0.3 * stats.gamma(4).cdf(x))

        def ppf(self, p):
            return stats.gamma(4).ppf(np.maximum(p - 0.7, 0) / 0.3)

    study = tc.Study({"snow": OftenZero()}, tc.Probability(above=1))
    (axes,) = report.plot_inputs(study.result()).axes
    x, height = axes.lines[0].get_xydata().T
    np.testing.assert_allclose(height, stats.gamma(4).pdf(x) / stats.gamma(4).pdf(3), atol=0.02)
    assert [(text.get_position()[0], text.get_text()) for text in axes.texts] == [(0, "70%")]


def test_each_picture_of_the_manual_is_named_by_a_script_that_draws_it():
    root = Path(__file__).parents[2]
    scripts = [path.read_text(encoding="utf-8") for path in root.glob("examples/*/*figure*.py")]
    for picture in root.glob("docs/figures/*.png"):
        prefix, name = re.match("(short_column|[a-z]+)_(.*)", picture.stem).groups()
        # Some scripts put one prefix before several names, which end in the kind of estimate.
        family = [s for s in scripts if f"{prefix}_{{name}}.png" in s]
        kind = name.endswith(("probability", "quantile"))
        assert any(picture.name in s for s in scripts) or any(kind or name in s for s in family)
