"""Finding an output's values in a text listing: after a marker, by position or by a regex."""

import functools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from tailcouple_adapters.executable import picking
from tailcouple_adapters.executable.listing import Hit, Listing
from tailcouple_adapters.executable.output import Output
from tailcouple_adapters.executable.picking import Unreadable
from tailcouple_adapters.executable.tokens import tokens

_LINES_SEARCHED = 100  # How far below its marker a number may be without skip_lines.


@dataclass(frozen=True)
class Place:
    """Where a value should be. It is read only if it is needed."""

    where: str
    text: str
    read: Callable[[], float]


def _line(number: int, text: str, read: Callable[..., float], *arguments: object) -> Place:
    return Place(f"line {number}", text, functools.partial(read, text, *arguments))


def _marker(text: str) -> re.Pattern[str]:
    """Matches `text`, but not "STEP 1" in "STEP 10", nor "sag" in "sag_limit" or "sag2"."""
    pattern = literal = re.escape(text)
    # The look-behind comes second, since a pattern that starts with plain text is found faster.
    if text[0].isalpha():
        pattern += rf"(?<![^\W\d]{literal})"
    elif text[0].isdigit():
        pattern += rf"(?<![\d.]{literal})"
    if text[-1].isalpha():
        pattern += r"(?!(?!NaN|Infinity)[^\W\d]|\d+(?![\d.,]))"
    elif text[-1].isdigit():
        pattern += r"(?!\d|\.\d)"
    return re.compile(pattern)


def _hits(listing: Listing, output: Output, pattern: re.Pattern[str], group: int) -> Iterable[Hit]:
    if output.reduce:
        return listing.hits(pattern, group)
    return [hit] if (hit := listing.last(pattern, group)) else []


def _refuse_echo(listing: Listing, hit: Hit, matched: str, deck: Iterable[str]) -> None:
    """Solvers repeat their deck, so one that stops early leaves the marker in the echo alone."""
    line = str(listing.line(hit.line))
    printed, marker = _plain(line), _plain(matched)
    for given in map(_plain, deck):
        # A deck's line that is just the marker is no echo in a longer heading.
        exact = len(given) > len(marker) or not re.search(r"[^\W\d]", printed.removesuffix(given))
        if marker in given and printed.endswith(given) and exact:
            raise Unreadable(
                f"line {hit.line} only repeats the deck's {line.strip()!r} "
                "(set echo = true if that is the line to read)"
            )


def _lines_with(pattern: re.Pattern[str], text: str) -> set[str]:
    """The lines in which a match ends. `text` ends with a line break."""
    ends = (max(match.start(), match.end() - 1) for match in pattern.finditer(text))
    return {text[text.rfind("\n", 0, end) + 1 : text.find("\n", end)] for end in ends}


def _plain(line: str) -> str:
    return " ".join(line.casefold().split()).rstrip("|*#> ")


def after(listing: Listing, output: Output, deck: str) -> Iterator[Place]:
    marker = str(output.after)
    roughly = re.compile(r"\s+".join(map(re.escape, marker.split())), re.IGNORECASE)
    suspects = _lines_with(roughly, deck)
    hit = None
    for hit in _hits(listing, output, _marker(marker), 0):
        _refuse_echo(listing, hit, marker, suspects)
        yield from _placed(listing, output, hit.line, hit.end)
    if hit is None:
        loose = listing.last(roughly)
        near = f"; nearest is {str(listing.line(loose.line)).strip()[:100]!r}" if loose else ""
        raise Unreadable(f"{marker!r} does not occur{near}")


def by_position(listing: Listing, output: Output) -> Iterator[Place]:
    """With no marker: a line counted from the top, or else every number in the file."""
    if output.skip_lines or output.field or output.columns:
        yield from _placed(listing, output, 1, 0)
        return
    for number, line in listing.lines():
        for token in tokens(line, output.decimal):
            if not token.is_word:
                yield Place(f"line {number}", line, functools.partial(picking.value_of, token))


def _placed(listing: Listing, output: Output, number: int, start: int) -> Iterator[Place]:
    if output.skip_lines:
        number, start = number + output.skip_lines, 0
    if (line := listing.line(number)) is None:
        raise Unreadable(f"the file ends before line {number}")
    if not (output.skip_lines or output.field or output.columns):
        yield _first_below(listing, output, number, start)
        return
    yield _line(number, line, _pick, start, output)
    if output.reduce and (output.skip_lines or not output.after):
        yield from _further_rows(listing, output, number, line)


def _pick(line: str, start: int, output: Output) -> float:
    if output.columns:
        return picking.columns(line, *output.columns, output.decimal)
    if output.field:
        return picking.field(line, start, output.field, output.decimal)
    if (value := picking.first(line, start, output.decimal)) is None:
        raise Unreadable("there is no number")
    return value


def _first_below(listing: Listing, output: Output, number: int, start: int) -> Place:
    """The first number after the marker, on its line or a later one."""
    promised = False
    for below, line in islice(listing.lines(number), _LINES_SEARCHED):
        found = tokens(line, output.decimal, start)
        # After "SAG =", a line such as "TIME 3.2" is something else.
        if promised and found and found[0].is_word:
            break
        if not all(token.is_word for token in found):
            return _line(below, line, _pick, start, output)
        promised = promised or (below == number and "=" in line[max(0, start - 2) :])
        start = 0
    raise Unreadable(f"no number follows {output.after!r} on line {number}")


def _further_rows(listing: Listing, output: Output, number: int, top: str) -> Iterator[Place]:
    """The rest of the table whose first row is `top`."""

    def shape(line: str) -> tuple[bool, bool]:
        words = [token.is_word for token in tokens(line, output.decimal)]
        return all(words), any(words[:1])

    expected = shape(top)
    count = 1
    for below, line in islice(listing.lines(number + 1), output.rows and output.rows - 1):
        if not output.rows and (shape(line) != expected or (output.after or "\n") in line):
            return
        count += 1
        yield _line(below, line, _pick, 0, output)
    if output.rows and count < output.rows:
        raise Unreadable(f"the table at line {number} has {count} rows and not {output.rows}")


def by_regex(listing: Listing, output: Output, deck: str) -> Iterator[Place]:
    pattern = re.compile(str(output.regex), re.MULTILINE)
    group = pattern.groupindex.get("value", min(pattern.groups, 1))
    suspects = _lines_with(re.compile(pattern.pattern, re.MULTILINE | re.IGNORECASE), deck)
    hit = None
    for hit in _hits(listing, output, pattern, group):
        line = str(listing.line(hit.line))
        _refuse_echo(listing, hit, line[hit.start : hit.end], suspects)
        yield _line(hit.line, line, picking.captured, hit.start, hit.end, output.decimal)
    if output.reduce != "first":
        _refuse_missed(listing, pattern, hit.line if hit and output.reduce in (None, "last") else 0)
    if hit is None:
        raise Unreadable(f"the regex {output.regex!r} matches nothing")


def _refuse_missed(listing: Listing, pattern: re.Pattern[str], beyond: int) -> None:
    """A regex for digits passes over "SAG = *****", and would give an earlier iteration's value.
    So find the lines that fail to match only because of what stands in the number's place."""
    lead = re.split(r"(?<!\\)\((?!\?[^P])", pattern.pattern)[0]
    if lead == pattern.pattern or not re.search(r"(?<!\\)[A-Za-z]", lead):
        return
    try:
        loose = re.compile(lead + r"[ \t]*([^\s\d.]\S*|\S*\d[^\s\d.]\S*)", re.MULTILINE)
    except re.error:
        return
    reach = pattern.pattern.count("\\n") + pattern.pattern.count("\n")
    for hit in listing.hits(loose, 1):
        if hit.line <= beyond:
            continue
        top = max(1, hit.line - reach)
        lines = [line for _, line in islice(listing.lines(top), hit.line + reach + 1 - top)]
        line, matches = lines[hit.line - top], len(pattern.findall("\n".join(lines)))
        field = tokens(line[hit.start : hit.end])[:1]
        for ordinary in ("1.0", "1.0E+00", "1.0e+00") if field and not field[0].is_word else ():
            lines[hit.line - top] = line[: hit.start] + ordinary + line[hit.end :]
            if len(pattern.findall("\n".join(lines))) > matches:
                raise Unreadable(f"the regex passes over line {hit.line}: {line.strip()[:200]}")
