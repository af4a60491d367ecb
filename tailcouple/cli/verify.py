"""`tailcouple verify`."""

import json
import math
from typing import Annotated

import typer

from tailcouple.cli import common, report
from tailcouple.errors import SettingsError


def verify(
    study: common.StudyPath,
    runs: Annotated[
        int, typer.Option("-n", "--runs", metavar="N", help="How many new runs, in all.")
    ] = 200,
    out: common.Out = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="A new seed begins another verification.")
    ] = None,
    parallel: common.Parallel = None,
    scheduler: common.Scheduler = None,
    accept_changes: common.AcceptChanges = False,
    retry_crashed: common.RetryCrashed = False,
    no_report: common.NoReport = False,
    as_json: common.AsJson = False,
) -> None:
    """Check a study's estimate against new, random runs.

    The same command resumes, and a larger -n adds runs.
    """
    from tailcouple.api import recorded
    from tailcouple.problem.question import Question
    from tailcouple.runner.verifying import conduct
    from tailcouple.storage import verification

    with common.stdout_reserved():
        file = common.read_study(study)
        options = file.options(
            parallel=parallel,
            scheduler=scheduler,
            accept_changes=accept_changes,
            retry_crashed=retry_crashed,
        )
        directory = (out or common.directory_of(study)).expanduser().resolve()
        if not directory.exists():
            raise SettingsError(
                f"{directory} holds no study, so there is no estimate to verify. Run the study "
                "first with `tailcouple run`, or name its directory with --out."
            )
        found = recorded(directory, refit=True)
        asked = Question(**file.settings(seed=found.seed))
        if changed := verification.differing(found.question, asked):
            raise SettingsError(
                f"{study.name} differs from the study recorded in {directory} in its "
                f"{' and '.join(changed)}. Resume the study with `tailcouple run`, then verify it."
            )
        simulator = file.simulator.given(file.inputs, file.law)
        result = conduct(found, simulator, runs, seed, directory, options)
    if as_json:
        for warning in result.warnings:
            common.say(f"Warning: {warning}")
        numbers = zip(("value", "lower", "upper"), (result.value, *result.interval), strict=True)
        summary = {key: number if math.isfinite(number) else None for key, number in numbers}
        rest = {key: getattr(result, key) for key in ("runs", "crashed", "agrees", "warnings")}
        rest |= {} if result.at is None else {"at": result.at}
        print(json.dumps(summary | rest, allow_nan=False))
    else:
        common.write(repr(result))
    if not no_report:
        report.conclude(found, directory)
