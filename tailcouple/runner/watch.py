"""Files that change while a study runs: the simulator's own, and those that its runs share."""

import os
import time
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from tailcouple.errors import TailcoupleError
from tailcouple.simulators.fingerprint import file_digest, files_in
from tailcouple.storage.journal import JOURNAL

_Stamp = tuple[int, int, int]

_COMPARED_BYTES = 2**26
"""A file up to this size may be saved again unchanged. A larger one is known by its stamp alone."""
_RECORDS = ("journal.", "verification.", "history.nc", "runs", "jobs", "arrays")
_MOST_ENTRIES = 5000
"""How much of a shared folder is looked at, nearest first: it may be a home directory."""


def _stamp(facts: os.stat_result) -> _Stamp:
    return facts.st_size, facts.st_mtime_ns, facts.st_ino


class ModelFiles:
    """The files that each run reads anew, which must stay as they were when the study started."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._paths = list(paths)
        self._stamps = self._look()
        small = [file for file, (size, *_) in self._stamps.items() if size <= _COMPARED_BYTES]
        self._digests = {file: file_digest(file) for file in small}

    def _look(self) -> dict[Path, _Stamp]:
        stamps = {}
        for file in (file for path in self._paths for file in files_in(path)):
            with suppress(OSError):
                stamps[file] = _stamp(file.stat())
        return stamps

    def check(self) -> None:
        """Raise if one has changed. Call it before a run starts, and before it is recorded."""
        before, now = self._stamps, self._look()
        for file in sorted({file for file, _ in now.items() ^ before.items()}):
            if not (file in now and self._digests.get(file, "") == file_digest(file)):
                raise TailcoupleError(
                    f"The simulator's file {file} changed while the study was running. The runs "
                    "that finished before that are kept, and any unfinished ones will be made "
                    "again. Restore the file and resume; or, if the earlier results still hold, "
                    "resume with --accept-changes (accept_changes=True in Python)."
                )
        self._stamps = now


class SharedFolders:
    """Finds the files that more than one run writes to, where runs are made side by side."""

    def __init__(self, folders: Iterable[Path], study: Path | None) -> None:
        self._folders, self._study = list(dict.fromkeys(folders)), study
        self._stamps = self._look()
        self._writers: dict[Path, set[int]] = {}
        """For a file, the runs that were in flight at every one of its changes."""
        self._flown: set[int] = set()
        self._side_by_side = False
        self._due = 0.0

    def _look(self) -> dict[Path, _Stamp]:
        logs = set()  # The study's own output may be going to a file here.
        for descriptor in (1, 2):
            with suppress(OSError):
                logs.add(os.fstat(descriptor).st_ino)
        found = (pair for f in self._folders for pair in islice(_entries(f), _MOST_ENTRIES))
        return {
            path: stamp
            for path, stamp in found
            if stamp and stamp[2] not in logs and not self._is_the_study(path)
        }

    def _is_the_study(self, path: Path) -> bool:
        """For a study that is recorded in the shared folder itself."""
        if self._study is None or not path.is_relative_to(self._study):
            return False
        return path.relative_to(self._study).parts[0].startswith(_RECORDS)

    def found(self, flown: Collection[int], flying: Collection[int]) -> list[str]:
        """The names of those files so far, given the runs in flight since the last call and now."""
        self._flown |= set(flown)
        self._side_by_side |= len(flown) > 1
        if self._flown and (not flying or time.monotonic() >= self._due):
            started, before, self._stamps = time.monotonic(), self._stamps, self._look()
            for path, _ in before.items() ^ self._stamps.items():
                self._writers[path] = self._writers.get(path, self._flown) & self._flown
            self._flown = set(flying)
            self._due = started + 20 * (time.monotonic() - started)
        shared = [path for path, runs in self._writers.items() if self._side_by_side and not runs]
        return sorted(self._name(path) for path in shared)

    def _name(self, path: Path) -> str:
        return next(str(path.relative_to(f)) for f in self._folders if path.is_relative_to(f))


def _entries(folder: Path) -> Iterator[tuple[Path, _Stamp | None]]:
    """Each file with its stamp, and each folder, but for hidden ones and recorded studies."""
    waiting = deque([folder])
    while waiting:
        with suppress(OSError), os.scandir(waiting.popleft()) as entries:
            for entry in entries:
                path = Path(entry.path)
                with suppress(OSError):
                    if not entry.is_dir(follow_symlinks=False):
                        yield path, _stamp(entry.stat())
                    elif not entry.name.startswith((".", "__")) and not (path / JOURNAL).exists():
                        # Beneath a root, as in a container, lies all that the system writes.
                        if folder != folder.parent:
                            waiting.append(path)
                        yield path, None
