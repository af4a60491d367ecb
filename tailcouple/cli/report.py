"""`tailcouple report`, and the report that `run` writes at its end."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tailcouple.cli import common

if TYPE_CHECKING:
    from tailcouple.answer.findings import Findings

REPORT = "report.html"


def report(
    directory: common.Directory,
    to: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"Where to write it. Default: DIR/{REPORT}."),
    ] = None,
) -> None:
    """Write a study's report, even while it runs.

    It is one HTML page that needs no other file.
    """
    from tailcouple.api import recorded
    from tailcouple.report import write
    from tailcouple.storage.journal import is_in_use

    directory = common.recorded_in(directory)
    result = recorded(directory, refit=not is_in_use(directory))
    print(write(result, to or directory / REPORT))


def conclude(result: "Findings", directory: Path) -> None:
    """Write the report of a study that has ended, whose answer stands whatever goes wrong here."""
    path = directory / REPORT
    sys.stdout.flush()  # the answer should not wait for the figures
    common.say("Writing the report")
    try:
        from tailcouple.report import write

        write(result, path)
    except Exception as error:
        stale = f" The {REPORT} that is there is out of date." if os.path.isfile(path) else ""
        common.say(
            f"Warning: the report was not written ({str(error).rstrip('.') or repr(error)})."
            f"{stale} The study is safe, and `tailcouple report` tries again."
        )
    else:
        common.say(f"The report is {path}")
