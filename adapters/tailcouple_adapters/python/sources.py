"""A model file and the modules that it imports from beside it, as they were when first read."""

import ast
import importlib
import importlib.abc
import importlib.util
import sys
import threading
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any

Sources = dict[str, bytes]
"""Python files by their path from the model's folder."""

_NEVER_LOCAL = {*sys.stdlib_module_names, "tailcouple", "tailcouple_adapters"}

_lock = threading.RLock()


def gather(file: Path) -> Sources:
    """`file` and every module that it imports, however indirectly, from its own folder."""
    found: Sources = {}
    waiting = [file.name]
    while waiting:
        name = waiting.pop()
        if name not in found and (file.parent / name).is_file():
            found[name] = (file.parent / name).read_bytes()
            for parts in _imports(found[name], PurePosixPath(name).parts[:-1]):
                if parts and parts[0] not in _NEVER_LOCAL:
                    stems = ["/".join(parts[: i + 1]) for i in range(len(parts))]
                    waiting += [stem + end for stem in stems for end in (".py", "/__init__.py")]
    return found


def _imports(source: bytes, package: tuple[str, ...]) -> Iterator[list[str]]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # Importing it will say what is wrong.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else ()
            middle = node.module.split(".") if node.module else []
            yield from ([*start, *middle, alias.name] for alias in node.names)


class Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports from `sources` and not from the disk, so that every run has the same model, whatever
    is edited meanwhile and whatever another study has imported under the same names."""

    def __init__(self, sources: Sources, main: str, folder: Path) -> None:
        self._sources = sources
        self._folder = folder
        self._files = {
            name.removesuffix(".py").removesuffix("/__init__").replace("/", "."): name
            for name in sorted(sources)
            if name != main
        }
        for module in list(self._files):
            while module := module.rpartition(".")[0]:
                self._files.setdefault(module, module.replace(".", "/") + "/__init__.py")
        # A model called random.py or scipy.py must not take the place of the real one.
        stem = PurePosixPath(main).stem
        taken = stem in sys.stdlib_module_names or "site-packages" in str(sys.modules.get(stem))
        self._main = stem if stem.isidentifier() and not taken else "tailcouple_model"
        self._files[self._main] = main
        self._modules: dict[str, ModuleType] = {}

    def main(self) -> ModuleType:
        """The model's module, with this importer in charge of its neighbours' names."""
        with _lock:
            if sys.meta_path[0] is not self:
                for other in [finder for finder in sys.meta_path if isinstance(finder, Importer)]:
                    other._retire()
                for name in self._files:
                    sys.modules.pop(name, None)
                sys.modules.update(self._modules)
                sys.meta_path.insert(0, self)
                # For what cannot be read as source, such as a compiled extension.
                sys.path.append(str(self._folder))
            return importlib.import_module(self._main)

    def _retire(self) -> None:
        sys.meta_path.remove(self)
        if str(self._folder) in sys.path:
            sys.path.remove(str(self._folder))
        for name, module in self._modules.items():
            if sys.modules.get(name) is module:
                del sys.modules[name]

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname not in self._files:
            return None
        file = self._folder / self._files[fullname]
        inside = [str(file.parent)] if file.name == "__init__.py" else None
        return importlib.util.spec_from_file_location(
            fullname, file, loader=self, submodule_search_locations=inside
        )

    def exec_module(self, module: ModuleType) -> None:
        name = self._files[module.__name__]
        exec(compile(self._sources.get(name, b""), self._folder / name, "exec"), vars(module))
        self._modules[module.__name__] = module
