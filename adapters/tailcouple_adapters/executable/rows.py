"""Telling a table's rows from its page headers, and whether their fields can be counted."""

import bisect
import re
from functools import cached_property

from tailcouple_adapters.executable.tokens import Decimal, Token, tokens

PAGE = re.compile(
    r"(?<![^\W\d])(?:page|seite|sheet|blatt|p[aá]gina|pag\.|pg\.?)"
    r"[ .:#=]{0,12}(?:no?\.? {0,9})?\d+",
    re.IGNORECASE,
)
CONTINUED = re.compile(r"[-(,]? ?\b(?:continued|cont'?d\.?|cont\.)\)?(?!\w)", re.IGNORECASE)
_MONTH = r"\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE = re.compile(
    rf"(?<![\d.])\d{{1,4}}([-/]) ?\d\d?\1 ?\d{{2,4}}(?![\d.])"
    rf"|{_MONTH}[-\d :,]{{1,20}}(?:19|20)\d\d\b",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"\W*(?:(?:sub|grand )?totals?|sum|summe|gesamt|system|overall|average|mean"
    r"|m(?:ax|in)(?:imum)?)(?![\w-])",
    re.IGNORECASE,
)
_CARRIAGE_CONTROL = re.compile(r"^1(?![\d.,])")  # Fortran's way to start a page
_ONLY_A_PAGE = re.compile(r"\W*(?:page|seite) +\d+(?: *(?:of|von|/) *\d+)?\W*", re.IGNORECASE)


def plain(line: str) -> str:
    return " ".join(line.casefold().split())


def _overlap(one: Token, other: Token) -> bool:
    return one.start < other.end and other.start < one.end


def _edges(token: Token) -> set[tuple[str, int]]:
    point = {("point", token.start + token.text.index("."))} if "." in token.text else set()
    return {("start", token.start), ("end", token.end)} | point


def _in_line(one: Token, other: Token) -> bool:
    """Whether two fields stand in one column, however that is justified."""
    return one.end == other.end or bool(_edges(one) & _edges(other))


class Row:
    """A line that may be a row of a table. Its fields are those from `start` on."""

    def __init__(self, number: int, line: str, decimal: Decimal, start: int = 0) -> None:
        self.number, self.start = number, start
        self.new_page = "\f" in line[:1]
        self.text = line if start else line.lstrip("\f")
        self.fields = tokens(self.text, decimal, start)
        self.shape = [token.is_word for token in self.fields]
        self.has_numbers = not all(self.shape)

    @cached_property
    def padded(self) -> bool:
        """Whether it is laid out in columns, where an empty cell leaves a gap."""
        return "  " in self.text.rstrip() and "\t" not in self.text

    @cached_property
    def _reals(self) -> set[tuple[int, int]]:
        """Where each number that has a decimal mark has it, and where it ends."""
        marks = ((t, re.search("[.,]", t.text)) for t in self.fields if t.value is not None)
        return {(token.start + mark.start(), token.end) for token, mark in marks if mark}

    @property
    def is_total(self) -> bool:
        """Whether its label says that it sums up other rows."""
        return bool(_TOTAL.match(self.text))

    def fills_columns(self, top: "Row") -> bool:
        """Whether it has a real number in each column in which `top` has one, and in no other."""
        return top.padded and bool(top._reals) and self._reals == top._reals

    def shares_a_column(self, other: "Row") -> bool:
        return self.padded and other.padded and bool(self._reals & other._reals)

    def same_kind(self, top: "Row") -> bool:
        """Whether it starts as `top` does. A name may be a number, but a number is no name."""
        named = top.shape[:1] == [True] and self.shape[1:] == top.shape[1:]
        return self.has_numbers and (self.shape[:1] == top.shape[:1] or named)

    def resembles(self, top: "Row") -> bool:
        return self.same_kind(top) and (
            self.shape[1:] == top.shape[1:] or (top.padded and bool(self._reals & top._reals))
        )

    def might_follow(self, top: "Row") -> bool:
        """Whether it could be a row that has lost cells, or gained a remark."""
        cells = self._reals or not any(self.shape[1:]) or any(t.fault for t in self.fields)
        terse = sum(self.shape) <= sum(top.shape) + 1
        return bool(self.same_kind(top) and cells and terse and re.search(r"\w", self.text))

    def lines_up(self, top: "Row") -> bool:
        both = self.fields and top.fields
        return not top.padded or bool(
            both and (_overlap(self.fields[-1], top.fields[-1]) or self._reals & top._reals)
        )

    def heads_a_page(self, top: "Row") -> bool:
        """Whether it is the header or footer of a page, and no row of the table of `top`."""
        if _ONLY_A_PAGE.fullmatch(self.text) and not PAGE.search(top.text):
            return True
        if self.shape == top.shape:
            return False
        wordy = sum(self.shape) > sum(top.shape) or self.text.strip() in ("", "1")
        rowlike = self.same_kind(top) and self._reals and len(self.shape) <= len(top.shape) + 1
        feed = (self.new_page and not rowlike) or (
            top.text[:1] == " " and _CARRIAGE_CONTROL.match(self.text)
        )
        dated = any(sign.search(self.text) and not sign.search(top.text) for sign in (PAGE, _DATE))
        return bool((feed and wordy) or dated) and not self._reals & top._reals

    def shift(self, other: "Row", field: int) -> Token | None:
        """The cell that one of two rows has before `field` where the other has a gap."""
        ours, theirs = self.fields, other.fields
        if min(len(ours), len(theirs)) < field or _overlap(ours[field - 1], theirs[field - 1]):
            return None
        at = next(i for i in range(field) if not _overlap(ours[i], theirs[i]))
        left, right = (ours, theirs) if ours[at].start < theirs[at].start else (theirs, ours)
        # Rows in free format drift apart too, but by the lengths of their fields and not of gaps.
        ends = (left[at - 1].end, right[at - 1].end) if at else (0, 0)
        wider = right[at].start - ends[1] > left[at].start - ends[0]
        moved = at + 1 < len(left) and _in_line(left[at + 1], right[at])
        return left[at] if wider and (moved or (at and ends[0] == ends[1])) else None

    def counts_like(self, top: "Row", field: int) -> bool:
        """Whether its field number `field` is surely the same cell as that of `top`."""
        if self.shift(top, field):
            return False
        if self.shape[1:] == top.shape[1:] or self._numbers() == top._numbers():
            return True  # At most a remark at the end differs.
        pairs = list(zip(self.fields[:field], top.fields[:field], strict=False))
        starts = [token.start for token in top.fields]
        for token in self.fields[field:]:  # Nor may anything straddle a later column of numbers.
            above = top.fields[max(0, bisect.bisect_left(starts, token.end) - 1)]
            pairs += [(token, above)] if not above.is_word and _overlap(token, above) else []
        return self.padded and top.padded and all(_in_line(*pair) for pair in pairs)

    def _numbers(self) -> list[int]:
        return [i for i, is_word in enumerate(self.shape) if not is_word]
