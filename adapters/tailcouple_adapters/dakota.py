"""`type = "dakota"`: an analysis driver written for Dakota's fork or system interface."""
# ruff: noqa: B006 - the defaults are never changed, and `tailcouple plugins` shows them.

import os
import re
import shlex
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

import tailcouple as tc
from tailcouple_adapters.executable import Texts
from tailcouple_adapters.executable.command import Arguments, Step
from tailcouple_adapters.executable.listing import open_text
from tailcouple_adapters.executable.solver import Solver
from tailcouple_adapters.executable.staging import inside
from tailcouple_adapters.executable.template import check_names
from tailcouple_adapters.executable.tokens import tokens
from tailcouple_adapters.process import Job, Seconds

_LABEL = re.compile(r"(?!(?:nan|inf|infinity)\b)[^\W\d]", re.IGNORECASE)


class Dakota:
    """A Dakota analysis driver, run unchanged as `command PARAMETERS RESULTS`."""

    def __init__(
        self,
        command: str | Arguments,
        *,
        outputs: Annotated[Texts, Field(min_length=1)] = ["y"],
        parameters_file: str = "params.in",
        results_file: str = "results.out",
        aprepro: bool = False,
        analysis_components: Texts = [],
        templates: dict[str, Path] = {},
        copy: Texts = [],
        link: Texts = [],
        env: dict[str, str | int | float] = {},
        timeout: Seconds | None = None,
        keep: bool = False,
        study_folder: Path,
    ) -> None:
        _check_labels(outputs, "simulator.outputs")
        self.outputs, self.keep = outputs, keep
        self._aprepro, self._components = aprepro, analysis_components
        self._parameters = inside(parameters_file, "simulator.parameters_file")
        self._results = inside(results_file, "simulator.results_file")
        # Dakota, too, splits analysis_drivers into words itself.
        words = shlex.split(command) if isinstance(command, str) else command
        if not words:
            raise tc.SettingsError("simulator.command is empty, but it should name the driver.")
        self._driver = " ".join(words)
        names = {"DAKOTA_PARAMETERS_FILE": self._parameters, "DAKOTA_RESULTS_FILE": self._results}
        self._solver = Solver(
            [Step([*words, self._parameters, self._results])],
            base=study_folder,
            templates=templates,
            copy=copy,
            link=link,
            env=env | names,
            results=[self._results],
            written=[self._parameters],
            timeout=timeout,
        )
        self.files = self._solver.files
        self._order: list[str] = []

    def check_inputs(self, names: list[str]) -> None:
        _check_labels(names, "inputs")
        check_names(self._solver.placeholders, names)
        self._order = names  # Some drivers read their variables by position.

    def run(self, inputs: Mapping[str, float], context: tc.RunContext) -> dict[str, float]:
        values = self._solver.prepare(inputs, context)
        written = {name: f"{values[name]:.15e}" for name in self._order or values}
        context.wrote({name: float(text) for name, text in written.items()})
        text = "".join(self._line(*row) for row in self._rows(written, context.id))
        (context.folder / self._parameters).parent.mkdir(parents=True, exist_ok=True)
        (context.folder / self._parameters).write_text(text, encoding="utf-8")
        context.note(self._parameters, text)
        # As under Dakota, a driver finds the programs in its own folder by their bare names.
        path = os.pathsep.join([".", *os.get_exec_path()])
        return self._read(self._solver.execute(values, context, PATH=path), context)

    def _rows(self, written: Mapping[str, str], id: int) -> list[tuple[Any, str, str]]:
        """Each line's value, its label, and its label in the APREPRO format if that differs."""
        quote = '"' if self._aprepro else ""
        return [
            (len(written), "variables", "DAKOTA_VARS"),
            *((text, name, "") for name, text in written.items()),
            (len(self.outputs), "functions", "DAKOTA_FNS"),
            *((1, f"ASV_{i}:{name}", "") for i, name in enumerate(self.outputs, 1)),
            (len(written), "derivative_variables", "DAKOTA_DER_VARS"),
            *((i, f"DVV_{i}:{name}", "") for i, name in enumerate(written, 1)),
            (len(self._components), "analysis_components", "DAKOTA_AN_COMPS"),
            *(
                (quote + text + quote, f"AC_{i}:{self._driver}", "")
                for i, text in enumerate(self._components, 1)
            ),
            (id, "eval_id", "DAKOTA_EVAL_ID"),
            (0, "metadata", "DAKOTA_METADATA"),
        ]

    def _line(self, value: Any, label: str, aprepro_label: str) -> str:
        if self._aprepro:
            return f"{'':20}{{ {aprepro_label or label:<15} = {value:>22} }}\n"
        return f"{'':20}{value:>23} {label}\n"

    def _read(self, job: Job, context: tc.RunContext) -> dict[str, float]:
        if not (job.folder / self._results).is_file():
            raise job.crash(f"the driver did not write {self._results}", "unreadable")
        with open_text(job.folder / self._results) as stream:
            text = stream.read()
        context.note(self._results, text)
        if text.lstrip().lower().startswith("fail"):
            raise job.crash(f"the driver reported {text.split()[0]!r}")
        try:
            return _results(text, self.outputs)
        except ValueError as fault:
            raise job.crash(f"cannot read {self._results}: {fault}", "unreadable") from None


def _results(text: str, outputs: list[str]) -> dict[str, float]:
    """One number for each output, in order, each with a label after it or not."""
    values: list[float] = []
    labelled = True
    for word in text.split():
        found = tokens(word)
        whole = found[0] if len(found) == 1 and found[0].text == word else None
        if whole and whole.value is not None and word[-1] in "0123456789.":
            values.append(whole.value)
            labelled = False
        elif labelled or not (word in outputs or _LABEL.match(word)):
            raise ValueError((whole and whole.fault) or f"{word!r} is not a number")
        elif word in outputs and outputs.index(word) != len(values) - 1:
            raise ValueError(
                f"value {len(values)} is labelled {word}, but simulator.outputs has the order "
                + ", ".join(outputs)
            )
        else:
            labelled = True
    if len(values) != len(outputs):
        raise ValueError(f"it has {len(values)} numbers, but the outputs are {', '.join(outputs)}")
    return dict(zip(outputs, values, strict=True))


def _check_labels(names: list[str], key: str) -> None:
    for name in names:
        if name.split() != [name] or names.count(name) > 1:
            raise tc.SettingsError(
                f"{key} has the name {name!r}, but Dakota's names are unique and have no blanks."
            )


@tc.hookimpl
def tailcouple_simulators() -> dict[str, Callable[..., Any]]:
    return {"dakota": Dakota}
