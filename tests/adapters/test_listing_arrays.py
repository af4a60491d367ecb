"""The entries, labels and positions that an executable's output keeps."""

import json
import pickle

import numpy as np
import pytest
from simulator_tools import executable, once
from tailcouple_adapters.executable import gathering

import tailcouple as tc

LISTING = """
 stresses (elem, integ.pnt.,sxx,syy) for set EALL and time  0.1000000E+01

        10   1  3.000000E+00  4.000000E+00
        10   2 -6.000000E+00  8.000000E+00
        20   1  5.000000E+00  1.200000E+01

 global coordinates (elem, integ.pnt.,x,y) for set EALL and time  0.1000000E+01

        20   1  2.000000E+00  7.000000E+00
        10   1  0.000000E+00  5.000000E+00
        10   2  1.000000E+00  6.000000E+00

 displacements
"""
STRESS = {"section": ["stresses", "coordinates"], "field": 3, "reduce": "max"}
LABEL = {"label": {"element": 1, "point": 2}}
TABLE = "node,s,X,Y\nA7,1.5,0,1\nB2,-2.5,2,3\n"
CSV = {"csv_column": "s", "reduce": "min"}


def solver(base, text, rule):
    (base / "job").write_text(text)
    command = ["sh", "-c", "tee job.csv < job"]
    return executable(base, command=command, copy="job", outputs={"s": rule})


def run_of(base, text, rule):
    return once(solver(base, text, rule), base)


def kept(base, text, rule):
    run = run_of(base, text, rule)
    assert not (run.crashed or run.warnings), (run.reason, run.warnings)
    entries = run.arrays["s"]
    parts = entries.layout.labels, entries.layout.positions
    columns = [{name: column.tolist() for name, column in part.items()} for part in parts]
    return run.outputs["s"], entries.values.tolist(), *columns


@pytest.mark.parametrize(("reduce", "value"), [("max", 5), ("min", -6), ("absmax", 6)])
def test_a_released_rule_keeps_its_entries_with_their_signs(tmp_path, reduce, value):
    rule = {"after": "stresses", "skip_lines": 2, "field": 3, "reduce": reduce}
    assert kept(tmp_path, LISTING, rule) == (value, [3, -6, 5], {}, {})


def test_other_reductions_keep_none(tmp_path):
    run = run_of(tmp_path, LISTING, STRESS | {"reduce": "sum"})
    assert run.outputs == {"s": 2} and not run.arrays


def test_the_values_of_a_formula_are_the_entries(tmp_path):
    rule = STRESS | LABEL | {"field": None, "fields": {"a": 3, "b": 4}, "formula": "sqrt(a^2+b^2)"}
    labels = {"element": [10, 10, 20], "point": [1, 2, 1]}
    assert kept(tmp_path, LISTING, rule) == (13, [5, 10, 13], labels, {})


@pytest.mark.parametrize(
    ("text", "rule", "labels"),
    [
        ("S = 0.5 1.5\nS = 1.0 2.5\n", {"after": "S =", "field": 2, "label": {"t": 1}}, [0.5, 1]),
        ("R1 s=1.5\nR2 s=2.5\n", {"regex": r"s=(\S+)", "label": {"t": [1, 2]}}, ["R1", "R2"]),
        ("t;s\n0;1,5\n0,5;2,5\n", CSV | {"decimal": ",", "label": {"t": "T"}}, [0, 0.5]),
        ('{"s": [1.5, 2.5]}', {"json": "s"}, None),
    ],
)
def test_every_way_of_reading_gives_entries(tmp_path, text, rule, labels):
    found = kept(tmp_path, text, rule | {"reduce": "max"})
    assert found[1] == [1.5, 2.5] and found[2].get("t") == labels


@pytest.mark.parametrize(
    ("position", "axes"),
    [
        ({"fields": {"x": 4}}, {"x": [4, 8, 12]}),
        (
            {"section": ["coordinates", "displacements"], "fields": {"x": 3, "y": 4}},
            {"x": [0, 1, 2], "y": [5, 6, 7]},
        ),
        ("points.csv", {"x": [1, 1, 2], "z": [0.5, 0.5, 1.5]}),
    ],
)
def test_positions_are_matched_by_their_labels(tmp_path, position, axes):
    (tmp_path / "points.csv").write_text("Element;X;Z\n20;2;1,5\n30;3;2\n10;1;0,5\n")
    assert kept(tmp_path, LISTING, STRESS | LABEL | {"position": position})[3] == axes


def test_positions_under_another_marker_and_in_a_csv_of_the_run(tmp_path):
    rule = {"after": "stresses", "skip_lines": 2, "field": 3, "reduce": "max"} | LABEL
    position = {"after": "coordinates", "fields": {"x": 3}}
    assert kept(tmp_path, LISTING, rule | {"position": position})[3] == {"x": [0, 1, 2]}
    for position in ({"fields": {"x": "X", "y": "Y"}}, "job.csv"):
        rule = CSV | {"label": {"node": "node"}, "position": position}
        assert kept(tmp_path, TABLE, rule)[2:] == (
            {"node": ["A7", "B2"]},
            {"x": [0, 2], "y": [1, 3]},
        )


@pytest.mark.parametrize(
    ("position", "warning"),
    [
        ({"section": ["nodes", "end"], "fields": {"x": 3}}, "'nodes' does not occur"),
        ({"fields": {"x": 9}}, "3 of 3 entries have no position, for example element 10, point 1"),
        ("absent.csv", "neither beside the study nor in the run's folder"),
    ],
)
def test_a_fault_in_the_positions_costs_no_run(tmp_path, position, warning):
    run = run_of(tmp_path, LISTING, STRESS | LABEL | {"position": position})
    assert run.outputs == {"s": 5} and warning in run.warnings["s"][0]
    assert not run.arrays["s"].layout.positions


@pytest.mark.parametrize(
    ("text", "rule", "reason"),
    [
        (LISTING, STRESS | {"label": {"element": 1}}, "label element 10 twice"),
        (LISTING, STRESS | {"label": {"element": 7}}, "no element for its label"),
        (LISTING.replace("3.000000E+00", "         NaN"), STRESS, "'NaN' stands where"),
        (LISTING.replace("-6.000000E+00", "*************"), STRESS, "overflowed"),
        (TABLE, CSV | {"label": {"node": "id"}}, "label has 'id'"),
    ],
)
def test_a_flawed_row_is_refused(tmp_path, text, rule, reason):
    run = run_of(tmp_path, text, rule)
    assert run.status == "unreadable" and reason in run.reason


def test_load_cases_get_the_number_of_their_section(tmp_path):
    labels = kept(tmp_path, LISTING * 2, STRESS | LABEL | {"repeats": "all"})[2]
    assert labels["section"] == [1, 1, 1, 2, 2, 2] and labels["point"] == [1, 2, 1] * 2


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (STRESS | LABEL | {"reduce": "sum"}, "label describes the rows of a table"),
        (STRESS | {"label": {"element": "ELEM"}}, "only csv_column"),
        (STRESS | {"label": 1}, "as in label = { node = 1 }"),
        (STRESS | {"label": {"element": 0}}, "label.element"),
        (STRESS | {"position": {"fields": {"r": 3}}}, "'x', 'y' or 'z'"),
        (STRESS | {"position": {"field": 3}}, "position"),
        (STRESS | {"position": "../elsewhere.csv"}, "position"),
        (STRESS | LABEL | {"position": "job"}, "position: job has no column"),
        ({"json": "s", "reduce": "max"} | LABEL, "json has no rows"),
    ],
)
def test_wrong_settings_are_refused_before_any_run(tmp_path, rule, message):
    with pytest.raises(tc.SettingsError, match=message):
        solver(tmp_path, LISTING, rule)


def test_labels_and_positions_are_no_change_of_the_model(tmp_path):
    more = LABEL | {"position": {"fields": {"x": 4}}}
    plain, labelled = (solver(tmp_path, LISTING, rule) for rule in (STRESS, STRESS | more))
    assert plain.fingerprint() == labelled.fingerprint()


def test_a_call_by_hand_still_gives_a_number(tmp_path):
    found = solver(tmp_path, LISTING, STRESS)()
    assert json.dumps(found) == '{"s": 5.0}' and repr(found) == "{'s': 5.0}"
    assert pickle.loads(pickle.dumps(found))["s"].entries.values.tolist() == [3, -6, 5]


def test_beyond_the_limit_the_number_is_still_read(tmp_path, monkeypatch):
    monkeypatch.setattr(gathering, "MOST_ENTRIES", 50)
    values = np.random.default_rng(0).normal(size=200).round(3)
    text = "n,s\n" + "".join(f"{i},{x}\n" for i, x in enumerate(values))
    run = run_of(tmp_path, text, CSV | {"label": {"n": "n"}, "position": {"fields": {"x": "n"}}})
    assert run.outputs == {"s": values.min()} and not run.warnings
    assert run.arrays["s"].size == 200 and not run.arrays["s"].values.size
