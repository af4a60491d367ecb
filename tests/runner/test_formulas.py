"""Derived outputs, the thresholds' own inputs and labels, through a study's life."""

import pytest
from distributed import Client
from scipy import stats
from study_rig import INPUTS, QUICK, finished

import tailcouple as tc
from tailcouple.answer.findings import findings_of
from tailcouple.runner.verifying import verify
from tailcouple.storage.ledger import Ledger

STRONG = INPUTS | {"r": stats.norm(5, 1)}


def beam(a, b):
    return {"sag": a + b, "span": 2.0}


def study(directory, target, inputs=INPUTS, **settings):
    return tc.estimate(beam, inputs, target, directory=directory, **QUICK | settings)


def test_changing_a_derived_output_repeats_no_run(tmp_path):
    plain = study(tmp_path, tc.Probability(above={"sag": 4}))
    runs, target = finished(tmp_path), tc.Probability(above={"r": 2})
    halved = study(tmp_path, target, derived={"r": "sag / span"})
    assert halved.value == pytest.approx(plain.value, rel=0.2)
    changed = study(tmp_path, target, derived={"half": "sag / span", "r": "2 * half - b"})
    assert changed.value == pytest.approx(stats.norm.sf(2), rel=0.2)
    assert finished(tmp_path) == runs and tc.load(tmp_path).value == changed.value
    frame = tc.load(tmp_path).to_dataframe()
    assert frame.r.values == pytest.approx(frame.a.values)
    quantile = tc.Quantile(upper_tail=stats.norm.sf(2), output="r")
    assert study(tmp_path, quantile, derived={"r": "sag - b"}).value == pytest.approx(2, abs=0.1)


def test_labels_and_unused_derived_outputs_change_nothing_else(tmp_path):
    target = tc.Probability(above={"sag": 4})
    study(tmp_path, target, title="Old")
    steps = Ledger.read(tmp_path).steps
    labels = {"title": "A\x1b <b>", "description": "Why", "units": {"sag": "mm", "a": "kN"}}
    study(tmp_path, target, derived={"idle": "1 / a"}, **labels)
    assert Ledger.read(tmp_path).steps == steps
    found = findings_of(tc.load(tmp_path))
    assert {key: getattr(found, key) for key in labels} == labels
    assert (found.solver, found.crashed) == ("beam", 0)
    assert found.rows()[:2] == [("Study", "A? <b>"), ("Description", "Why")]
    assert found.rows()[2][0] == "P(sag > 4 mm)"


def test_a_derived_output_may_have_labels_which_are_no_change(tmp_path):
    target, line = tc.Probability(above={"r": 2}), {"formula": "sag / span"}
    study(tmp_path, target, derived={"r": "sag / span"})
    steps = Ledger.read(tmp_path).steps
    study(tmp_path, target, derived={"r": line | {"unit": "mm/m", "description": "Slope"}})
    found = findings_of(tc.load(tmp_path))
    assert (found.units, found.descriptions) == ({"r": "mm/m"}, {"r": "Slope"})
    assert found.steps == steps and not found.ledger.earlier
    for wrong, message in (line | {"units": "m"}, "mean 'unit'"), ({}, "formula"), (3, "is 3"):
        with pytest.raises(tc.SettingsError, match=rf"derived\.r.*{message}"):
            study(tmp_path, target, derived={"r": wrong})


@pytest.mark.parametrize(
    ("target", "derived"),
    [({"r": 9}, {"inverse": "1 / a", "r": "sag + 0 * inverse"}), ({"sag": "4 + 0 / a"}, {})],
)
def test_a_formula_with_no_value_makes_the_run_unreadable_and_keeps_its_outputs(
    tmp_path, target, derived
):
    with tc.Study(INPUTS, tc.Probability(above=target), derived=derived, directory=tmp_path) as s:
        (medians,) = s.ask()
        s.tell(medians.id, beam(**medians.inputs))
        (run,) = findings_of(s.result()).finished
    assert run.status == "unreadable" and "is a division by zero" in run.reason
    assert run.outputs == {"sag": 0, "span": 2}
    with tc.Study(INPUTS, tc.Probability(above={"sag": 4}), directory=tmp_path) as mended:
        assert (mended.result().crashed, mended.pending) == (0, [])


def test_a_strength_can_be_added_and_changed_without_a_run(tmp_path):
    study(tmp_path, tc.Probability(above={"sag": 4}))
    runs, target = finished(tmp_path), tc.Probability(above={"sag": "r"})
    for mean in (5, 4):
        result = study(tmp_path, target, INPUTS | {"r": stats.norm(mean, 1)})
        assert result.value == pytest.approx(stats.norm.sf(mean / 3**0.5), rel=0.2)
    assert finished(tmp_path) == runs
    # Without the function, the journal says which inputs it does not get.
    with tc.Study(STRONG, target, directory=tmp_path, budget=8) as later:
        assert list(later.ask()[0].inputs) == ["a", "b"]
    with pytest.raises(tc.SettingsError, match="gets were a, b and are now a, b, r"):
        tc.estimate(lambda a, b, r: 0, STRONG, target, directory=tmp_path, accept_changes=True)


def test_a_resumed_study_goes_on_as_an_unbroken_one(tmp_path):
    target = tc.Probability(above={"sag": "r"})
    with tc.Study(STRONG | {"r": own()}, target, directory=tmp_path, seed=1, budget=12) as first:
        for _ in range(8):
            (run,) = first.ask()
            first.tell(run.id, beam(**run.inputs))
    settings = {"inputs": STRONG | {"r": own()}, "budget": 12, "tolerance": 0.05}
    assert study(tmp_path, target, **settings).interval == study(None, target, **settings).interval


def own():
    return tc.distribution("normal", mean=5, sd=1, simulated=False)


def test_on_dask_and_under_verification():
    target = tc.Probability(above={"half": "r / 2", "sag": 2}, combine="half and sag")
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with Client(processes=False, n_workers=1, threads_per_worker=2, **place) as client:
        result = study(None, target, STRONG, derived={"half": "sag / span"}, client=client)
    truth = stats.multivariate_normal([0, 0], [[3, 2], [2, 2]]).cdf([-5, -2])
    assert result.value == pytest.approx(truth, rel=0.2)
    assert verify(findings_of(result), beam, 1000).value == pytest.approx(truth, rel=0.2)


@pytest.mark.parametrize(
    ("above", "derived", "more", "message"),
    [
        ({"sag": "2 * rr"}, {}, {"r": 1}, "character 5 'rr' is not an input"),
        ({"sag": "span"}, {}, {}, "belongs under derived"),
        ({"sag": "log(-r)"}, {}, {"r": stats.lognorm(1)}, "target.above.sag: .* has no value"),
        ({"sag": 1}, {}, {"r": own()}, "no threshold uses it"),
        ({"sag": 1}, {}, {"r": stats.norm()}, "cannot be called with the inputs a, b, r"),
        ({"x": 1}, {"x": "1 + z", "z": "x"}, {}, "character 5 'z' is not an earlier line"),
        ({"x": 1}, {"x": "2 * x"}, {}, "no circle"),
        ({"x": "r"}, {"x": "sag / r"}, {"r": own()}, "character 7 'r' is an input that the sim"),
        ({"a": 1}, {"a": "sag"}, {}, "neither an input's"),
        ({"x": 1}, {"x": "sag.real"}, {}, "character 4"),
        (1, {"x": "sag"}, {}, "should name those outputs"),
    ],
)
def test_a_wrong_formula_is_refused_before_any_run(tmp_path, above, derived, more, message):
    with pytest.raises(tc.SettingsError, match=message):
        study(tmp_path, tc.Probability(above=above), INPUTS | more, derived=derived)
    assert not finished(tmp_path)


@pytest.mark.parametrize(
    ("derived", "message"),
    [({"x": "1 + sagg"}, "character 5 'sagg' is not an output"), ({"span": "sag"}, "is an output")],
)
def test_names_that_only_a_run_can_show_cost_one_run_which_is_kept(tmp_path, derived, message):
    with pytest.raises(tc.SettingsError, match=message):
        study(tmp_path, tc.Probability(above=dict.fromkeys(derived, 4)), derived=derived)
    (first,) = finished(tmp_path)
    assert study(tmp_path, tc.Probability(above={"x": 4}), derived={"x": "sag"}).crashed == 0
    assert finished(tmp_path)[0] == first
