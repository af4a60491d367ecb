"""The settings of one output: a [simulator.outputs.NAME] table."""

import dataclasses
import re
from dataclasses import InitVar, dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from tailcouple.problem.entries import KEPT_AS
from tailcouple.problem.formula import Formula
from tailcouple_adapters.executable.tokens import Decimal


def _named(given: Any) -> Any:
    if isinstance(given, str | int):
        raise ValueError(f"it should also give a name, as in label = {{ node = {given!r} }}")
    return given


Count = Annotated[int, Field(ge=1, strict=True)]
Text = Annotated[str, Field(pattern=r"\S")]
Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Cell = Count | tuple[Count, Count]
"""A field's number, or its first and last columns."""
Column = Cell | Text
"""A cell, or the heading of a CSV's column."""
Columns = Annotated[dict[Text, Column], Field(min_length=1), BeforeValidator(_named)]
Reduction = Literal["max", "min", "absmax", "sum", "mean", "first", "last"]


@dataclass(frozen=True, kw_only=True)
class Position:
    """Where the coordinates of an output's rows are. What it leaves out is the output's own."""

    fields: Annotated[dict[Literal["x", "y", "z"], Column], Field(min_length=1)]
    file: Text | None = None
    section: tuple[Text, Text] | None = None
    after: Text | None = None
    skip_lines: Annotated[int, Field(ge=0, strict=True)] | None = None
    rows: Count | None = None
    label: Columns | None = None

    @property
    def is_in_the_rows(self) -> bool:
        """Whether they stand in the very rows of the output."""
        return self == Position(fields=self.fields)


@dataclass(frozen=True, kw_only=True)
class Output:
    """A study's fingerprint has each field that differs from its default. So the default of a
    new one changes nothing, and the last four, which are not fields, never do: they change no
    number."""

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
    section: tuple[Text, Text] | None = None
    repeats: Literal["all", "first", "last"] | None = dataclasses.field(default=None, repr=False)
    """Left out of the repr, by which a resumed study finds the suffixes of its earlier runs."""
    absent: Real | None = None
    fields: Annotated[dict[str, Cell], Field(min_length=1)] | None = None
    formula: Text | None = None
    crash_values: list[Real] | None = None
    suffixes: Literal["spice", "ignore"] | None = None
    unit: InitVar[str] = ""
    description: InitVar[str] = ""
    label: InitVar[Columns | None] = None
    position: InitVar[Position | str | None] = None

    def __post_init__(self, unit: str, description: str, label: Any, position: Any) -> None:
        vars(self).update(unit=unit, description=description, label=label, position=position)
        ways = self._given("after", "regex", "json", "csv_column")
        cells = self._given("field", "columns", "fields")
        places = [*self._given("skip_lines"), *cells, *self._given("rows")]
        for keys in (ways, cells, self._given("section", "json")):
            if len(keys) > 1:
                raise ValueError(f"{' and '.join(keys)} are both set, but only one may be.")
        if places and ways not in ([], ["after"]):
            raise ValueError(f"{places[0]} goes with 'after', and not with {ways[0]!r}.")
        for cell in self.cells:
            if not isinstance(cell, int) and cell[0] > cell[1]:
                raise ValueError(f"columns is {list(cell)}, but it should be [first, last].")
        if self.rows and not (self.reduce and (self.skip_lines or not self.after)):
            raise ValueError("rows is the length of a table, so it needs reduce and skip_lines.")
        if self.after and "\n" in self.after:
            raise ValueError(
                "after should be text within one line. To read further down, set skip_lines."
            )
        if self.regex:
            _check_regex(self.regex)
        self._check_section()
        self._check_entries()
        if bool(self.fields) != bool(self.formula):
            raise ValueError('fields and formula go together: fields = { a = 2 }, formula = "-a".')
        if self.formula and self.fields:
            try:
                Formula(self.formula, "formula").uses(self.fields, "one of the fields")
            except ValueError as error:  # A plain one gets the output's name put before it.
                raise ValueError(str(error)) from None

    def _check_section(self) -> None:
        if self.absent is not None and not self.section:
            raise ValueError(
                "absent needs section. Without it, a listing that stops early would look like one "
                "that only lacks the row."
            )
        if self.repeats and not self.section and self.json is None:
            raise ValueError(
                "repeats goes with section or json. For a text that occurs more than once, set "
                "reduce."
            )
        if self.repeats == "all" and not self.reduce:
            raise ValueError('repeats = "all" gives several values, so it needs reduce.')
        if self.section and "\n" in "".join(self.section):
            raise ValueError("each text of section should be within one line.")
        if self.section and self.after in self.section:
            raise ValueError(
                f"after is {self.after!r}, but only what lies between the texts of section is "
                "read. Without after, skip_lines counts from the section's first line."
            )

    def _check_entries(self) -> None:
        for key in (key for key in ("label", "position") if vars(self)[key]):
            if self.reduce not in KEPT_AS:
                raise ValueError(
                    f"{key} describes the rows of a table, so it needs reduce = max, min or absmax."
                )
            if self.json is not None and (key == "label" or self.cells_of_position):
                raise ValueError(f"{key} is read from a row, and json has no rows.")
        for column in self.other_cells:
            if isinstance(column, str) and not self.csv_column:
                raise ValueError(
                    f"label or position has {column!r}, but only csv_column finds a column by its "
                    "heading. Give the number of the field, or its first and last columns."
                )
            if isinstance(column, tuple) and (self.csv_column or column[0] > column[1]):
                raise ValueError(
                    f"label or position has {list(column)}, which is no cell here. Give [first, "
                    "last] in that order, or for a CSV file the column's heading or number."
                )
        own = self.position_rule.label if isinstance(self.position_rule, Position) else None
        for name in (name for name in own or () if name not in self.cells_of_label):
            raise ValueError(f"position.label has {name!r}, which label does not have.")

    @property
    def cells_of_label(self) -> dict[str, Column]:
        return dict(vars(self)["label"] or {})

    @property
    def position_rule(self) -> Position | str | None:
        """A text is the name of a CSV file."""
        return vars(self)["position"]

    @property
    def cells_of_position(self) -> dict[str, Column]:
        """Those that stand in its own rows."""
        rule = self.position_rule
        if isinstance(rule, Position) and rule.is_in_the_rows:
            return {str(axis): column for axis, column in rule.fields.items()}
        return {}

    @property
    def other_cells(self) -> list[Column]:
        """What to take from each row beside its value."""
        return list(
            dict.fromkeys([*self.cells_of_label.values(), *self.cells_of_position.values()])
        )

    @property
    def labels(self) -> tuple[str, str]:
        """Its unit and its description."""
        return vars(self)["unit"], vars(self)["description"]

    @property
    def cells(self) -> list[int | tuple[int, int]]:
        """What to take from each row; nothing means its first number."""
        single = self.field or self.columns
        return [single] if single else list((self.fields or {}).values())

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) not in (None, 0)]


# Settings are checked against these annotations, and pydantic does not see into an InitVar.
Output.__init__.__annotations__.update(
    unit=str, description=str, label=Columns | None, position=Position | Text | None
)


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
