"""Reading one output of a finished run."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from tailcouple_adapters.executable import readers, structured
from tailcouple_adapters.executable.listing import Listing, open_text
from tailcouple_adapters.executable.output import Output
from tailcouple_adapters.executable.picking import Unreadable
from tailcouple_adapters.executable.readers import Place


def read(output: Output, path: Path, decks: Sequence[Path] = ()) -> tuple[float, str]:
    """The output's value, and the words that say where it was found."""
    if not path.is_file():
        raise Unreadable("the file was not written")
    places = _places(output, path, decks)
    if output.reduce == "first":
        places = islice(places, 1)
    elif output.reduce == "last" or (output.regex and not output.reduce):
        places = iter(deque(places, maxlen=1))
    head = list(islice(places, 2))
    if not head:
        raise Unreadable("it holds no number")
    if len(head) > 1 and not output.reduce:
        raise Unreadable(
            f"there are several values ({head[0].where}, {head[1].where}, ...); say which with "
            "'after', or set reduce to max, min, absmax, sum, mean, first or last"
        )
    return _reduced(output, chain(head, places))


def _places(output: Output, path: Path, decks: Sequence[Path]) -> Iterator[Place]:
    if output.json is not None:
        return structured.in_json(path, output)
    if output.csv_column:
        return structured.in_csv(path, output)
    if not (output.after or output.regex):
        return readers.by_position(Listing(path), output)
    deck = ""
    # A program that gives back exactly its deck, as cat does, is meant to.
    if not output.echo and not any(_same(path, file) for file in decks):
        for file in decks:
            with open_text(file) as stream:
                deck += stream.read() + "\n"
    return (readers.after if output.after else readers.by_regex)(Listing(path), output, deck)


def _same(one: Path, other: Path) -> bool:
    return one.stat().st_size == other.stat().st_size and one.read_bytes() == other.read_bytes()


def _reduced(output: Output, places: Iterator[Place]) -> tuple[float, str]:
    total, count, best = 0.0, 0, -math.inf
    for place in places:
        try:
            value = place.read()
        except Unreadable as fault:
            raise Unreadable(f"{fault}, at {place.where}: {place.text.strip()[:200]}") from None
        value = abs(value) if output.reduce == "absmax" else value
        total, count = total + value, count + 1
        if (score := -value if output.reduce == "min" else value) > best:
            best, result, source = score, value, f"{place.where}: {place.text.rstrip()[:200]}"
    if output.reduce in ("sum", "mean"):
        result = total / count if output.reduce == "mean" else total
        source = f"the largest at {source}"
    return result, source if count == 1 else f"the {output.reduce} of {count} values; {source}"
