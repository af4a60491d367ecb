"""The design criteria, against quadrature and their definitions."""

import numpy as np
import pytest
from mathematics_rig import output_of, system_of
from scipy import integrate, stats

from tailcouple.algorithm.design import criteria
from tailcouple.algorithm.sampling.points import PlainSet
from tailcouple.problem.method import Method


@pytest.mark.parametrize("alpha", [0.5, 1.96])
@pytest.mark.parametrize(
    ("exceedance", "sd"), [(0, 1), (0.3, 2), (-5, 1.5), (4e-6, 1e-6), (-12, 1)]
)
def test_expected_improvement_is_its_integral(exceedance, sd, alpha):
    y = np.linspace(-alpha * sd, alpha * sd, 4001)
    expected = integrate.simpson(
        ((alpha * sd) ** 2 - y**2) * stats.norm.pdf(y, exceedance, sd), x=y
    )
    found = criteria.expected_improvement(np.array([exceedance]), np.array([sd]), alpha)
    assert found[0] == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("epsilon", [0, 0.5])
def test_the_discrepancy_ranks_as_its_expectation_does(epsilon):
    rng = np.random.default_rng(0)
    exceedance, sd = rng.standard_normal(200), rng.lognormal(size=200)
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    expected = weights @ (((exceedance + sd * nodes[:, None]) ** 2 + epsilon) / sd**2)
    assert (
        np.argsort(-criteria.discrepancy(exceedance, sd, epsilon)) == np.argsort(expected)
    ).all()


@pytest.mark.parametrize("name", ["discrepancy", "ei"])
def test_the_shortlist_finds_the_candidate_that_all_the_draws_prefer(name):
    rng = np.random.default_rng(1)
    x = rng.uniform(-3, 3, (15, 2))
    y = x[:, 0] + np.sin(x[:, 1]) - 2
    output = output_of(x, y, rng.lognormal(1, 0.4, 30))
    candidates, criterion = PlainSet(2, 4000, 0), criteria.criterion_of(Method(criterion=name))
    u = candidates.part(0)[0].u
    values = criterion(*output.predict(u))
    ranked, _ = criteria.rank(system_of(output), candidates, criterion)
    assert (ranked[:5] == u[np.argsort(-values)[:5]]).all()


@pytest.mark.parametrize("name", ["discrepancy", "ei"])
def test_a_candidate_may_lie_exactly_on_the_level(name, monkeypatch):
    """A quantile is the prediction at one point, whose score is 0 only to within rounding."""
    x = np.array([[-1.0], [0.3], [1.0]])
    system = system_of(output_of(x, x[:, 0], [1.0]))
    predicted = np.array([[[0.0, 0.5]], [[-9e-18, 2.0]]])
    monkeypatch.setattr(type(system), "predict", lambda *_, **__: predicted)
    criterion = criteria.criterion_of(Method.published(criterion=name))
    values = criteria._scores(system, x[:2], criterion)
    assert values == pytest.approx([0, criterion(np.array(0.5), np.array(0.25))])
