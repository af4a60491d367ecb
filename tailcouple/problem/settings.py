"""Checking what users give, with messages that name the key, the value and what is valid."""

import difflib
import inspect
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
import pydantic

from tailcouple.errors import SettingsError

T = TypeVar("T")


def _number(given: Any) -> Any:
    if isinstance(given, bool | np.bool_ | str):
        raise ValueError("it should be a number")
    return given.item() if isinstance(given, np.generic) else given


Real = Annotated[float, pydantic.Field(allow_inf_nan=False), pydantic.BeforeValidator(_number)]
Whole = Annotated[int, pydantic.BeforeValidator(_number)]


def suggest(given: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, then all of them."""
    names = list(valid)
    lowered = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(given).lower(), lowered, n=1)
    hint = f"Did you mean {lowered[nearest[0]]!r}? " if nearest else ""
    shown = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return f"{hint}Valid: {shown or 'none'}."


def checked(kind: Any, given: Any, key: str) -> Any:
    """`given` as the annotated type `kind`, or a SettingsError about `key`."""
    try:
        config = pydantic.ConfigDict(arbitrary_types_allowed=True)
        return pydantic.TypeAdapter(tuple[kind], config=config).validate_python((given,))[0]
    except pydantic.ValidationError as error:
        faults = dict.fromkeys(_fault(fault, key, given) for fault in error.errors())
        raise SettingsError("\n".join(faults)) from None


def _fault(fault: Any, key: str, given: Any) -> str:
    # Pydantic's location also names the branches of a union; keep only the user's own keys.
    of_a_key = fault["loc"][-1] == "[key]"
    for part in fault["loc"][1 : -2 if of_a_key else None]:
        if isinstance(given, Mapping) and part in given:
            key, given = f"{key}.{part}", given[part]
        elif isinstance(given, list | tuple) and isinstance(part, int) and part < len(given):
            key, given = f"{key}[{part + 1}]", given[part]
    if fault["type"] == "missing":
        return f"{key} lacks {fault['loc'][-1]!r}."
    rule = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if fault["type"] in ("dict_type", "dataclass_type"):
        rule = "it should be a table of keys and values (in Python, a dict)"
    what = f"has the key {fault['input']!r:.200}" if of_a_key else f"is {given!r:.200}"
    return f"{key} {what}, but {rule[0].lower()}{rule[1:]}."


def arguments(factory: Callable[..., Any], given: Mapping[str, Any], where: str) -> dict[str, Any]:
    """`given`, checked against the names and annotations of `factory`'s parameters."""
    parameters = inspect.signature(factory).parameters.values()
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        for key in given:
            if key not in named:
                raise SettingsError(f"{where} has the unknown key {key!r}. {suggest(key, named)}")
    missing = [key for key, p in named.items() if p.default is p.empty and key not in given]
    if missing:
        raise SettingsError(f"{where} lacks {' and '.join(map(repr, missing))}.")
    kinds = annotations(factory)
    return {
        key: checked(kinds.get(key, Any), value, f"{where}.{key}") for key, value in given.items()
    }


def annotations(factory: Callable[..., Any]) -> dict[str, Any]:
    """The types of `factory`'s parameters, as far as they can be resolved."""
    try:
        function = factory.__init__ if inspect.isclass(factory) else factory
        return typing.get_type_hints(function, include_extras=True)
    except (NameError, TypeError):
        return {}


def call(factory: Callable[..., T], given: Mapping[str, Any], where: str) -> T:
    """Call `factory` with the checked settings of the table `where`."""
    return factory(**arguments(factory, given, where))
