"""The settings of one output: a [simulator.outputs.NAME] table."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from tailcouple_adapters.executable.tokens import Decimal

Count = Annotated[int, Field(ge=1, strict=True)]
Text = Annotated[str, Field(pattern=r"\S")]
Reduction = Literal["max", "min", "absmax", "sum", "mean", "first", "last"]


@dataclass(frozen=True, kw_only=True)
class Output:
    file: Text | None = None
    after: Text | None = None
    skip_lines: Annotated[int, Field(ge=0, strict=True)] = 0
    field: Count | None = None
    columns: tuple[Count, Count] | None = None
    regex: Text | None = None
    json: str | None = None
    csv_column: Text | None = None
    reduce: Reduction | None = None
    rows: Count | None = None
    decimal: Decimal = None
    echo: bool = False

    def __post_init__(self) -> None:
        ways = self._given("after", "regex", "json", "csv_column")
        places = self._given("skip_lines", "field", "columns", "rows")
        if len(ways) > 1:
            raise ValueError(f"{' and '.join(ways)} are both set, but only one may be.")
        if places and ways not in ([], ["after"]):
            raise ValueError(f"{places[0]} goes with 'after', and not with {ways[0]!r}.")
        if self.field and self.columns:
            raise ValueError("field and columns are both set, but only one may be.")
        if self.columns and self.columns[0] > self.columns[1]:
            raise ValueError(f"columns is {list(self.columns)}, but it should be [first, last].")
        if self.rows and not (self.reduce and (self.skip_lines or not self.after)):
            raise ValueError("rows is the length of a table, so it needs reduce and skip_lines.")
        if self.after and "\n" in self.after:
            raise ValueError("after should be text within one line; skip_lines goes further down.")
        if self.regex:
            _check_regex(self.regex)

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) not in (None, 0)]


def _check_regex(regex: str) -> None:
    try:
        pattern = re.compile(regex)
    except re.error as error:
        raise ValueError(f"regex is {regex!r}, which is not valid: {error}.") from None
    if pattern.groups > 1 and "value" not in pattern.groupindex:
        raise ValueError(
            f"regex is {regex!r}, which has {pattern.groups} groups. "
            "Write the number's as (?P<value>...), or the others as (?:...)."
        )
