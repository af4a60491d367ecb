"""`tailcouple sensitivity`: the preliminary analysis."""

import json
from itertools import combinations
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tailcouple.cli import common

if TYPE_CHECKING:
    import xarray as xr


_LISTED_INTERACTION = 0.5  # percent


def sensitivity(
    study: common.StudyPath,
    runs: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=5,
            help="Add space-filling runs until there are N. Default: those already made, or 20.",
        ),
    ] = None,
    out: common.Out = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The seed of a new study.")] = None,
    parallel: Annotated[
        int | None, typer.Option(metavar="N", help="How many runs to make at once.")
    ] = None,
    accept_changes: common.AcceptChanges = False,
    as_json: common.AsJson = False,
) -> None:
    """Show which inputs matter, and which tail of each.

    It makes a few spread-out runs if need be, and they count toward the study.
    """
    from tailcouple.answer.updating import NO_ANOVA
    from tailcouple.api import recorded
    from tailcouple.cli import preliminary
    from tailcouple.errors import SettingsError
    from tailcouple.storage.journal import is_in_use

    directory = out or common.directory_of(study)
    with common.stdout_reserved():
        file = common.read_study(study)
        if file.observations:
            raise SettingsError(NO_ANOVA)
        options = file.options(parallel=parallel, accept_changes=accept_changes)
        if runs is None and is_in_use(directory):
            common.say("The study is running, so this is its latest surrogate.")
            result = recorded(directory, refit=False)
        else:
            result = preliminary.survey(file, directory, runs, seed, options)
            common.say(
                f"The {result.runs} runs are recorded in {directory}, and count toward the "
                f"budget of `tailcouple run`, which is {file.run.budget}."
            )
        found = result.sensitivity()
    if result.crashed:
        common.say(f"Warning: {result.crashed} runs crashed, and the analysis leaves them out.")
    if as_json:
        print(json.dumps(_summary(found), allow_nan=False))
    else:
        common.write(_table(found, file.law.correlated))


def _interactions(found: "xr.Dataset") -> list[tuple[str, str, float]]:
    """Those worth listing, largest first."""
    names, shares = found["input"].values.tolist(), found["interaction"].values
    pairs = [(a, b, float(shares[i, j])) for (i, a), (j, b) in combinations(enumerate(names), 2)]
    return sorted((p for p in pairs if p[2] >= _LISTED_INTERACTION), key=lambda p: -p[2])


def _summary(found: "xr.Dataset") -> dict[str, Any]:
    names = found["input"].values.tolist()
    by_input = {
        k: dict(zip(names, found[k].values.tolist(), strict=True)) for k in ("main", "tail")
    }
    pairs = [{"between": [a, b], "value": share} for a, b, share in _interactions(found)]
    return dict(found.attrs) | by_input | {"interactions": pairs}


def _table(found: "xr.Dataset", correlated: bool) -> str:
    rows = [
        *zip(*(found[key].values for key in ("input", "main", "tail")), strict=True),
        *((f"{a} x {b}", share, "") for a, b, share in _interactions(found)),
    ]
    if not correlated and found["main"].any():
        rows.append(("all other terms", max(0.0, 100 - sum(row[1] for row in rows)), ""))
    width = max(5, *(len(row[0]) for row in rows))
    lines = [
        f"The variance of {found.attrs['response']}, from {found.attrs['runs']} runs",
        "",
        f"{'Input':<{width}}   Share  Tail that drives failure",
        *(f"{name:<{width}}  {share:5.1f}%  {tail}".rstrip() for name, share, tail in rows),
    ]
    return "\n".join([*lines, "", found.attrs["note"]]).rstrip()
