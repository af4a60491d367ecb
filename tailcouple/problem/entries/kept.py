"""One run's array of one output: its entries, what names them, and where they are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from tailcouple.problem.entries.columns import Column

MOST_ENTRIES = 2_000_000
"""Of a longer array, only the least and the greatest entry are kept."""

Reduce = Literal["max", "min", "abs"]
KEPT_AS: dict[str, Reduce] = {"max": "max", "min": "min", "absmax": "abs"}
"""By the `reduce` of a study file, for those that keep their entries."""
Columns = tuple[tuple[str, Column], ...]


@dataclass(frozen=True)
class Layout:
    """Without labels, entries go by their order."""

    label_columns: Columns = ()
    position_columns: Columns = ()

    @classmethod
    def of(
        cls, labels: Mapping[str, Any] | None = None, positions: Mapping[str, Any] | None = None
    ) -> "Layout":
        """Raises ValueError if a label is missing, or two entries have the same."""
        columns = {name: _as_labels(name, given) for name, given in (labels or {}).items()}
        if columns:
            _refuse_repeats(columns)
        return cls(_columns(columns)).at(positions or {})

    @classmethod
    def of_indices(cls, shape: tuple[int, ...]) -> "Layout":
        """That of a bare array with several axes, which are named as xarray names them."""
        return cls.of({f"dim_{k}": axis.ravel() for k, axis in enumerate(np.indices(shape))})

    @property
    def is_bare(self) -> bool:
        """Whether the entries have no labels but their indices."""
        return all(name.startswith("dim_") for name, _ in self.label_columns)

    def at(self, positions: Mapping[str, Any]) -> "Layout":
        """The same labels, with these positions."""
        axes = {name: np.asarray(positions[name], float) for name in sorted(positions)}
        return Layout(self.label_columns, _columns(axes))

    @property
    def labels(self) -> dict[str, np.ndarray]:
        """Whole numbers, numbers, dates or texts."""
        return {name: column.array for name, column in self.label_columns}

    @property
    def positions(self) -> dict[str, np.ndarray]:
        """Some of x, y and z, or none. NaN where an entry has no position."""
        return {name: column.array for name, column in self.position_columns}

    @property
    def key(self) -> tuple[tuple[str, str], ...]:
        """Equal for layouts with the same labels in the same order."""
        return tuple((name, column.key) for name, column in self.label_columns)

    def taken(self, indices: np.ndarray) -> "Layout":
        """The layout of some of the entries."""
        parts = self.labels, self.positions
        return Layout(*(_columns({k: v[indices] for k, v in part.items()}) for part in parts))

    def name(self, index: int) -> str:
        """One entry in words, such as "element 12, point 3"."""
        return _name(self.labels, index)


@dataclass(frozen=True)
class Entries:
    """All are finite. With the reduction "abs" they keep their signs."""

    reduce: Reduce
    size: int
    least: float
    greatest: float
    column: Column | None = field(default=None, repr=False)
    """None if the entries were not kept."""
    layout: Layout = field(default=Layout(), repr=False)
    by_target: bool = False
    """Whether the simulator gave the bare array, so that the target's side decides `reduce`."""

    @classmethod
    def of(
        cls,
        values: Any,
        reduce: Reduce = "max",
        layout: Layout = Layout(),
        by_target: bool = False,
    ) -> "Entries":
        """Raises ValueError unless there are entries, and each is a finite number."""
        values = np.asarray(values, float)
        if not values.size:
            raise ValueError("has no entries")
        least, greatest = float(values.min()), float(values.max())
        if not np.isfinite([least, greatest]).all():
            index = int(np.argmin(np.isfinite(values)))
            raise ValueError(f"is {values[index]} at {layout.name(index)}")
        if values.size > MOST_ENTRIES:
            return cls(reduce, values.size, least, greatest, by_target=by_target)
        return cls(reduce, values.size, least, greatest, Column.of(values), layout, by_target)

    @property
    def values(self) -> np.ndarray:
        """Read-only, and read from disk when first used. Empty if the entries were not kept."""
        return self.column.array if self.column else np.empty(0)

    @property
    def reduced(self) -> float:
        """The output's one number."""
        if self.reduce == "abs":
            return max(abs(self.least), abs(self.greatest))
        return self.greatest if self.reduce == "max" else self.least

    @property
    def governing(self) -> int:
        """The index of the first entry that gives the output's number."""
        return int(np.argmax(severity(self.values, self.reduce)))

    @property
    def summary(self) -> str:
        """How the output's number comes about."""
        which = {"max": "largest", "min": "smallest", "abs": "largest magnitude"}[self.reduce]
        where = f"at {self.layout.name(self.governing)}"
        if not self.column:
            where = f"which are not kept, as the limit is {MOST_ENTRIES:,}"
        return f"the {which} of {self.size:,} entries, {where}"


def severity(values: np.ndarray, reduce: Reduce) -> np.ndarray:
    """What is largest at the entry that governs."""
    return values if reduce == "max" else -values if reduce == "min" else np.abs(values)


def codes(columns: Sequence[np.ndarray]) -> np.ndarray:
    """A whole number for each row of these columns, which equal rows share."""
    combined, span = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        if column.dtype.kind == "i" and np.abs([column.min(), column.max()]).max() < 2**30:
            part = column - column.min()
        else:
            part = np.unique(column, return_inverse=True)[1]
        if span >= 2**31:
            combined, span = np.unique(combined, return_inverse=True)[1], len(combined)
        width = int(part.max()) + 1
        combined, span = combined * width + part, span * width
    return combined


def _columns(arrays: Mapping[str, np.ndarray]) -> Columns:
    return tuple((name, Column.of(array)) for name, array in arrays.items())


def _as_labels(name: str, given: Any) -> np.ndarray:
    column = np.asarray(given)
    if column.dtype.kind in "iu":
        return column.astype(np.int64, copy=False)
    if column.dtype.kind not in "fmM":
        return np.array([str(label) for label in column.tolist()], dtype=str)
    if np.isnan(column).any():
        raise ValueError(f"has no {name} at entry {np.argmax(np.isnan(column)) + 1}")
    return column.astype(float, copy=False) if column.dtype.kind == "f" else column


def _refuse_repeats(columns: dict[str, np.ndarray]) -> None:
    if not len(next(iter(columns.values()))):
        return
    rows = codes(list(columns.values()))
    order = np.argsort(rows, kind="stable")
    if (repeats := np.flatnonzero(np.diff(rows[order]) == 0)).size:
        first, second = order[repeats[0] : repeats[0] + 2]
        raise ValueError(
            f"has the label {_name(columns, first)} twice, at entries {first + 1} and "
            f"{second + 1}. Each entry needs a label of its own"
        )


def _name(labels: Mapping[str, np.ndarray], index: int) -> str:
    shown = (f"{name} {_text(column[index])}" for name, column in labels.items())
    return ", ".join(shown) or f"entry {index + 1}"


def _text(label: np.generic) -> str:
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, "auto"))
    return f"{label:.10g}" if isinstance(label, np.floating) else str(label)
