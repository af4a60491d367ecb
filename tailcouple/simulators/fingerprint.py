"""Digests of what decides a simulator's results, so that a study does not mix two models."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tailcouple.errors import SettingsError
from tailcouple.simulators.describe import Describer

# Settings that say how a run is made and cannot change what it gives.
_NEUTRAL = ("timeout", "keep", "isolate")


def digest(value: Any) -> str:
    return hashlib.sha256(Describer().text(value).encode(errors="replace")).hexdigest()[:16]


def code_fingerprint(simulator: Any) -> dict[str, str]:
    """The digest of a simulator given in Python: its source, and the values that it uses."""
    return {"the simulator's code or a value that it uses": digest(simulator)}


def file_fingerprint(paths: Iterable[Path]) -> dict[str, str]:
    """The digest of each file, and of each file in a folder, by a name that does not depend on
    where the study is or from where it is run."""
    found: dict[str, str] = {}
    for path in dict.fromkeys(paths):
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            name = file.relative_to(path.parent)
            if file.is_dir() or "__pycache__" in name.parts:
                continue
            try:
                with file.open("rb") as stream:
                    content = hashlib.file_digest(stream, "sha256").hexdigest()[:16]
            except OSError as error:
                raise SettingsError(f"Cannot read {file}: {error.strerror}.") from error
            label = f"the file {name.as_posix()}"
            found[label] = found.get(label, "") + content
    return found


@dataclass(frozen=True)
class Recipe:
    """How a plugin's simulator was made."""

    settings: Mapping[str, Any]
    sources: tuple[Path, ...]
    """The files of the plugin, if it is a local one."""
    digests: dict[str, str] | None = None

    def settled(self) -> "Recipe":
        """This recipe as plain data, which can be pickled whatever its settings hold."""
        if self.digests is not None:
            return self
        settings = {k: v for k, v in self.settings.items() if k not in _NEUTRAL}
        digests = {f"simulator.{key}": digest(value) for key, value in settings.items()}
        named = [path for path in _paths(settings) if path.is_file()]
        return replace(self, settings={}, sources=(*self.sources, *named), digests=digests)

    def fingerprint(self, files: Iterable[Path]) -> dict[str, str]:
        settled = self.settled()
        return (settled.digests or {}) | file_fingerprint([*settled.sources, *files])


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _paths(item)
