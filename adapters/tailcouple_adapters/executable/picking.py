"""Picking one number from a line. Where there is a doubt, there is no number."""

import re

from tailcouple_adapters.executable.tokens import Decimal, Token, tokens


class Unreadable(Exception):
    """An output has no number that can be trusted."""


def value_of(token: Token) -> float:
    if token.value is None:
        raise Unreadable(token.fault or f"{token.text!r} is not a number")
    return token.value


def only(text: str, decimal: Decimal) -> float:
    """The number that `text` consists of, with a unit or not."""
    found = tokens(text, decimal)
    if not found:
        raise Unreadable("the field is empty")
    value = value_of(found[0])
    if text.lstrip().startswith("(") and text.rstrip().endswith(")"):
        raise Unreadable(f"the brackets of {text.strip()!r} may mean that it is negative")
    if not all(token.is_word for token in found[1:]):
        raise Unreadable(f"{text.strip()!r} is more than one number")
    return value


def first(line: str, start: int, decimal: Decimal) -> float | None:
    """The first number from `start` on, or None if there are only words."""
    found = tokens(line, decimal, start)
    numbers = [token for token in found if not token.is_word]
    if not numbers:
        return None
    head = numbers[0]
    value = value_of(head)
    if len(numbers) > 1 and re.fullmatch(r"[+-]?\d+(?:[^\W\d]+)?", head.text):
        # As in "AT NODE 12 = 0.5", "(1) 0.5" or "1 234.5". Units in brackets are no label.
        before = re.sub(r"[(\[][^()\[\]]*[)\]]", "", line[start : head.start])
        labelled = re.search(r"[^\W\d]|#|[(\[]", before) or not head.text[-1].isdigit()
        if labelled or re.match(r"\s*[=:)\]]|[/^]|\s\d{3}(?!\d)", line[head.end :]):
            raise Unreadable(
                f"{head.text!r} may be a label and {numbers[1].text!r} the value; say which with "
                f"field = {found.index(head) + 1} or field = {found.index(numbers[1]) + 1}"
            )
    return value


def field(line: str, start: int, number: int, decimal: Decimal) -> float:
    """Field `number`, counting words and numbers from `start`."""
    found = tokens(line, decimal, start)
    for token in found[: number - 1]:
        if token.merged:
            raise Unreadable(f"field {number} cannot be counted (use columns), since {token.fault}")
    if len(found) < number:
        raise Unreadable(f"there is no field {number}, only {len(found)}")
    return value_of(found[number - 1])


def columns(line: str, low: int, high: int, decimal: Decimal) -> float:
    """The number in columns `low` to `high`, counted from 1."""
    text = line[low - 1 : high]
    value = only(text, decimal)
    # Digits next door may be another field's. A sign, a point or an exponent cannot be.
    left, right = line[: low - 1], line[high:]
    cuts_start = re.search(r"[-+]\.?\d*$|(?<![\d.])\d*\.$", left) and re.match(r"[\d.]", text)
    cuts_end = bool(text[-1].strip() and re.match(r"[edq][+-]?\d|\.#", right, re.IGNORECASE))
    if text[-1].isdigit() and re.search(r"[edq][+-]?\d$", text, re.IGNORECASE):
        cuts_end = right[:1].isdigit()
    if cuts_start or cuts_end:
        raise Unreadable(f"columns {low} to {high} hold {text!r}, which is only part of a number")
    return value


def captured(line: str, start: int, end: int, decimal: Decimal) -> float:
    """The number that a regular expression captured, provided that it captured all of it."""
    value = only(line[start:end], decimal)
    for token in tokens(line, decimal):
        spills = (
            token.start < end and token.end > start and (token.start < start or token.end > end)
        )
        if spills and not token.is_word and token.value != value:
            raise Unreadable(
                f"the regex captured {line[start:end]!r}, which is only part of {token.text!r}"
                + (f", and {token.fault}" if token.fault else r"; try (\S+)")
            )
    return value
