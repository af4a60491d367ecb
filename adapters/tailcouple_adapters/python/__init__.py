"""`type = "python"`: a Python function, in the study's process or in one of its own."""

import atexit
import functools
import pickle
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import tailcouple as tc
from tailcouple_adapters.process import Job, Seconds
from tailcouple_adapters.python.model import Model


class Python:
    """A Python function of the inputs."""

    def __init__(
        self,
        function: str | Callable[..., Any],
        *,
        files: list[Path] | None = None,
        isolate: bool = False,
        timeout: Seconds | None = None,
        keep: bool = False,
        study_folder: Path,
    ) -> None:
        self._function = function if callable(function) else Model.named(function, study_folder)
        self._data = files or []
        self._isolate = isolate or timeout is not None
        self._timeout = timeout
        self.keep = keep
        self.files = list(self._data)
        for file in self._data:
            if not file.exists():
                raise tc.SettingsError(f"simulator.files names {file}, but there is no such file.")
        if isinstance(self._function, Model):
            self._function.load()
            self.files += [self._function.folder / name for name, _ in self._function.sources]

    @property
    def function(self) -> Callable[..., Any]:
        """The function itself, whose parameters the inputs must match."""
        return self._function.load() if isinstance(self._function, Model) else self._function

    def run(self, inputs: Mapping[str, float], context: tc.RunContext) -> Any:
        function = self._function
        if isinstance(function, Model) and any(context.local(f) != f for f in self._data):
            home = function.folder
            inside = [file for file in self._data if file.is_relative_to(home)]
            copies = tuple((file.relative_to(home), context.local(file)) for file in inside)
            function = replace(function, folder=_folder_of(copies))
        return self._isolated(function, inputs, context) if self._isolate else function(**inputs)

    def _isolated(
        self, function: Callable[..., Any], inputs: Mapping[str, float], context: tc.RunContext
    ) -> Any:
        job = Job(context, self._timeout)
        if not isinstance(function, Model):
            function = tc.simulator("python", function=function)  # It carries the user's code.
        with tempfile.TemporaryDirectory(dir=job.folder) as exchange:
            request, reply = Path(exchange, "request"), Path(exchange, "reply")
            request.write_bytes(pickle.dumps(sys.path) + pickle.dumps((function, inputs)))
            python = [sys.executable, "-P", "-u", "-X", "faulthandler"]
            job.run([*python, "-m", f"{__name__}.child", str(request), str(reply)], cwd=Path.cwd())
            if not reply.exists():
                raise job.crash("the function ended its process without returning")
            outcome, value = pickle.loads(reply.read_bytes())
        if outcome == "returned":
            return value
        raise tc.TailcoupleError(value) if outcome == "error" else job.crash(value, outcome)


@functools.cache
def _folder_of(copies: tuple[tuple[Path, Path], ...]) -> Path:
    """A folder on a worker in which the model finds its data files where it would at home."""
    folder = Path(tempfile.mkdtemp(prefix="tailcouple-model-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, copy in sorted(copies):
        if not (folder / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).symlink_to(copy)
    return folder


@tc.hookimpl
def tailcouple_simulators() -> dict[str, Callable[..., Any]]:
    return {"python": Python}
