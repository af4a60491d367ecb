"""The entries of an array that a simulator returns: a list, or NumPy's, pandas' or xarray's."""

from typing import Any

import numpy as np

from tailcouple.errors import Crash
from tailcouple.problem.entries import Entries, Layout

_AXES = ("x", "y", "z")
_UNNAMED = "index"


class Reduced(float):
    """The largest or the smallest entry of an array, which brings that array with it.

    To whoever calls a simulator, or builds another on it, it is a plain number.
    """

    entries: Entries

    def __new__(cls, entries: Entries) -> "Reduced":
        number = super().__new__(cls, entries.reduced)
        number.entries = entries
        return number

    def __reduce__(self) -> tuple[Any, ...]:
        return Reduced, (self.entries,)


def is_array(value: Any) -> bool:
    """Whether it has several entries. One alone is taken for a number."""
    if isinstance(value, list | tuple):
        return len(value) > 1 or (len(value) == 1 and is_array(value[0]))
    shape = getattr(value, "shape", None)
    return isinstance(shape, tuple) and bool(np.prod(shape) > 1)


def entries_of(name: str, value: Any) -> Entries:
    """Raises Crash unless every entry is a finite number, with a label of its own or none."""
    values = _numbers(name, value)
    try:
        layout = _layout(value, values.shape)
    except ValueError as fault:
        raise Crash(f"{name} {fault}", "unreadable") from None
    try:
        return Entries.of(values.ravel(), layout=layout, by_target=True)
    except ValueError as fault:
        raise Crash(f"{name} {fault}") from None


def _numbers(name: str, value: Any) -> np.ndarray:
    """NaN stands for an entry that is masked or None."""
    data = value.data if hasattr(value, "dims") else value
    remedy = "give an array of real numbers"
    try:
        if hasattr(value, "columns"):
            remedy = "give one column of the table"
        elif _has_unit(data):
            remedy = "it has a unit, so give its magnitude in the unit of the threshold"
        else:
            data = getattr(data, "magnitude", data)
            if isinstance(data, list | tuple) and any(_is_doubtful(item) for item in data):
                data = np.array(data, dtype=object)
            array = np.ma.asarray(data)
            if array.dtype.kind == "b":
                remedy = "give the quantity that decides failure, and leave the threshold to it"
            elif array.dtype.kind in "fiu" or all(map(_is_plain, array.compressed())):
                return np.asarray(np.ma.filled(array.astype(float), np.nan))
    except Exception:  # Any object may be met here, and converting it runs its own code.
        pass
    reason = f"{name} is {' '.join(repr(value).split()):.80}, whose entries are not numbers"
    raise Crash(f"{reason}; {remedy}", "unreadable")


def _has_unit(value: Any) -> bool:
    if hasattr(value, "keys"):  # A series has its labels as attributes.
        return hasattr(value.dtype, "units")
    unit = getattr(value, "units", getattr(value, "unit", None))
    return unit is not None and str(unit) != "dimensionless"


def _is_doubtful(item: Any) -> bool:
    """Whether NumPy would make a number of it, though it is none."""
    return isinstance(item, bool | np.bool_)


def _is_plain(item: Any) -> bool:
    if isinstance(item, bool | np.bool_ | np.timedelta64):
        return False
    return item is None or isinstance(item, int | float | np.integer | np.floating)


def _layout(value: Any, shape: tuple[int, ...]) -> Layout:
    if hasattr(value, "dims") and hasattr(value, "coords"):
        return _of_data_array(value)
    if hasattr(value, "keys") and hasattr(value, "index"):
        return Layout.of(_of_index(value.index))
    if sum(length > 1 for length in shape) <= 1:
        return Layout()
    return Layout.of_indices(shape)


def _of_index(index: Any) -> dict[str, np.ndarray]:
    if (
        index.names == [None]
        and type(index).__name__ == "RangeIndex"
        and index[1] == index.step == 1
    ):
        return {}  # pandas' own count of the rows
    if index.nlevels == 1:
        return {str(index.name or _UNNAMED): index.to_numpy()}
    return {
        str(name or f"level_{k}"): index.get_level_values(k).to_numpy()
        for k, name in enumerate(index.names)
    }


def _of_data_array(array: Any) -> Layout:
    def spread(coordinate: Any) -> np.ndarray:
        return np.ravel(coordinate.variable.set_dims(dict(array.sizes)).values)

    along = {str(name): each for name, each in array.coords.items() if each.ndim}
    axes = [name for name in _AXES if name in along and along[name].dtype.kind in "fiu"]
    labels: dict[str, np.ndarray] = {}
    for dim in array.dims:
        if dim in array.indexes:
            names = [str(name) for name in array.indexes[dim].names]
        else:
            names = [k for k, each in along.items() if each.dims == (dim,) and k not in axes]
        labels |= {name: spread(along[name]) for name in names}
        if not names and array.ndim > 1:
            labels[str(dim)] = spread(array[dim])
    return Layout.of(labels, {name: spread(along[name]) for name in axes})
