"""Turning what a simulator returns into named numbers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tailcouple.errors import Crash


def named_outputs(returned: Any) -> dict[str, float]:
    """A number as `y`, a sequence as `y_1`, `y_2`, ..., and a mapping by its own names."""
    if isinstance(returned, Mapping) or _is_labelled(returned):
        named = {str(name): value for name, value in returned.items()}
    elif getattr(returned, "ndim", 0) or (
        isinstance(returned, Sequence) and not isinstance(returned, str | bytes)
    ):
        named = {f"y_{i}": value for i, value in enumerate(returned, 1)}
    else:
        named = {"y": returned}
    if not named:
        raise Crash(f"the simulator returned {returned!r}, which holds no number", "unreadable")
    return {name: _number(name, value) for name, value in named.items()}


def _is_labelled(returned: Any) -> bool:
    """Whether it is a row of a data frame, or the like, whose labels are names."""
    if getattr(returned, "ndim", 0) != 1 or not hasattr(returned, "keys"):
        return False
    labels = list(returned.keys())
    return all(isinstance(label, str) for label in labels) and len(set(labels)) == len(labels)


def _remedy(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "; give the quantity that decides failure, and leave the threshold to the target"
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        return "; give one number for each output, such as the largest"
    return ""


def _number(name: str, value: Any) -> float:
    if value is None:
        raise Crash(f"{name} is None")
    try:
        # tolist, unlike item, gives None for a masked value.
        plain = value.tolist() if hasattr(value, "tolist") else value
        while isinstance(plain, list) and len(plain) == 1:
            plain = plain[0]
        if isinstance(plain, bool | str | bytes):
            raise TypeError
        number = float(plain)
    except (TypeError, ValueError, OverflowError):
        reason = f"{name} is {value!r:.80}, which is not a number{_remedy(value)}"
        raise Crash(reason, "unreadable") from None
    if not math.isfinite(number):
        raise Crash(f"{name} is {number}")
    return number
