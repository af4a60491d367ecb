"""The function that `function = "model.py:name"` names."""

import difflib
import functools
import importlib
import socket
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tailcouple as tc
from tailcouple_adapters.python.sources import Importer, gather


@functools.lru_cache(maxsize=8)
def _importer(sources: tuple[tuple[str, bytes], ...], main: str, folder: Path) -> Importer:
    """One for each model, so that a worker imports it once and not for every run."""
    return Importer(dict(sources), main, folder)


@dataclass(frozen=True)
class Model:
    module: str
    """A file's name, or the name of an installed module if there are no `sources`."""
    name: str
    folder: Path
    sources: tuple[tuple[str, bytes], ...] = ()

    @classmethod
    def named(cls, function: str, base: Path) -> "Model":
        module, _, name = (part.strip() for part in function.rpartition(":"))
        if not module or not all(part.isidentifier() for part in name.split(".")):
            raise tc.SettingsError(
                f"simulator.function is {function!r}, but it should be a file and a function in "
                'it, as in "model.py:column", or an installed one, as in "package.module:column".'
            )
        file = base / Path(module if module.endswith(".py") else f"{module}.py").expanduser()
        if file.is_file():
            return cls(file.name, name, file.parent, tuple(gather(file).items()))
        if module.endswith(".py"):
            raise tc.SettingsError(f"simulator.function names {file}, but there is no such file.")
        return cls(module, name, base)

    def load(self) -> Callable[..., Any]:
        try:
            if self.sources:
                found: Any = _importer(self.sources, self.module, self.folder).main()
            else:
                found = importlib.import_module(self.module)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if Path(frame.filename).is_relative_to(self.folder)]
            place = "".join(f" ({Path(f.filename).name}, line {f.lineno})" for f in own[-1:])
            raise tc.SettingsError(
                f"simulator.function: {self.module} cannot be imported on {socket.gethostname()}: "
                f"{type(error).__name__}: {error}{place}"
            ) from error
        for part in self.name.split("."):
            if not hasattr(found, part):
                valid = [n for n in dir(found) if n[0] != "_" and callable(getattr(found, n))]
                nearest = difflib.get_close_matches(part, valid, n=10, cutoff=0)
                raise tc.SettingsError(
                    f"simulator.function names {part!r}, which {self.module} does not define. "
                    f"Valid, nearest first: {', '.join(nearest) or 'none'}."
                )
            found = getattr(found, part)
        if not callable(found):
            raise tc.SettingsError(
                f"simulator.function names {self.name}, which is {found!r:.80}, not a function."
            )
        return found

    def __call__(self, /, **inputs: float) -> Any:
        return self.load()(**inputs)
