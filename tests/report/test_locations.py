"""The section and the figures that say where an array fails."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from report_rig import ODD_INPUTS, ODD_OUTPUT, altered, field, page_of, plane, text_of
from scipy import stats

import tailcouple as tc
from tailcouple import report
from tailcouple.problem.entries import Entries, Layout
from tailcouple.report import array_band, canvas, locations, tables
from tailcouple.report.array_values import ArrayValues
from tailcouple.simulators.array_like import Reduced

TIME = np.linspace(0, 10, 101)


def laid_out(labels=None, **positions):
    """The field's findings, had its 120 entries these labels and positions."""
    where = field().__findings__().locations["s"]
    return altered(field(), locations={"s": replace(where, layout=Layout.of(labels, positions))})


def pixel(image, x, y):
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape
    row, column = (y - bottom) / (top - bottom) * rows, (x - left) / (right - left) * columns
    return image.get_array()[int(row), int(column)]


def marks(axes):
    return {text.get_text(): text.xy for text in axes.texts}


def test_the_map_has_each_entry_where_it_stands():
    axes, found = report.plot_locations(field()).axes[0], field().locations()
    values, chances = axes.images
    assert marks(axes) == {"1": (2, 3), "2": (9, 7)}
    assert pixel(chances, 2, 3) == found.probability.max()
    assert pixel(chances, 2, 3) == pytest.approx(stats.norm.sf(2.8), rel=0.1)
    assert pixel(chances, 9, 7) == pytest.approx(stats.norm.sf(3.2), rel=0.1)
    assert pixel(chances, 9, 2) is np.ma.masked and 0 < pixel(values, 9, 2) < 0.1
    assert pixel(values, 2, 3) == pytest.approx(6, abs=1) and axes.get_aspect() == pytest.approx(
        1, 0.01
    )


def test_the_section_names_the_places_and_the_model():
    text, (first, second) = text_of(field()), field().__findings__().locations["s"].places
    assert first.share == pytest.approx(0.79, abs=0.03)
    for number, place, at, driver in ((1, first, "2, 3", "a"), (2, second, "9, 7", "b")):
        cells = f"{place.size} {place.share:.0%} {place.probability:.1e} {driver} "
        assert f"{number} {place.name} x, y = {at} {cells}" in text
    assert "s in 120 entries" in text and "s entry by entry" in text


def test_the_first_screen_counts_a_place_in_entries():
    assert " more entries" in text_of(field()).partition("What drives it")[0]


def test_the_map_leaves_out_what_is_below_its_scale():
    where = field().__findings__().locations["s"]
    chances = where.probability.copy()
    chances[[90, 110]] = chances.max() / np.array([500, 2000])
    found = altered(field(), locations={"s": replace(where, probability=chances)})
    image = report.plot_locations(found).axes[0].images[1]
    assert pixel(image, 9, 0) == chances[90] and pixel(image, 11, 0) is np.ma.masked


def test_the_checks_say_when_only_the_worst_entry_is_used():
    plain, array = plane().__findings__().step.chains["reserve"], field().__findings__().step
    chain = replace(plain, entrywise=replace(array.chains["s"].entrywise, lead=-1.0))
    assert tables._structures(chain) == [f"its worst entry alone: {tables._structures(plain)[0]}"]


COUNT = np.arange(120)
X, Y = COUNT // 10, COUNT % 10


@pytest.mark.parametrize(
    ("positions", "views"),
    [
        ({"x": X, "y": Y, "z": COUNT % 7}, ["xy", "xz", "yz"]),
        ({"x": X, "y": COUNT % 2, "z": Y}, ["xz"]),
        ({"x": 5 + 1e-14 * COUNT, "y": 1e6 * X, "z": Y}, ["yz"]),
        ({"x": np.where(COUNT == 23, np.nan, X), "y": Y}, ["xy"]),
    ],
)
def test_the_views_suit_the_positions(positions, views):
    found = laid_out(**positions)
    panels = [axes for axes in report.plot_locations(found).axes if axes.images]
    assert [axes.get_xlabel() + axes.get_ylabel() for axes in panels] == views
    lost = np.isnan(positions["x"]).any()
    assert all(len(axes.texts) == 2 - lost for axes in panels)
    view = locations.view(found.locations["s"])
    assert (view["missing"], view["missing_share"] > 70) == (lost, lost)


@pytest.mark.parametrize(
    ("labels", "positions", "name", "first"),
    [
        (None, {}, "Entry", 23),
        ({"element": 900 + X, "point": Y}, {}, "element", 2),
        ({"node": COUNT}, {"x": -0.5 * COUNT, "y": 0 * COUNT}, "x", -11.5),
        ({"node": COUNT}, {"x": np.full(120, np.nan)}, "node", 23),
        ({"day": COUNT.astype("datetime64[D]")}, {}, "day", 23),
        ({"bar": [f"{200 - i}$^$" for i in COUNT]}, {}, "bar", 23),
    ],
)
def test_without_a_map_the_shares_stand_along_a_label(labels, positions, name, first):
    shares = report.plot_locations(laid_out(labels, **positions)).axes[-1]
    assert shares.get_xlabel() == name and marks(shares)["1"][0] == first
    heights, edges, _ = shares.patches[0].get_data()
    assert heights.sum() == pytest.approx(100)
    assert edges[heights.argmax()] < first < edges[heights.argmax() + 1]


def test_a_long_series_is_pooled_and_keeps_its_peak():
    time = np.random.default_rng(0).permutation(np.linspace(0, 1, 200_001))
    series, spike = array_band.Series.of("time", time), 1.0 * (time == 0.25)
    pooled = series.pooled(np.maximum, spike)
    assert len(pooled) <= array_band.MOST_BINS and pooled.sum() == 1
    assert series.edges[pooled.argmax()] < 0.25 < series.edges[pooled.argmax() + 1]
    assert series.pooled(np.add, np.ones(len(time))).sum() == len(time)


@cache
def system():
    """An absolute value with a random limit, a smallest entry, and a largest that is too small."""
    layout, shape = Layout.of({ODD_INPUTS[0]: TIME}), np.exp(-((TIME - 4) ** 2))

    def simulator(a, b):
        return {
            ODD_OUTPUT: Reduced(Entries.of(-(3 + a) * shape, "abs", layout)),
            "dip": 10 - (3 + b) * shape,
            "peak": Reduced(Entries.of((5 + a) * shape, "max", layout)),
        }

    inputs = {"a": stats.norm(), "b": stats.norm(), "limit": stats.norm(6, 0.1)}
    target = tc.Probability(above={ODD_OUTPUT: "limit"}, below={"dip": 4, "peak": 2})
    return tc.estimate(simulator, inputs, target, budget=8, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("output", "limit", "far", "panels"),
    [(ODD_OUTPUT, 6, 0, 3), ("dip", 4, 10, 3), ("peak", 2, 0, 1)],
)
def test_the_band_spans_the_runs_against_the_limit(output, limit, far, panels):
    figure = report.plot_locations(system(), output)
    assert len(figure.axes) == panels
    assert figure.axes[0].lines[0].get_ydata()[0] == pytest.approx(limit, abs=0.1)
    x, y = figure.axes[0].collections[0].get_paths()[0].vertices.T
    given = np.array([run.outputs[output] for run in system().__findings__().finished])
    worst = (np.min if output == "dip" else np.max)(given)
    assert (np.min if output == "dip" else np.max)(y) == worst
    assert y[x == x.max()] == pytest.approx(far, abs=1e-6)
    values = ArrayValues.of(system().__findings__(), output)
    nearest = given[np.abs(given - values.limit).argmin()]
    assert values.worst.reduce(values.of_run(0)) == nearest


@pytest.mark.slow
def test_a_system_with_odd_names_and_an_output_that_no_place_governs(tmp_path):
    page = page_of(system(), tmp_path, curve=False)
    assert "for each output alone" in page.text and "No place governs: peak" in page.text
    assert f"{ODD_INPUTS[0]} 4 " in page.text
    assert not {"script", "iframe"} & {tag for tag, _ in page.tags}
    texts = page.figures()[f"Along the entries of {ODD_OUTPUT}"]
    assert {ODD_INPUTS[0], "a typical limit at failure"} <= set(texts)
    assert f"|{canvas.label(ODD_OUTPUT, 30)}|" in texts
    with pytest.raises(tc.SettingsError, match="Name an output"):
        report.plot_locations(system())


def test_a_map_on_which_no_place_governs_has_only_the_values():
    where, blank = field().__findings__().locations["s"], np.full(120, np.nan)
    where = replace(where, probability=blank, share=blank, places=[], note="No place governs.")
    found = altered(field(), locations={"s": where})
    axes = report.plot_locations(found).axes[0]
    assert len(axes.images) == 1 and not axes.texts
    assert "No place governs. A map of s." in text_of(found) and "nan" not in text_of(found).split()


@pytest.mark.slow
def test_a_design_whose_series_ends_early_in_some_runs(tmp_path):
    def simulator(a, b, size):
        time = TIME[: 101 if a > 0 else 80]
        return {"s": pd.Series((3 + b) * np.exp(-((time - 4) ** 2)) + a * time / 3 - size, time)}

    target = tc.Design(above={"s": 4}, along="size", between=(0, 4), probability=1e-2)
    result = tc.estimate(
        simulator, {"a": stats.norm(), "b": stats.norm()}, target, budget=12, seed=1
    )
    page = page_of(result, tmp_path)
    assert "Where it fails This is for size =" in page.text
    assert "s in 80 entries" in page.text and "limit" in page.figures()["Along the entries of s"]
