"""Return periods, annual probabilities, and a quantile's `within`."""

from types import SimpleNamespace

import numpy as np
import pytest
from analysis_rig import fitted
from scipy import stats
from study_rig import INPUTS, PYTHON_TOML, total, write_study

import tailcouple as tc
from tailcouple.answer import yearly
from tailcouple.files import studyfile
from tailcouple.problem.targets import target_from
from tailcouple.problem.targets.yearly import annual_probability, return_period

SUM = stats.norm(0, 2**0.5)


def test_a_year_of_rare_events_keeps_its_digits():
    found = annual_probability([0, 1e-18, 0.5, 1], 3)
    assert found == pytest.approx([0, 3e-18, 0.875, 1], rel=1e-12, abs=0)
    assert return_period([0, 0.01], 4).tolist() == [np.inf, 25]


@pytest.mark.parametrize(
    ("table", "tail", "sign"),
    [
        ({"return_period": 50}, 0.02, 1),
        ({"return_period": 100, "per_year": 2922}, 1 / 292200, 1),
        ({"return_period": 100, "per_year": 0.25, "lower": True}, 0.04, -1),
    ],
)
def test_a_return_period_is_a_tail(table, tail, sign):
    target = target_from(table)
    assert (target.tail, target.sign) == (pytest.approx(tail), sign)
    assert target_from(target.settings()) == target


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"return_period": 100, "upper_tail": 0.01}, "exactly one"),
        ({"return_period": 1}, "probability 1 of passing"),
        ({"return_period": 1e9, "per_year": 1e9}, "from 1e-12 to 0.5"),
        ({"return_period": -5}, "target.return_period is -5"),
        ({"return_period": 50, "lower": "yes"}, "target.lower is 'yes'"),
        ({"upper_tail": 0.01, "per_year": 12}, "per_year goes with return_period"),
        ({"upper_tail": 0.01, "lower": True}, "lower goes with return_period"),
        ({"upper_tail": 0.01, "within": 5}, "target.within is 5"),
        ({"above": 1, "per_year": 0}, "target.per_year is 0"),
        ({"upper_tail": [0.1, 0.01], "per_year": True}, "target.per_year is True"),
    ],
)
def test_refused(table, message):
    with pytest.raises(tc.SettingsError, match=message):
        target_from(table)


def test_a_probability_per_year_says_what_it_assumes():
    result = fitted(total, INPUTS, tc.Probability(above=4, per_year=100), 10, reach=4)
    p, found = SUM.sf(4), result.__findings__().as_json()
    assert result.annual_probability == pytest.approx(1 - (1 - p) ** 100, rel=0.03)
    assert result.return_period == pytest.approx(1 / (100 * p), rel=0.03)
    for key in ("annual_probability", "return_period"):
        assert found[key] == getattr(result, key) == result.history[key][-1]
    for text in (repr(result), found["assumes"]):
        assert "independent, with every input drawn anew" in text and "largest_of" in text
    assert "Return period" in repr(result)


def test_the_yearly_intervals_allow_for_the_data_where_there_are_some():
    step = SimpleNamespace(estimate=1e-3, lower=0.99e-3, upper=1.01e-3)
    rows = dict(yearly.rows(tc.Probability(above=1, per_year=10), step, (1e-5, 1e-2)))
    assert rows["Return period"] == "100 years (10 to 10,000, allowing for the data)"


def test_without_a_number_of_events_nothing_is_said_of_years():
    result = tc.Study(INPUTS, tc.Probability(above=4)).result()
    assert result.annual_probability is result.return_period is None
    assert "return_period" not in {*result.__findings__().as_json(), *result.history}


@pytest.mark.slow
def test_a_low_value_from_a_study_file_stops_by_its_own_interval(tmp_path):
    asked = "return_period = 100\nper_year = 12\nlower = true\nwithin = 0.01"
    file = studyfile.read(write_study(tmp_path, PYTHON_TOML.replace("above = 4", asked)))
    settings = {"budget": 40, "tolerance": 1e-4, "seed": 1, "directory": tmp_path / "study.run"}
    tc.estimate(total, INPUTS, file.target, **settings)
    result = tc.load(tmp_path / "study.run")
    assert result.converged and result.runs < 40 and "within 1% of the value" in result.reason
    assert result.value == pytest.approx(SUM.ppf(1 / 1200), rel=0.01)
    assert result.return_period == pytest.approx(100)
    assert "100-year low value of y" in repr(result)
    assert result.verify(total, 60).agrees is not False
    other = result.what_if({"a": stats.norm(1, 1)})
    assert other.value == pytest.approx(1 + SUM.ppf(1 / 1200), rel=0.01)
    page = result.report(tmp_path / "report.html").read_text()
    assert "once in 100 years" in page and "drawn anew" in page


@pytest.mark.slow
def test_a_curve_has_return_periods(tmp_path):
    result = fitted(total, INPUTS, tc.Curve(upper_tail=[1e-4, 1e-2], per_year=50), 12, reach=4)
    curve = result.curve()
    p = SUM.sf(curve.threshold)
    assert curve.return_period.values == pytest.approx(1 / (50 * p), rel=0.04)
    assert curve.annual_probability.values == pytest.approx(1 - (1 - p) ** 50, rel=0.04)
    assert "return_period" in result.__findings__().as_json()["curve"]
    assert "return period" in repr(result) and "drawn anew" in repr(result)
    assert "Return period (years)" in result.report(tmp_path / "report.html").read_text()
