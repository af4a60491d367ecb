"""Where a study fails and what drives that: the few lines of the first screen, and the table.

The failures can be split by places, by regions and by hidden modes. Those are counted in different
samples and disagree by a few percent, so the page gives the shares of only one of them.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from tailcouple.answer import advice
from tailcouple.answer.findings import Findings
from tailcouple.report import locations
from tailcouple.report.wording import ABSENT, one_in, supported, values_of

MOST_REGIONS = 4
_FEW = 3  # modes or places on the first screen
_MOST_DRIVERS, _LEAST_IMPORTANCE = 4, 4.5  # likewise; in percent
_TAILS = {"upper": "high", "lower": "low", "both": "high or low"}


def split(found: Findings) -> str:
    """Which of "places", "regions" and "modes" the page gives shares of."""
    with found.attempting("the places of failure"):
        if any(len(locations.shown_places(each)) > 1 for each in found.locations.values()):
            return "places"
    with found.attempting("the failure points and the importance"):
        if len(found.failure_points) > 1:
            return "regions"
    return "modes"


def inputs(found: Findings, digits: int = 5) -> list[dict[str, Any]]:
    """For each random input, its part in failure; the most important first."""
    law, points, tails = found.fit.law, found.failure_points[:MOST_REGIONS], {}
    if points and not found.question.observations:
        with found.attempting("the sensitivity analysis"):
            tails = found.sensitivity()["tail"].to_series().to_dict()
    rows: list[dict[str, Any]] = []
    for name, importance in found.importance.items():
        row = {
            "name": name,
            "importance": 100 * importance,
            "tail": _TAILS.get(tails.get(name, "")),
        }
        if field := law.fields.get(name):
            marginal, values = field.marginal, [point["fields"][name] for point in points]
            cells = [(" to ".join(values_of(marginal, [min(x), max(x)], 3)), "") for x in values]
        elif name in law.random_names:
            marginal, values = law.marginal(name), [point["inputs"][name] for point in points]
            rarities = map(_rarity, marginal.to_scores(values))
            cells = list(zip(values_of(marginal, values, digits), rarities, strict=True))
        else:  # One seed is as likely as another.
            rows.append(
                row | {"tail": None, "median": ABSENT, "points": [(ABSENT, "")] * len(points)}
            )
            continue
        median = values_of(marginal, marginal.from_scores(0.0))[0]
        rows.append(row | {"median": median, "points": cells})
    return sorted(rows, key=lambda row: -row["importance"])


def _rarity(z: float) -> str:
    """How unusual a value is, from its normal score."""
    if abs(z) < 1:
        return ""
    return f"{one_in(max(ndtr(-abs(z)), 1e-300))} is {'higher' if z > 0 else 'lower'}"


def drivers(found: Findings) -> list[dict[str, Any]]:
    """The few of `inputs` that matter most."""
    rows = inputs(found)[:_MOST_DRIVERS]
    return rows[:1] + [row for row in rows[1:] if row["importance"] >= _LEAST_IMPORTANCE]


def places(found: Findings) -> list[tuple[str, str]]:
    """Where it fails, each as a place and a remark: outputs, their entries, or failure points."""
    failing = [row for row in modes(found) if row[2] != "none found"]
    rows = [(event, f"probability {value}") for _, event, value, _ in failing[:_FEW]]
    if rest := len(failing[_FEW:]):
        rows.append((f"and {rest} less likely mode{'s' * (rest > 1)}", ""))
    for where in [each for each in locations.ranked(found) if len(each.places)][:1]:
        of = f"{where.output} at " if failing else ""
        shown = locations.places(where)
        for place in shown[: _FEW - bool(failing)]:
            remarks = [place["position"] and f"{place['axes']} = {place['position']}"]
            remarks.append(f"driven by {place['drivers']}" if len(shown) > 1 else "")
            share = f"{place['share']:.0f}% of {'its' if failing else 'the'} failures"
            rest = place["size"] - 1
            more = f" and {rest:,} more {'entry' if rest == 1 else 'entries'}" if rest else ""
            rows.append(
                (f"{of}{place['name']:.200}{more}", "; ".join(filter(None, [share, *remarks])))
            )
    if not rows or (len(rows) < _FEW and len(found.failure_points) == 1):
        rows += _points(found)
    return rows


def _points(found: Findings) -> list[tuple[str, str]]:
    table = [row for row in inputs(found, 3) if row["median"] != ABSENT]
    regions, fields, rows = found.failure_points, found.question.law.fields, []
    for k, region in enumerate(regions[:_FEW]):
        # With one region, an input that matters belongs to its point, even if it is not unusual.
        least = _LEAST_IMPORTANCE if len(regions) == 1 else np.inf
        unusual = [
            row
            for row in table
            if row["points"][k][1] or row["name"] in fields or row["importance"] >= least
        ] or table
        values = (
            f"{row['name']} = {row['points'][k][0]}\xa0{found.units.get(row['name'], '')}".rstrip()
            for row in unusual[:_MOST_DRIVERS]
        )
        remark = "the most likely failure point"
        if len(regions) > 1:
            remark += f" of a region with {region['share']:.0%} of the failures"
        rows.append((", ".join(values), remark))
    return rows


def modes(found: Findings) -> list[tuple[str, str, str, str]]:
    """For each output of a system, the likeliest first: its name, event, value and interval."""
    rows, ranked = [], sorted(found.modes.items(), key=lambda pair: -pair[1]["value"])
    for (event, *_), (name, mode) in zip(found.mode_rows(), ranked, strict=False):
        value, lower, upper = supported(mode["value"], mode["lower"], mode["upper"])
        interval = f"{lower} to {upper}" if mode["upper"] else ABSENT
        rows.append((name, event, value if mode["value"] else "none found", interval))
    return rows


def hidden(found: Findings) -> list[str]:
    shares = split(found) == "modes"
    return [advice.hidden(name, modes, shares) for name, modes in found.unplaced_modes.items()]
