"""Reading a text file of any size, encoding and line ending in flat memory."""

import codecs
import re
from collections import deque
from collections.abc import Iterator
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple, TextIO

BLOCK = 1 << 20
_OVERLAP = 1 << 16  # How far a match may reach beyond its block.

_FALLBACK = "tailcouple-cp1252"


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows_text)


def wide_encoding(head: bytes) -> str | None:
    """The kind of UTF-16 in which a file that starts with `head` is written, if it is."""
    head = head[:200]
    for name, mark, high in (("utf-16-le", b"\xff\xfe", 1), ("utf-16-be", b"\xfe\xff", 0)):
        if head.startswith(mark) or head[high::2].count(0) > len(head) // 4 >= 1 + 4 * (
            head[1 - high :: 2].count(0)
        ):
            return name
    return None


def decode(data: bytes) -> str:
    """UTF-8 where it is valid, and the Western code page elsewhere."""
    return data.decode("utf-8", _FALLBACK)


def open_text(path: Path) -> TextIO:
    with path.open("rb") as raw:
        encoding = wide_encoding(raw.read(200)) or "utf-8"
    stream = path.open(encoding=encoding, errors=_FALLBACK)
    if stream.read(1) != "\ufeff":
        stream.seek(0)
    return stream


def _blocks(path: Path) -> Iterator[str]:
    """The text in whole lines. A line longer than a block is folded at a blank."""
    with open_text(path) as stream:
        carried = ""
        while text := carried + stream.read(BLOCK):
            rest = stream.readline(BLOCK)
            text, carried = text + rest, ""
            if len(rest) == BLOCK and not rest.endswith("\n"):
                cut = text.rfind(" ", -BLOCK // 2) + 1 or len(text)
                text, carried = text[:cut], text[cut:]
            yield text if text.endswith("\n") else text + "\n"


class Hit(NamedTuple):
    """Where a match, or its group, is. Lines count from 1 and columns from 0."""

    line: int
    start: int
    end: int


class Listing:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._rewind()

    def _rewind(self) -> None:
        self._rest = _blocks(self._path)
        self._first = 1
        self._lines: list[str] = []

    def line(self, number: int) -> str | None:
        """Line `number`, or None beyond the end. Quick when asked in rising order."""
        if number < self._first:
            self._rewind()
        while number >= self._first + len(self._lines):
            self._first += len(self._lines)
            self._lines = []
            if (block := next(self._rest, None)) is None:
                return None
            if number < self._first + (count := block.count("\n")):
                self._lines = block.split("\n")[:-1]
            else:
                self._first += count
        return self._lines[number - self._first]

    def lines(self, number: int = 1) -> Iterator[tuple[int, str]]:
        """The numbered lines from `number` on."""
        while (line := self.line(number)) is not None:
            yield number, line
            number += 1

    def hits(self, pattern: re.Pattern[str], group: int = 0, sparse: bool = False) -> Iterator[Hit]:
        """Every match; or, if `sparse`, enough of them to include the last."""
        first, resume = 1, 0
        for block, following in pairwise(chain(_blocks(self._path), [""])):
            window = block + following[:_OVERLAP]
            line, counted = first, 0
            size = len(block)
            inside = [m for m in pattern.finditer(window, resume) if m.start() < size]
            for match in inside[-1:] if sparse else inside:
                start, end = match.span(group) if match.start(group) >= 0 else (match.end(),) * 2
                start += len(window[start:end]) - len(window[start:end].lstrip("\n"))
                line += window.count("\n", counted, start)
                counted, margin = start, window.rfind("\n", 0, start) + 1
                yield Hit(line, start - margin, end - margin)
            resume = max(0, inside[-1].end() - size) if inside else 0
            first += block.count("\n")

    def last(self, pattern: re.Pattern[str], group: int = 0) -> Hit | None:
        found = deque(self.hits(pattern, group, sparse=True), maxlen=1)
        return found[0] if found else None
