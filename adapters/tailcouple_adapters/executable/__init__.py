"""`type = "executable"`: any program that reads a deck or arguments and prints its results."""
# ruff: noqa: B006 - the defaults are never changed, and `tailcouple plugins` shows them.

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

import tailcouple as tc
from tailcouple_adapters.executable.command import Step
from tailcouple_adapters.executable.output import Output, Text
from tailcouple_adapters.executable.picking import Unreadable
from tailcouple_adapters.executable.reading import read
from tailcouple_adapters.executable.solver import Solver, line_with
from tailcouple_adapters.executable.staging import inside
from tailcouple_adapters.executable.template import check_names
from tailcouple_adapters.process import STDOUT, Job, Seconds


def _steps(given: Any) -> Any:
    """One command or a chain of them, as a chain."""
    chained = isinstance(given, list | tuple) and given
    if not (chained and all(isinstance(item, list | tuple | Step) for item in given)):
        given = [given]
    return [item if isinstance(item, Step) else {"command": item} for item in given]


def _listed(given: Any) -> Any:
    return [str(given)] if isinstance(given, str | Path) else given


Texts = Annotated[list[Text], BeforeValidator(_listed)]
Chain = Annotated[list[Step], BeforeValidator(_steps)]


class Executable:
    """A program, with decks written from templates and numbers read from its output."""

    def __init__(
        self,
        command: Chain,
        *,
        templates: dict[str, Path] = {},
        outputs: Annotated[dict[str, Output], Field(min_length=1)] | None = None,
        copy: Texts = [],
        link: Texts = [],
        stdin: str | None = None,
        env: dict[str, str | int | float] = {},
        delimiters: tuple[Text, Text] = ("{{", "}}"),
        timeout: Seconds | None = None,
        exit_codes: Annotated[list[int], Field(min_length=1)] = [0],
        success_text: Texts = [],
        error_text: Texts = [],
        logs: Texts = [],
        keep: bool = False,
        study_folder: Path,
    ) -> None:
        self.keep = keep
        self.outputs = {
            name: replace(o, file=o.file and inside(o.file, f"simulator.outputs.{name}.file"))
            for name, o in (outputs or {"y": Output()}).items()
        }
        self._success, self._errors = success_text, error_text
        if stdin and command[1:]:
            raise tc.SettingsError(
                "simulator.stdin does not say which command of the chain it is for. "
                f'Write that one as {{ command = [...], stdin = "{stdin}" }}.'
            )
        results = [output.file for output in self.outputs.values() if output.file]
        results += [inside(name, "simulator.logs") for name in logs]
        self._solver = Solver(
            [replace(command[0], stdin=stdin)] if stdin else command,
            base=study_folder,
            templates=templates,
            copy=copy,
            link=link,
            env=env,
            results=list(dict.fromkeys(results)),
            timeout=timeout,
            exit_codes=exit_codes,
            delimiters=delimiters,
        )
        self.files = self._solver.files

    def check_inputs(self, names: list[str]) -> None:
        used = check_names(self._solver.placeholders, names)
        if unused := [name for name in names if name not in used]:
            raise tc.SettingsError(
                f"No template, argument or environment value has a placeholder for the input "
                f"{', '.join(unused)}, so the solver would never see it. "
                "Add one, or remove the input."
            )

    def run(self, inputs: Mapping[str, float], context: tc.RunContext) -> dict[str, float]:
        job = self._solver.execute(self._solver.prepare(inputs, context), context)
        for text in self._errors:
            if line := line_with(text, job):
                raise job.crash(f"the error text {text!r} was printed: {line}")
        for text in self._success:
            if not line_with(text, job):
                raise job.crash(f"the success text {text!r} was not printed")
        return {name: self._read(name, job, context) for name in self.outputs}

    def _read(self, name: str, job: Job, context: tc.RunContext) -> float:
        output = self.outputs[name]
        file = output.file or "standard output"
        decks = [job.folder / deck for deck in self._solver.decks if (job.folder / deck).is_file()]
        try:
            value, source = read(output, job.folder / (output.file or STDOUT), decks)
        except Unreadable as fault:
            raise job.crash(f"cannot read {name} from {file}: {fault}", "unreadable") from None
        context.note(name, f"{value!r}, from {file}, {source}")
        return value


@tc.hookimpl
def tailcouple_simulators() -> dict[str, Callable[..., Any]]:
    return {"executable": Executable}
