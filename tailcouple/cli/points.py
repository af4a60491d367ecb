"""The point that `check --at` names."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from tailcouple.api import recorded
from tailcouple.errors import SettingsError
from tailcouple.problem.imported import seeds_in
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.question import Question
from tailcouple.problem.settings import suggest
from tailcouple.problem.targets import along
from tailcouple.storage import verification
from tailcouple.storage.journal import JOURNAL, is_in_use

_FAILURE = re.compile(r"(?i)failure(?:[ :_-]*([0-9]{1,9}))?")
_VALID = (
    "It should be failure; failure:2 for the second failure region; or values with decimal "
    "points, as in load=2100,span=4.5."
)


def trial_point(question: Question, at: str | None, directory: Path) -> tuple[dict[str, Any], str]:
    """Every input's value there, and what to call the place."""
    law = question.law
    medians = _medians(law, {})
    if at is None:
        varied = along(question.target)
        return (
            medians,
            f"the medians, with {varied} in the middle of its range" if varied else "the medians",
        )
    if region := _FAILURE.fullmatch(at.strip()):
        point = _failure_point(question, directory, int(region[1] or 1))
        of = f" of failure region {int(region[1])}" if region[1] else ""
        return medians | point, f"the most likely failure point{of}"
    given = _values(at, law.input_names)
    given |= seeds_in(question, given)
    rest = ", and the medians of the other inputs" if law.columns.keys() - given.keys() else ""
    return _medians(law, given), f"the given values{rest}"


def _medians(law: JointLaw, given: dict[str, float]) -> dict[str, Any]:
    """A random field that is given has that value at every point."""
    point: dict[str, Any] = law.medians(given)
    for name, field in law.fields.items():
        point[name] = (
            np.full(field.spec.size, given[name]) if name in given else field.values(point)
        )
    return {name: point[name] for name in law.input_names if name in point}


def _values(at: str, names: tuple[str, ...]) -> dict[str, float]:
    given: dict[str, float] = {}
    for part in at.strip(" ,").split(","):
        name, equals, text = (piece.strip() for piece in part.rpartition("="))
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (equals and math.isfinite(value)):
            raise SettingsError(f"--at has {part.strip()!r}. {_VALID}")
        if name not in names:
            raise SettingsError(f"--at names {name!r}, which is no input. {suggest(name, names)}")
        if name in given:
            raise SettingsError(f"--at gives {name} twice. Keep one.")
        given[name] = value
    return given


def _failure_point(question: Question, directory: Path, number: int) -> dict[str, Any]:
    if not (directory / JOURNAL).exists():
        raise SettingsError(
            f"--at failure takes the point from the study in {directory}, but there is none. Run "
            "the study first, name its directory with --out, or give values, as in load=2100."
        )
    found = recorded(directory, refit=not is_in_use(directory))
    if changed := [k for k in verification.differing(found.question, question) if k != "seed"]:
        raise SettingsError(
            f"The study recorded in {directory} differs from this one in its "
            f"{' and '.join(changed)}, so its failure point may be another. Resume it first."
        )
    if not (found.step and found.failure_points):
        raise SettingsError(f"The study in {directory} has no failure point: {found.reason}.")
    count = len(found.failure_points)
    if not 1 <= number <= count:
        known = "only one" if count == 1 else f"{count}, numbered from 1 with the likeliest first"
        raise SettingsError(f"--at names failure region {number}, but the study has found {known}.")
    point = found.failure_points[number - 1]
    return point["inputs"] | {name: np.array(x) for name, x in point.get("fields", {}).items()}
