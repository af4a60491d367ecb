"""The report as one HTML page, which needs no other file and no network."""

import base64
import os
import re
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from tailcouple.answer import advice, earlier
from tailcouple.answer import updating as known
from tailcouple.answer.analyses import omission
from tailcouple.answer.findings import Findings, HasFindings, findings_of
from tailcouple.answer.verdict import per
from tailcouple.answer.yearly import assumption
from tailcouple.errors import SettingsError, TailcoupleError
from tailcouple.problem.settings import checked
from tailcouple.problem.targets import Curve, Design, along
from tailcouple.report import (
    canvas,
    causes,
    curve,
    effects,
    fields,
    inputs,
    intervals,
    locations,
    opening,
    placement,
    progress,
    runs,
    tables,
    trust,
    updating,
    validation,
    wording,
)

_MOST_ANALYSED = 4  # earlier questions. Each takes seconds, so the rest have only their answers.
# Control characters, halves of surrogate pairs, and the marks that reverse the text after them.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


def write(result: HasFindings, path: str | Path) -> Path:
    """Write the report to `path`, replacing an earlier one in a single move. Gives the path."""
    found = findings_of(result)
    path = checked(Path, path, "path").expanduser()
    if path.exists() and not path.is_file():
        raise SettingsError(f"{path} is not a file. Name one, such as {path / 'report.html'}.")
    final = path.resolve()
    page = _render(found, final.parent.stem if final.parent.suffix == ".run" else "")
    draft = final.with_name(f".report-{uuid.uuid4().hex}.part")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(page, encoding="utf-8")
        os.replace(draft, final)
    except OSError as error:
        raise TailcoupleError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()
    return path


def _render(found: Findings, study: str) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tailcouple.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_printable,
    )
    environment.filters["number"] = wording.number
    environment.filters["unbroken"] = lambda text: wording.unbroken(_printable(text))
    modules = [causes, curve, effects, inputs, intervals, locations, opening, placement, progress]
    modules += [fields, runs, tables, trust, updating, validation, wording, advice]
    environment.globals |= {module.__name__.rpartition(".")[2]: module for module in modules}
    page = environment.get_template("report.html").render(
        # An earlier question is shown by the same templates, with other values of these four.
        result=found,
        remarks=[],
        nested=False,
        brief=False,
        present=found,
        law=found.question.law,
        study=study,
        subject=advice.subject(found.question.target, found.finished, found.units),
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        fitted=bool(found.steps),
        versions=found.versions,
        family=isinstance(found.question.target, Curve | Design),
        along=along(found.question.target),
        asked=earlier,
        known=known,
        per=per,
        assumption=assumption,
        picture=_picture,
        guarded=_guarded,
        MOST_ANALYSED=_MOST_ANALYSED,
    )
    return _with_contents(page)


def _with_contents(page: str) -> str:
    """With a link to each section. Users' text is escaped, so these tags are all ours."""
    links: list[str] = []

    def anchored(heading: re.Match[str]) -> str:
        links.append(f'<a href="#part{len(links) + 1}">{heading[1]}</a>')
        return f'<h2 id="part{len(links)}">{heading[1]}</h2>'

    page = re.sub("<h2>(.*?)</h2>", anchored, page)
    return page.replace("<!-- contents -->", f"<nav>{' '.join(links)}</nav>")


def _printable(value: Any) -> Any:
    if isinstance(value, str) and not isinstance(value, Markup):
        return _UNPRINTABLE.sub("\ufffd", value)
    return value


def _excuse(what: str, error: Exception) -> str:
    if isinstance(error, TailcoupleError):
        return str(error)
    warnings.warn(excuse := omission(what, error), RuntimeWarning, stacklevel=1)
    return excuse


def _guarded(what: str, caller: Callable[[], str]) -> str:
    """A part of the page, or why it is missing. No part is worth the whole."""
    try:
        return caller()
    except Exception as error:
        return Markup('<p class="absent">{}</p>').format(_printable(_excuse(what, error)))


def _picture(found: Findings, plot: Callable[..., Figure], *arguments: Any) -> dict[str, str]:
    """A figure as the `source` of an image, or the `excuse` for its absence."""
    try:
        drawing = canvas.svg(plot(found, *arguments))
    except Exception as error:
        return {"excuse": _excuse("this figure", error)}
    return {"source": "data:image/svg+xml;base64," + base64.b64encode(drawing.encode()).decode()}
