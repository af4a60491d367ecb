"""The manual's tank, against its closed form."""

import re
from pathlib import Path

import numpy as np
import pytest
from fmu_rig import ME, unit
from scipy import stats
from test_docs import BLOCK, is_quoted

import tailcouple as tc
from tailcouple.files import studyfile

DOCS = Path(__file__).parents[3] / "docs"


def tank(folder, seed):
    path = unit(folder, 2, ME).with_name("study.toml")
    path.write_text(re.search(r"(?s)```toml\n(.*?)```", (DOCS / "couplings.md").read_text())[1])
    stated = studyfile.read(path)
    return tc.estimate(stated.simulator, stated.inputs, stated.target, seed=seed)


def lognormal(mean, sd):
    return stats.lognorm(np.log1p((sd / mean) ** 2) ** 0.5, scale=mean / np.hypot(1, sd / mean))


def closed_form():
    """The probability, and the share of the early peak. The dose is integrated exactly."""
    z = np.linspace(-6, 7, 1301)
    weights = np.outer(stats.norm.pdf(z), stats.norm.pdf(z)) * 0.01**2
    laws = lognormal(8, 1.5), lognormal(6, 0.5)
    inflow, drain = np.meshgrid(*(law.isf(stats.norm.sf(z)) for law in laws))
    dose, limit = lognormal(0.4, 0.15), 1.5 + 0.1 * drain
    early = inflow * drain ** (drain / (1 - drain))
    before = inflow * (np.exp(-1) - np.exp(-drain)) / (drain - 1)
    fails = np.sum(weights * np.where(early > limit, 1, dose.sf(limit - before)))
    return fails, np.sum(weights * (early > limit) * dose.cdf(early - before)) / fails


@pytest.mark.slow
def test_the_tank_overflows_at_two_times(tmp_path):
    result, (truth, early) = tank(tmp_path, 1), closed_form()
    assert result.converged and not result.warnings
    assert result.value == pytest.approx(truth, rel=0.05)
    share = result.locations().share
    assert share.sel(time=slice(0.3, 0.5)).sum() == pytest.approx(early, abs=0.05)
    assert share.sel(time=slice(0.999, 1.003)).sum() == pytest.approx(1 - early, abs=0.05)
    page = (DOCS / "arrays.md").read_text()
    assert f"which is {truth:.2e}, with {early:.0%} of the".replace("e-0", "e-") in page
    (quote,) = (text for note, _, text in BLOCK.findall(page) if "fmu/test_example.py" in note)
    assert is_quoted(quote, str(result)), str(result)
